"""What a park expects of a day, before any of its cars has come."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from flexhive.arrays import Floats
from flexhive.devices.keys import check_departure
from flexhive.fields import Amount, Table
from flexhive.scenario import draws
from flexhive.scenario.populations import MOST_HOMES
from flexhive.timegrid import TimeGrid

_SAMPLES = 1 << 16
_DAY_MINUTES = 1440


class ExpectedCars(Table):
    """The cars of a usual day. Their demand is the number parked times one mean rate."""

    count: Annotated[int, Field(ge=0, le=MOST_HOMES)] | None = None
    """How many come; one for each home if absent."""
    arrive_hour: draws.Drawn
    """The hour on the clock at which they come."""
    depart_hour: draws.Drawn
    """The hour at which they leave: 31 is 07:00 on the next day."""
    energy_kwh: Amount
    """The mean energy that one needs."""

    @model_validator(mode="after")
    def _check_stay(self) -> Self:
        check_departure(self.arrive_hour, self.depart_hour)
        return self

    def demand_kw(self, grid: TimeGrid, homes: int) -> Floats:
        """Equation 5.1, from a fixed sample of the two distributions."""
        keys = draws.numbered_keys(draws.named_keys(0, ["expected cars"]), 0, _SAMPLES)[0]
        arrives, departs = (
            np.rint(60 * draws.drawn(given, keys, name).clip(0, 48)).astype(np.int64)
            for name, given in (("arrive", self.arrive_hour), ("depart", self.depart_hour))
        )
        minutes = 3 * _DAY_MINUTES
        changes = np.bincount(arrives, None, minutes)
        changes -= np.bincount(np.maximum(departs, arrives + 1), None, minutes)
        parked = changes.cumsum().reshape(-1, _DAY_MINUTES).sum(axis=0)
        energy_kwh = self.energy_kwh * (homes if self.count is None else self.count)
        return grid.repeat_daily((60 * energy_kwh * parked / parked.sum()).tolist())


def as_on_earlier_days(past_kw: Floats, day_slots: int, most_days: int) -> Floats:
    """Each slot's mean over the last days. The past is a whole number of days, and at least one."""
    return past_kw[-most_days * day_slots :].reshape(-1, day_slots).mean(axis=0)
