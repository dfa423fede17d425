"""Elastic consumption with a logarithmic utility in each slot (Kim et al. 2013, equation 30)."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from flexhive.agents.devices.base import Tariff
from flexhive.agents.devices.sliders import Sliders
from flexhive.arrays import Floats
from flexhive.scenario.homes import Homes
from flexhive.scenario.schedule import Cells, Schedule

_NEWTON_STEPS = 12  # the first ones double the power, so this is exact up to about 100 kW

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
        self._odds: Odds | None = None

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
        self._odds = odds
        try:
            yield
        finally:
            self._odds = None

    def utility(self, plan_kw: Floats) -> Floats:
        if self._odds is None:
            return super().utility(plan_kw)
        expected = sum(chance * np.log1p(plan_kw + error_kw) for chance, error_kw in self._odds)
        return self.slot_hours * (self.weight * expected).sum(axis=1)

    def step(self, tariff: Tariff, penalty: float, from_kw: Floats) -> None:
        if self._odds is None:
            return super().step(tariff, penalty, from_kw)
        stiffness = penalty / self.range_kw().clip(1e-12)[:, None]
        moved_kw = self._balance_kw(tariff, lambda power_kw: stiffness * (power_kw - from_kw))
        return np.copyto(self.plan_kw, moved_kw, where=tariff.facing[:, None] >= 0)

    def _cheapest_kw(self, tariff: Tariff) -> Floats:
        if self._odds is None:
            return super()._cheapest_kw(tariff)
        return self._balance_kw(tariff, lambda power_kw: 0 * power_kw)

    def _balance_kw(self, tariff: Tariff, surcharge: Callable[[Floats], Floats]) -> Floats:
        """Where the expected marginal utility meets the price and a surcharge that is linear.

        That utility is convex and falling, so Newton's method rises to it from the least power.
        """
        assert self._odds is not None
        power_kw, prices = self.low_kw, tariff.prices[tariff.facing]
        slope = surcharge(power_kw + 1) - surcharge(power_kw)
        for _ in range(_NEWTON_STEPS):
            terms = [
                (c * self.weight / (1 + power_kw + e), 1 + power_kw + e) for c, e in self._odds
            ]
            excess = sum(term for term, _ in terms) - prices - surcharge(power_kw)
            fall = sum(term / level for term, level in terms) + slope
            power_kw = (power_kw + excess / fall.clip(1e-200)).clip(self.low_kw, self.high_kw)
        return power_kw
