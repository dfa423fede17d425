"""How far a negotiation has come, and when it has come far enough."""

from dataclasses import dataclass

from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost

_NEGLIGIBLE_SAVING = 1e-6  # of the money at stake


@dataclass(frozen=True)
class Round:
    """What a protocol knows after a round: the plans that the homes hold, and any proof."""

    load_kw: Floats
    wear_cost: float = 0.0
    lower_bound: float | None = None
    baseline_kw: Floats | None = None  # given once, by a protocol that proves its gap


class Standing:
    """The latest cost, the best bound so far, and the gap between them."""

    def __init__(self, supply_cost: SupplyCost) -> None:
        self._supply_cost = supply_cost
        self._baseline_cost = 0.0
        self._least_saving = 0.0
        self._best_bound: float | None = None
        self.cost: float | None = None

    def update(self, round_: Round) -> None:
        self.cost = self._supply_cost(round_.load_kw) + round_.wear_cost
        if round_.baseline_kw is not None:
            self._baseline_cost = self._supply_cost(round_.baseline_kw)
            self._least_saving = _NEGLIGIBLE_SAVING * self._supply_cost.turnover(round_.baseline_kw)
        bounds = [bound for bound in (self._best_bound, round_.lower_bound) if bound is not None]
        self._best_bound = max(bounds, default=None)

    @property
    def lower_bound(self) -> float | None:
        if self._best_bound is None or self.cost is None:
            return None
        return min(self._best_bound, self.cost)  # rounding can lift it a hair above

    @property
    def gap(self) -> float | None:
        """The share of the possible saving that may still be missing."""
        bound = self.lower_bound
        if bound is None or self.cost is None:
            return None
        saving = max(self._baseline_cost - bound, self._least_saving)
        return (self.cost - bound) / saving if saving > 0 else float(self.cost > bound)
