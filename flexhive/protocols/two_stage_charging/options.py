"""The keys of `two-stage-charging`."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from flexhive.arrays import Floats
from flexhive.devices.keys import check_departure
from flexhive.fields import Amount, BadKeyError, Grows, Table
from flexhive.kit.protocol import Options
from flexhive.scenario import draws
from flexhive.scenario.populations import MOST_HOMES
from flexhive.scenario.series import PowerSeries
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


class TwoStageOptions(Options):
    expected_demand_kw: Annotated[PowerSeries, Grows()] = None
    """The cars' expected total at their average rates; that of earlier days if absent."""
    expected_cars: ExpectedCars | None = None
    """In its place, how the cars are expected to come and go."""
    expected_generation_kw: PowerSeries = None
    """The expected total generation; that of earlier days if absent."""
    expected_load_kw: PowerSeries = None
    """The expected total of other load; that of earlier days if absent."""
    history_days: Annotated[int, Field(ge=1, le=10**6)] = 7
    """How many earlier days such an estimate is the mean of."""
    purchase_minutes: Annotated[int, Field(ge=1, le=1440)] = 60
    """The length of the blocks that are bought, rounded to whole slots."""
    min_transfer_factor: Annotated[float, Field(ge=0, le=1)] = 0.5
    """The least factor on a block's expected demand."""
    max_transfer_factor: Annotated[float, Field(ge=1, le=1e6)] = 2
    """The highest such factor."""
    target_kw: Annotated[PowerSeries, Grows()] = None
    """A profile for the cars' total to track, in place of a purchase."""
    min_kw: Amount = 0
    """The least rate of a car that is not yet full."""
    rates_kw: Annotated[list[Amount], Field(min_length=1, max_length=64)] | None = None
    """The only rates that chargers have, besides 0 and a car's own highest; any rate if absent."""

    @model_validator(mode="after")
    def _check_estimates(self) -> Self:
        if self.expected_cars and self.expected_demand_kw is not None:
            raise BadKeyError("expected_cars", "says the same as expected_demand_kw; give one")
        return self
