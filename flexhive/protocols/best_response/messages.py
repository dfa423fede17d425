"""What passes from home to home in a game of turns, and what the coordinator asks after a pass."""

from dataclasses import dataclass, replace

from flexhive.agents.whole_home import Slope
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Question, Scalar


@dataclass(frozen=True)
class Standing:
    discharge_kw: Floats
    own_cost: Scalar
    regret: Scalar


@dataclass(frozen=True)
class Turn(Question[Standing]):
    """The cost and the totals. Passed along, it is a turn; put to all, it asks where they stand."""

    price: Floats
    curvature: Floats
    levelling: float
    wear_curvature: float
    load_kw: Floats
    discharge_kw: Floats

    @classmethod
    def of(cls, cost: SupplyCost, load_kw: Floats, discharge_kw: Floats) -> "Turn":
        shape = cost.slopes(), 2 * cost.fluctuation, 2 * cost.depreciation
        return cls(cost.price, *shape, load_kw, discharge_kw)

    def slope(self, anticipating: bool, at_totals: bool) -> Slope:
        slope = Slope(
            self.price, self.curvature, self.levelling, anticipating, None, self.wear_curvature
        )
        if not at_totals:
            return slope
        wear = self.wear_curvature * self.discharge_kw.clip(0) if self.wear_curvature else None
        return replace(slope, price=self.price + slope.bend(self.load_kw), wear=wear)


@dataclass(frozen=True)
class SwitchTurn(Question[None]):
    price: Floats
    curvature: Floats
    levelling: float
    load_kw: Floats
    jointly: bool
    alone: bool  # no home has other devices, so no pass for those follows
    moved: bool  # whether any appliance has, in this pass


@dataclass(frozen=True)
class Prove(Turn):
    """Asks where homes stand, with the exact search that the rounds before it spare them."""
