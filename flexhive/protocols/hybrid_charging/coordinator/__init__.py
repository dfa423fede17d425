"""The operator's plan for the cars that delegate, and its price for the others."""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from flexhive.arrays import Floats
from flexhive.errors import FlexhiveError
from flexhive.kit.cars import Car, Cars, PlugIn
from flexhive.protocols.hybrid_charging.coordinator.stackelberg import Followers, Leader
from flexhive.protocols.hybrid_charging.messages import Bid
from flexhive.protocols.hybrid_charging.options import HybridOptions

if TYPE_CHECKING:
    from flexhive.protocols.hybrid_charging.coordinator.charging_plan import ChargingPlan


class Delegation:
    """Wang (2016), section 6.3. It plans anew when a car arrives; till then its plan is best."""

    def __init__(
        self, price: Floats, quadratic: Floats, slot_hours: float, options: HybridOptions
    ) -> None:
        self._price, self._quadratic, self._options = price, quadratic, options
        self._cars, self._plan_kw = Cars.none(slot_hours), np.zeros((0, len(price)))
        self._everyone: list[Car] = []
        self._gaps: list[float] = []
        self.load_kw = np.zeros(len(price))  # of the slots so far
        self.waiting = 0  # cars, in the last slot

    def step(self, arrivals: Mapping[int, PlugIn]) -> dict[int, list[float]]:
        """Carry out the next slot. Returns the powers of each home that charges in it."""
        cars = self._cars.joined_by(arrivals)
        if arrivals:
            self._everyone += [car for notice in arrivals.values() for car in notice.cars]
            plan = self._solve(cars)
            self._plan_kw = np.zeros((len(cars), plan.slot.max() + 1 - cars.slot))
            self._plan_kw[plan.car, plan.slot - cars.slot] = plan.kw
            self._gaps.append(plan.gap)
        power_kw = self._plan_kw[:, :1].ravel().clip(*cars.range_kw())
        self.load_kw[cars.slot], self.waiting = power_kw.sum(), len(cars)
        later = cars.charged(power_kw)
        stays = later.are_waiting()
        self._cars, self._plan_kw = later.only(stays), self._plan_kw[stays, 1:]
        by_home: dict[int, list[float]] = {}
        for home, kw in zip(cars.home.tolist(), power_kw.tolist(), strict=True):
            by_home.setdefault(home, []).append(kw)
        return {home: own_kw for home, own_kw in by_home.items() if any(own_kw)}

    def figures(self) -> dict[str, Any]:
        """Once the run is over, when every car is known."""
        hours, load_kw = self._cars.slot_hours, self.load_kw
        rates = (self._price + self._quadratic * load_kw) * load_kw
        figures = {
            "programmes": len(self._gaps),
            "largest_programme_gap": max(self._gaps, default=0.0),
            "receding_cost": hours * float(rates.sum()),
        }
        if self._options.offline and self._everyone:
            plan = self._solve(Cars.none(hours).joined_by({0: PlugIn(self._everyone)}))
            self._gaps.append(plan.gap)
            figures |= {"offline_cost": plan.cost, "offline_cost_bound": plan.bound}
        return figures

    def remark(self) -> str | None:
        if open_gaps := [gap for gap in self._gaps if gap > self._options.tolerance * 1.001]:
            return (
                f"{len(open_gaps)} of {len(self._gaps)} charging programmes were not proved within "
                f"the tolerance (max_nodes limits those with min_kw); the largest gap is "
                f"{max(open_gaps):.2g}"
            )
        return None

    def _solve(self, cars: Cars) -> "ChargingPlan":
        from flexhive.protocols.hybrid_charging.coordinator import charging_plan  # slow to import

        options, cost = self._options, (self._price, self._quadratic)
        programme = charging_plan.ChargingProgramme(cars, *cost)
        return programme.solve(options.min_kw, options.tolerance, options.max_nodes)


def lead(
    leader: Leader, bids: list[Bid], slot: int, totals: Counter[str], options: HybridOptions
) -> tuple[float | None, float, float]:
    """Algorithm 6.2. Returns the price, the cap, and what the followers will take."""
    if not bids:
        return None, 0.0, 0.0
    terms = np.array([(b.value_per_kwh, b.saturation_per_kw, b.most_kw) for b in bids])
    if not (np.isfinite(terms).all() and terms.min() >= 0 and terms[:, 1].min() > 0):
        raise FlexhiveError("a car has sent a bid that is no utility function")
    followers = Followers(*terms.T)
    if isinstance(options.cap_kw, list):
        cap_kw = options.cap_kw[slot]
    elif options.cap_search == "gradient":
        cap_kw = leader.climb(followers)[-1]
    else:
        cap_kw = leader.best_cap(followers)
    if options.game == "direct":
        price = followers.price(cap_kw)
    else:
        from flexhive.protocols.hybrid_charging.coordinator import solodov_svaiter  # slow to import

        found = solodov_svaiter.solve(followers, cap_kw)
        price = found.price
        totals.update(game_iterations=found.iterations, unsettled_games=int(not found.settled))
    return price, cap_kw, float(followers.demand(price).sum())
