"""For protocols whose steps can leave homes in local optima: restart them, or end and say why."""

from dataclasses import dataclass, replace

import numpy as np

from flexhive.agents.households import Households
from flexhive.agents.whole_home import Slope, restart
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Question, Scalar
from flexhive.coordinator.stopping import Round
from flexhive.scenario import draws

_STILL = 0.01  # steps have stalled once they change less than this share of what is missing
_STILL_ROUNDS = 3
_ONE_IN = (1, 2, 3, 4, 6, 8, 12, 16)  # the shares of homes, restart by restart
_STUCK = (
    "the plans have settled short of the tolerance. Some homes' problems are not convex, so there "
    "may be no plans that this protocol can prove, and better ones may exist"
)


@dataclass(frozen=True)
class Restarted:
    load_kw: Floats
    own_cost: Scalar
    stuck_homes: Scalar  # whose problems are not convex at the price
    tempted_homes: Scalar  # that would gain by a restart


@dataclass(frozen=True)
class Restart(Question[Restarted]):
    """A share of the homes that may be stuck try their cheapest plans at a `Slope`."""

    price: Floats
    curvature: Floats
    levelling: float
    anticipating: bool
    wear: Floats | None
    wear_curvature: float
    one_in: int

    def carry_out(self, homes: Households) -> Restarted:
        slope = Slope(**{name: v for name, v in vars(self).items() if name != "one_in"})
        chosen = draws.uniform(homes.homes.keys, f"restart/{self.one_in}") * self.one_in < 1
        stuck, tempted = restart(homes, slope, chosen)
        return Restarted(homes.load_kw(), homes.own_cost(), 1.0 * stuck, 1.0 * tempted)


class LocalOptima:
    """The coordinator's half. Only rounds that were not proved reach it."""

    def __init__(self, fleet: Fleet, cost: SupplyCost) -> None:
        self._fleet, self._cost, self._shares = fleet, cost, list(_ONE_IN)
        self._recent, self._patience = list[tuple[float, float]](), _STILL_ROUNDS
        self.are_final = False

    def after(self, round_: Round, missing: float, slope: Slope | None = None) -> Round | None:
        """If the steps have stalled: the plans after a restart, or the last round of the run.

        Homes face the whole cost unless there is a `slope`.
        """
        cost, load_kw = self._cost, round_.load_kw
        self._recent = [*self._recent, (cost(load_kw) + round_.own_cost, missing)]
        self._recent = self._recent[-self._patience :]
        is_still = np.ptp(self._recent, axis=0).max() < _STILL * missing
        if len(self._recent) < self._patience or not is_still:
            return None
        if not self._shares:
            self.are_final = True
            return replace(round_, note=_STUCK, figures=round_.figures | {"settled": True})
        slope = slope or Slope(cost.marginal(load_kw), cost.slopes(), 2 * cost.fluctuation)
        reply = self._fleet.total(Restart(**vars(slope), one_in=self._shares[0]))
        self._recent = []
        if not reply.stuck_homes:  # the steps are only slow
            self._patience *= 4
        else:
            self._shares = self._shares[1:] if reply.tempted_homes else []
        return Round(reply.load_kw, reply.own_cost)
