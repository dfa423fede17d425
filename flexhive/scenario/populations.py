"""Generated homes: their schema, and how any stretch of them is drawn."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from flexhive.arrays import Floats, Keys, Rows
from flexhive.fields import LARGEST_QUANTITY, Amount, BadKeyError, Name, Share
from flexhive.scenario import draws
from flexhive.scenario.appliances import Appliance
from flexhive.scenario.connection import Connected
from flexhive.scenario.devices import MOST_SELF_DISCHARGE, check_devices
from flexhive.scenario.draws import Distribution, Drawing, Drawn, Within
from flexhive.scenario.homes import Homes, Profiles, make_rows
from flexhive.scenario.stays import Stays
from flexhive.timegrid import TimeGrid

MOST_HOMES = 1_000_000_000


DrawnAmount = Annotated[Drawn, Within(0, LARGEST_QUANTITY)]
DrawnShare = Annotated[Drawn, Within(0, 1)]
DrawnEfficiency = Annotated[Drawn, Within(0.01, 1)]
DailyShape = Annotated[list[Amount], Field(min_length=1, max_length=1440)]
DrawnHour = Annotated[Drawn, Within(0, 48)]


def check_departure(arrive_hour: float | Distribution, depart_hour: float | Distribution) -> None:
    if draws.extremes(depart_hour)[1] <= draws.extremes(arrive_hour)[0]:
        raise BadKeyError("depart_hour", "is not after arrive_hour; add 24 for the next day")


class Owned(Drawing):
    """Something that a share of the homes have, with numbers drawn for each."""

    share: Share = 1
    """The chance that a home has it."""


class Profile(Owned):
    """A daily shape of load or generation that each home scales and roughens."""

    daily_kw: DailyShape
    """The mean power in equal parts of the day, from midnight on the clock."""
    scale: DrawnAmount = 1.0
    """Each home's factor on the shape."""
    noise: Annotated[float, Field(ge=0, le=3)] = 0
    """The deviation of the logarithm of a factor with mean 1, drawn for each home and hour."""

    def power_kw(self, keys: Keys, grid: TimeGrid) -> Floats:
        owners = np.flatnonzero(draws.uniform(keys, "share") < self.share)
        shape_kw = grid.repeat_daily(self.daily_kw)
        owned_kw = self.draw("scale", keys[owners])[:, None] * shape_kw
        if self.noise:
            hours = grid.elapsed_hours(np.arange(grid.slots))
            owned_kw *= draws.hourly_factors(keys[owners], "noise", self.noise, hours)
        power_kw = np.zeros((len(keys), grid.slots))
        power_kw[owners] = owned_kw
        return power_kw


class DrawnFlexible(Owned):
    """A flexible load, drawn anew for each day."""

    kind: Literal["flexible"]
    energy_kwh: DrawnAmount
    """The energy to draw."""
    max_kw: DrawnAmount
    """The highest power."""
    from_hour: DrawnHour
    """The hour on the clock at which the window opens: 18.5 is 18:30, and 25 is 01:00."""
    window_hours: DrawnAmount
    """How long it stays open."""

    def rows(self, keys: Keys, grid: TimeGrid) -> Rows:
        stays = Stays.draw(self, "from_hour", "window_hours", keys, grid)
        max_kw = self.draw("max_kw", keys)[stays.owner]
        energy_kwh = stays.owed_kwh(self.draw("energy_kwh", stays.keys), max_kw)
        return stays.rows("jobs", energy_kwh=energy_kwh, max_kw=max_kw)


class DrawnStore(Owned):
    capacity_kwh: DrawnAmount
    """The most that it can hold."""
    charge_kw: DrawnAmount
    """The highest charging power."""
    discharge_kw: DrawnAmount = 0.0
    """The highest discharging power."""
    efficiency: DrawnEfficiency = 1.0
    """One way."""
    min_share: DrawnShare = 0.0
    """The reserve, as a share of the capacity."""
    wear_per_kwh: DrawnAmount = 0.0
    """The cost of each kWh discharged."""
    self_discharge_per_hour: Annotated[Drawn, Within(0, MOST_SELF_DISCHARGE)] = 0.0
    """The share of its charge that it loses in each hour for which it is connected."""

    def _hardware(self, keys: Keys) -> dict[str, Floats]:
        names = ("capacity_kwh", "charge_kw", "discharge_kw", "efficiency", "wear_per_kwh")
        columns = {name: self.draw(name, keys) for name in (*names, "self_discharge_per_hour")}
        return columns | {"min_kwh": columns["capacity_kwh"] * self.draw("min_share", keys)}


class DrawnBattery(DrawnStore):
    """A battery that ends the horizon with at least what it started with."""

    kind: Literal["battery"]
    initial_share: DrawnShare = 0.5
    """What it starts with, as a share of the capacity."""

    def rows(self, keys: Keys, grid: TimeGrid) -> Rows:
        columns = self._hardware(keys)
        level_kwh = columns["capacity_kwh"] * self.draw("initial_share", keys)
        columns |= {"initial_kwh": level_kwh, "final_kwh": level_kwh}
        return make_rows(
            "stores", len(keys), home=np.arange(len(keys)), closes=grid.slots, **columns
        )


class DrawnEV(DrawnStore):
    """An EV with one session a day."""

    kind: Literal["ev"]
    arrive_hour: DrawnHour
    """The hour on the clock at which it is plugged in."""
    stay_hours: Annotated[Drawn | None, Within(0, LARGEST_QUANTITY)] = None
    """How long it stays; with `depart_hour`, how long at least."""
    depart_hour: Annotated[Drawn | None, Within(0, 48)] = None
    """The hour at which it leaves, drawn apart from the arrival: 31 is 07:00 on the next day."""
    energy_kwh: DrawnAmount
    """The energy that it needs, at the meter."""
    depart_share: DrawnShare = 0.9
    """What it leaves with, as a share of the capacity."""

    @model_validator(mode="after")
    def _check_stay(self) -> Self:
        if self.depart_hour is not None:
            check_departure(self.arrive_hour, self.depart_hour)
        elif self.stay_hours is None:
            raise BadKeyError("stay_hours", "is missing; give it or depart_hour")
        return self

    def rows(self, keys: Keys, grid: TimeGrid) -> Rows:
        until_key = None if self.depart_hour is None else "depart_hour"
        stays = Stays.draw(self, "arrive_hour", "stay_hours", keys, grid, until_key)
        columns = self._hardware(keys[stays.owner])
        owed_kwh = stays.owed_kwh(self.draw("energy_kwh", stays.keys), columns["charge_kw"])
        final_kwh = columns["capacity_kwh"] * self.draw("depart_share", stays.keys)
        initial_kwh = (final_kwh - owed_kwh * columns["efficiency"]).clip(0)
        return stays.rows("stores", initial_kwh=initial_kwh, final_kwh=final_kwh, **columns)


class DrawnCurtailment(Owned):
    """Lets a home throw generation away."""

    kind: Literal["curtailment"]

    def rows(self, keys: Keys, grid: TimeGrid) -> Rows:
        return make_rows("curtailments", len(keys), home=np.arange(len(keys)), closes=grid.slots)


class DrawnElastic(Owned):
    """Elastic consumption. Its bounds follow its weight."""

    kind: Literal["elastic"]
    daily_weight: DailyShape
    """The weight in equal parts of the day, from midnight on the clock."""
    scale: DrawnAmount = 1.0
    """Each home's factor on the weight."""
    min_kw_per_weight: DrawnAmount = 0.0
    """The least power, as a multiple of the weight."""
    max_kw: DrawnAmount
    """The highest power, unless the least is higher."""

    def rows(self, keys: Keys, grid: TimeGrid, pool: Profiles) -> Rows:
        weight = self.draw("scale", keys)[:, None] * grid.repeat_daily(self.daily_weight)
        min_kw = self.draw("min_kw_per_weight", keys)[:, None] * weight
        max_kw = np.maximum(self.draw("max_kw", keys)[:, None], min_kw)
        places = {
            "weight": pool.add(weight),
            "min_kw": pool.add(min_kw),
            "max_kw": pool.add(max_kw),
        }
        return make_rows(
            "elastics", len(keys), home=np.arange(len(keys)), closes=grid.slots, **places
        )


class DrawnSaturating(Owned):
    """Consumption with a saturating utility of its whole energy."""

    kind: Literal["saturating"]
    value_per_kwh: DrawnAmount
    """What the first kWh is worth."""
    saturation: Annotated[Drawn, Within(1e-9, LARGEST_QUANTITY)]
    """How much less each further kWh is worth."""
    min_kwh: DrawnAmount = 0.0
    """The least energy."""
    daily_min_kw: DailyShape = Field(default_factory=lambda: [0.0])
    """The least power in equal parts of the day, from midnight on the clock."""
    min_scale: DrawnAmount = 1.0
    """Each home's factor on the least power."""
    max_kw: DrawnAmount
    """The highest power, unless the least is higher."""

    def rows(self, keys: Keys, grid: TimeGrid, pool: Profiles) -> Rows:
        min_kw = self.draw("min_scale", keys)[:, None] * grid.repeat_daily(self.daily_min_kw)
        max_kw = np.maximum(self.draw("max_kw", keys)[:, None], min_kw)
        columns: dict[str, Rows] = {"min_kw": pool.add(min_kw), "max_kw": pool.add(max_kw)}
        columns |= {key: self.draw(key, keys) for key in ("value_per_kwh", "saturation", "min_kwh")}
        return make_rows(
            "saturating", len(keys), home=np.arange(len(keys)), closes=grid.slots, **columns
        )


class DrawnAppliance(Owned, Appliance):
    """An on/off appliance. Its habit gives each home its own requests."""

    daily: bool = True
    """Whether it comes again each day, at the same clock times."""
    scale: Annotated[Drawn, Within(1e-3, 1e3)] = 1.0
    """Each home's factor on the power, and so on the energy."""

    def drawn_rows(self, keys: Keys, grid: TimeGrid, pool: Profiles) -> Rows:
        one = self.rows(grid, pool)
        rows = np.tile(one, len(keys))
        rows["home"] = np.repeat(np.arange(len(keys)), len(one))
        rows["power_kw"] *= self.draw("scale", keys)[rows["home"]]
        return rows


DrawnDevice = Annotated[
    DrawnFlexible
    | DrawnBattery
    | DrawnEV
    | DrawnElastic
    | DrawnSaturating
    | DrawnCurtailment
    | DrawnAppliance,
    Field(discriminator="kind"),
]


class Population(Connected):
    """Homes drawn from distributions."""

    name: Name = "home"
    """The homes' ids are this name, a hyphen and a number from 0."""
    count: Annotated[int, Field(ge=0, le=MOST_HOMES)]
    """How many homes."""
    load: Profile | None = None
    """The load that cannot move."""
    generation: Profile | None = None
    """The generation, such as rooftop PV."""
    devices: Annotated[list[DrawnDevice], AfterValidator(check_devices)] = Field(
        default_factory=list
    )
    """The devices that a home may have."""

    def homes(self, seed: int, grid: TimeGrid, first: int, stop: int) -> Homes:
        keys = draws.numbered_keys(draws.named_keys(seed, [self.name]), first, stop)[0]
        load_keys, generation_keys, *device_keys = draws.numbered_keys(
            keys, 0, 2 + len(self.devices)
        ).T
        nothing_kw, pool = np.zeros((len(keys), grid.slots)), Profiles(grid.slots)
        return Homes.gather(
            [f"{self.name}-{number}" for number in range(first, stop)],
            keys,
            self.load.power_kw(load_keys, grid) if self.load else nothing_kw,
            self.generation.power_kw(generation_keys, grid) if self.generation else nothing_kw,
            list(self._device_rows(device_keys, grid, pool)),
            pool,
        )

    def _device_rows(
        self, device_keys: list[Keys], grid: TimeGrid, pool: Profiles
    ) -> Iterator[Rows]:
        owned_so_far = 0
        for device, keys in zip(self.devices, device_keys, strict=True):
            owns = draws.uniform(keys, "share") < device.share
            owned_so_far = owned_so_far + owns.astype(int)
            if isinstance(device, DrawnAppliance):
                rows = device.drawn_rows(keys[owns], grid, pool)
            elif isinstance(device, DrawnElastic | DrawnSaturating):
                rows = device.rows(keys[owns], grid, pool)
            else:
                rows = device.rows(keys[owns], grid)
            rows["home"] = np.flatnonzero(owns)[rows["home"]]
            rows["device"] = np.take(owned_so_far, rows["home"]) - 1
            yield rows
