"""The devices of a listed or metered home, and the rows of `Homes` that each stands for."""

from dataclasses import replace
from datetime import datetime, time
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from flexhive.arrays import Rows
from flexhive.fields import (
    Amount,
    BadKeyError,
    Coefficient,
    Efficiency,
    Moment,
    Size,
    Table,
    under,
)
from flexhive.scenario.appliances import Appliance
from flexhive.scenario.homes import make_rows
from flexhive.scenario.repeating import Repeating
from flexhive.scenario.utilities import Elastic, Saturating
from flexhive.timegrid import TimeGrid

MOST_SELF_DISCHARGE = 0.2  # of the charge in an hour


class Flexible(Repeating):
    """A load that needs exactly some energy within a window, at any power up to a maximum."""

    kind: Literal["flexible"]
    energy_kwh: Amount
    """The energy to draw."""
    max_kw: Amount
    """The highest power."""
    from_: Moment = Field(None, alias="from")
    """When the window opens; the start of the horizon if absent."""
    until: Moment = None
    """When it closes; the end of the horizon if absent."""

    def rows(self, grid: TimeGrid) -> Rows:
        windows = self._windows(grid, self.from_, self.until)
        opens, closes = np.reshape(windows, (-1, 2)).T
        if (closes < opens).any() and self.until is not None:
            raise BadKeyError("until", f"is before the window opens, at {grid.label(opens[0])}")
        energy_kwh = [self.energy_kwh * self._owed_share(grid, *window) for window in windows]
        return make_rows(
            "jobs",
            len(opens),
            opens=opens,
            closes=closes,
            energy_kwh=energy_kwh,
            max_kw=self.max_kw,
        )


class Store(Table):
    """What a battery and an EV have in common."""

    capacity_kwh: Size
    """The most that it can hold."""
    charge_kw: Amount
    """The highest charging power, at the meter."""
    discharge_kw: Amount = 0
    """The highest discharging power, at the meter."""
    efficiency: Efficiency = 1
    """One way: charging at p stores `efficiency·p`, and discharging at p takes `p/efficiency`."""
    min_kwh: Amount = 0
    """The reserve that discharging must leave."""
    wear_per_kwh: Coefficient = 0
    """The cost of each kWh discharged, at the meter."""
    self_discharge_per_hour: Annotated[float, Field(ge=0, le=MOST_SELF_DISCHARGE)] = 0
    """The share of its charge that it loses in each hour for which it is connected."""

    @model_validator(mode="after")
    def _check_reserve(self) -> Self:
        self._check_fits("min_kwh", self.min_kwh)
        return self

    def _check_fits(self, key: str, level_kwh: float) -> None:
        if level_kwh > self.capacity_kwh:
            raise BadKeyError(key, f"{level_kwh:g} is above capacity_kwh, {self.capacity_kwh:g}")

    def _store_rows(self, count: int, **columns: Any) -> Rows:
        return make_rows(
            "stores", count, **self.model_dump(include=set(Store.model_fields)), **columns
        )


class Battery(Store):
    """A store that is connected throughout."""

    kind: Literal["battery"]
    initial_kwh: Amount
    """What it holds at the start."""
    final_kwh: Amount | None = None
    """The least that it must hold at the end; `initial_kwh` if absent."""

    @model_validator(mode="after")
    def _check_initial(self) -> Self:
        self._check_fits("initial_kwh", self.initial_kwh)
        return self

    def rows(self, grid: TimeGrid) -> Rows:
        final_kwh = self.initial_kwh if self.final_kwh is None else self.final_kwh
        return self._store_rows(
            1, closes=grid.slots, initial_kwh=self.initial_kwh, final_kwh=final_kwh
        )


class Session(Repeating):
    """One stay of an EV at its charger."""

    arrive: Moment
    """When it is plugged in."""
    depart: Moment
    """When it leaves."""
    arrive_kwh: Amount
    """What it holds on arrival."""
    depart_kwh: Amount
    """The least that it must hold when it leaves."""
    discharge_from: Moment = None
    """When it may start to discharge, counted from the arrival; at once if absent."""
    discharge_until: Moment = None
    """When it must stop discharging; at the departure if absent."""

    def discharge_window(self, grid: TimeGrid, arrives: float, departs: float) -> list[float]:
        """The positions between which one stay may discharge."""
        ends = self.discharge_from, self.discharge_until
        if ends == (None, None):
            return [0, np.inf]
        if self.daily and any(isinstance(end, datetime) for end in ends):
            raise BadKeyError("daily", 'needs clock times such as "18:30", with no date')

        def first_from(position: float) -> list[float]:
            later = replace(grid, start_s=grid.start_s + position * grid.slot_s)
            return [position + end for end in later.window(*ends)]

        opens, closes = first_from(arrives)
        if self.discharge_until is None:
            return [opens, np.inf]
        if closes < opens:
            cause = f"is before the window opens, at {grid.label(opens)}"
            raise BadKeyError("discharge_until", cause)
        if opens >= departs and all(isinstance(end, time) for end in ends):
            return first_from(arrives - 24 / grid.slot_hours)  # it may be open on arrival
        return [opens, closes]

    def stays(self, grid: TimeGrid) -> list[tuple[float, float, float]]:
        """The two ends of each stay, and the charge that it must end with."""
        stays = []
        for opens, closes in self._windows(grid, self.arrive, self.depart):
            if closes < opens:
                raise BadKeyError("depart", f"is before the arrival, at {grid.label(opens)}")
            waived = 1 - self._owed_share(grid, opens, closes)
            stays.append(
                (opens, closes, self.depart_kwh - waived * (self.depart_kwh - self.arrive_kwh))
            )
        return stays


class EV(Store):
    """A store that comes and goes."""

    kind: Literal["ev"]
    sessions: list[Session]
    """Its stays, which must not overlap."""

    @model_validator(mode="after")
    def _check_arrivals(self) -> Self:
        for place, session in enumerate(self.sessions):
            self._check_fits(f"sessions[{place}].arrive_kwh", session.arrive_kwh)
        return self

    def rows(self, grid: TimeGrid) -> Rows:
        stays = []
        for place, session in enumerate(self.sessions):
            with under(f"sessions[{place}]"):
                stays += [
                    (*stay, session.discharge_window(grid, *stay[:2]), place)
                    for stay in session.stays(grid)
                ]
        stays.sort(key=lambda stay: stay[:3])
        for (_, departs, *_, earlier), (arrives, *_, later) in pairwise(stays):
            if arrives < departs:
                raise BadKeyError(
                    f"sessions[{later}]",
                    f"overlaps sessions[{earlier}]: it arrives at {grid.label(arrives)}, "
                    f"before that one departs at {grid.label(departs)}",
                )
        opens, closes, final_kwh = np.reshape([stay[:3] for stay in stays], (-1, 3)).T
        gives_from, gives_until = np.reshape([stay[3] for stay in stays], (-1, 2)).T
        return self._store_rows(
            len(stays),
            opens=opens,
            closes=closes,
            initial_kwh=[self.sessions[place].arrive_kwh for *_, place in stays],
            final_kwh=final_kwh,
            discharge_opens=gives_from,
            discharge_closes=gives_until,
        )


class Curtailment(Table):
    """Lets a home throw generation away. Its power in the schedule is what it throws away."""

    kind: Literal["curtailment"]

    def rows(self, grid: TimeGrid) -> Rows:
        return make_rows("curtailments", 1, closes=grid.slots)


def check_devices(devices: list[Any]) -> list[Any]:
    if sum(device.kind == "curtailment" for device in devices) > 1:
        raise ValueError("has more than one curtailment")
    return devices


Device = Annotated[
    Flexible | Battery | EV | Elastic | Saturating | Curtailment | Appliance,
    Field(discriminator="kind"),
]
Devices = Annotated[list[Device], AfterValidator(check_devices)]
