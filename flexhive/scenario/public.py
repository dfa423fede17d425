"""The public part of a scenario: all that the coordinator is told."""

from dataclasses import dataclass

from flexhive.arrays import Floats
from flexhive.scenario.billing import Billing
from flexhive.scenario.horizon import Horizon
from flexhive.timegrid import TimeGrid


@dataclass(frozen=True)
class PublicPart:
    horizon: Horizon
    price: Floats
    quadratic: Floats
    fluctuation: float
    depreciation: float
    billing: Billing | None
    feeders: list[str]
    # Bounds on net load, infinite where there are none: a row for the total, then each feeder's.
    lowest_kw: Floats
    highest_kw: Floats

    @property
    def grid(self) -> TimeGrid:
        return self.horizon.grid
