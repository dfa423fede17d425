"""The devices of a listed or metered home, and the rows of `Homes` that each stands for."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from flexhive.arrays import Rows
from flexhive.scenario.fields import (
    Amount,
    BadKeyError,
    Coefficient,
    Efficiency,
    Moment,
    Size,
    Table,
)
from flexhive.scenario.homes import make_rows
from flexhive.scenario.timegrid import TimeGrid


class Flexible(Table):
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
        opens, closes = grid.window(self.from_, self.until)
        if closes < opens and self.until is not None:
            raise BadKeyError("until", f"is before the window opens, at {grid.label(opens)}")
        return make_rows(
            "jobs", 1, opens=opens, closes=closes, energy_kwh=self.energy_kwh, max_kw=self.max_kw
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


class Session(Table):
    """One stay of an EV at its charger."""

    arrive: Moment
    """When it is plugged in."""
    depart: Moment
    """When it leaves."""
    arrive_kwh: Amount
    """What it holds on arrival."""
    depart_kwh: Amount
    """The least that it must hold when it leaves."""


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
        windows = [grid.window(session.arrive, session.depart) for session in self.sessions]
        for place, (opens, closes) in enumerate(windows):
            if closes < opens:
                raise BadKeyError(
                    f"sessions[{place}].depart", f"is before the arrival, at {grid.label(opens)}"
                )
        for earlier, later in pairwise(sorted(range(len(windows)), key=windows.__getitem__)):
            if windows[later][0] < windows[earlier][1]:
                raise BadKeyError(
                    f"sessions[{later}]",
                    f"overlaps sessions[{earlier}]: it arrives at {grid.label(windows[later][0])}, "
                    f"before that one departs at {grid.label(windows[earlier][1])}",
                )
        return self._store_rows(
            len(windows),
            opens=[opens for opens, _ in windows],
            closes=[closes for _, closes in windows],
            initial_kwh=[session.arrive_kwh for session in self.sessions],
            final_kwh=[session.depart_kwh for session in self.sessions],
        )


Device = Annotated[Flexible | Battery | EV, Field(discriminator="kind")]
