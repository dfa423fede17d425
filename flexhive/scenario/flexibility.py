"""A grid operator's request to shed or add load for some time."""

from dataclasses import dataclass
from datetime import datetime, time
from typing import Literal

from pydantic import Field

from flexhive.fields import BadKeyError, Coefficient, Moment, Size, Table
from flexhive.timegrid import TimeGrid

SIGNS = {"shed": 1, "add": -1}


@dataclass(frozen=True)
class Request:
    first: int
    stop: int  # the slot after its last
    direction: str  # of `SIGNS`
    kw: float
    reward_per_kwh: float

    @property
    def slots(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def sign(self) -> int:
        """That of the price which brings it about."""
        return SIGNS[self.direction]


class Flexibility(Table):
    """A request to shed or add load against the homes' cheapest plan, for a reward."""

    opens: Moment = Field(alias="from")
    """When it starts, on the edge of a slot."""
    until: Moment
    """When it ends, on the edge of a slot."""
    direction: Literal["shed", "add"] = "shed"
    """Whether the total load is to fall or to rise."""
    kw: Size
    """The most that is paid for."""
    reward_per_kwh: Coefficient
    """Paid on the power that is delivered in every slot, times the request's hours."""

    def request(self, grid: TimeGrid) -> Request:
        slots = slots_between(grid, self.opens, self.until)
        return Request(*slots, self.direction, self.kw, self.reward_per_kwh)


def slots_between(
    grid: TimeGrid, opens: time | datetime, closes: time | datetime
) -> tuple[int, int]:
    """The first slot, and the one after the last. A clock time means the next time it comes."""
    first, stop = grid.window(opens, closes)
    for key, position in (("from", first), ("until", stop)):
        moment = grid.label(position)
        if not 0 <= position <= grid.slots - (key == "from") * 1e-6:
            horizon = f"from {grid.label(0)} until {grid.label(grid.slots)}"
            raise BadKeyError(key, f"{moment} is outside the horizon, which runs {horizon}")
        if abs(position - round(position)) > 1e-6:
            edges = " or ".join(f"{grid.clock(int(position) + n):%H:%M}" for n in (0, 1))
            cure = f"take {edges}, or change time.step_minutes"
            raise BadKeyError(key, f"{moment} is not on the edge of a slot; {cure}")
    if round(stop) <= round(first):
        raise BadKeyError("until", f"must be after the start, {grid.label(first)}")
    return round(first), round(stop)
