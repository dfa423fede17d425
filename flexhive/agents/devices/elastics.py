"""Elastic consumption with a logarithmic utility in each slot (Kim et al. 2013, equation 30)."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from flexhive.agents.devices.sliders import Sliders
from flexhive.arrays import Floats
from flexhive.scenario.homes import Homes
from flexhive.scenario.schedule import Cells, Schedule

# The ways in which consumption may turn out: the chance of each, and by how many kW it is off.
Odds = list[tuple[Floats, Floats]]


class Elastics(Sliders):
    table = "elastics"
    has_utility = True

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        super().__init__(homes, slot_hours)
        self.low_kw, self.high_kw, self.weight = (
            homes.profiles[self.rows[column]] for column in ("min_kw", "max_kw", "weight")
        )

    @classmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        return Cells.of(homes.profiles[homes.tables[cls.table]["min_kw"]])

    def errors_kw(self, uncertainty: float) -> tuple[Floats, Floats]:
        """The lowest and the highest departure from the plan (equations 31 and 32)."""
        return -min(uncertainty, 1) * self.low_kw, uncertainty * self.low_kw

    def utility_per_hour(self, error_kw: Floats) -> Floats:
        return self.weight * np.log1p(self.plan_kw + error_kw)

    @contextmanager
    def expecting(self, odds: Odds) -> Iterator[None]:
        """Within this, steps, regrets and utilities are those of the expected utility."""
        self.odds = np.array([np.broadcast_arrays(*way) for way in odds], float)
        try:
            yield
        finally:
            del self.odds

    def utility(self, plan_kw: Floats) -> Floats:
        if not len(self.odds):
            return super().utility(plan_kw)
        expected = sum(chance * np.log1p(plan_kw + error_kw) for chance, error_kw in self.odds)
        return self.slot_hours * (self.weight * expected).sum(axis=1)
