"""The coordinator's step: new prices at which a supply within the limits comes nearer the load."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.limits import Limits, by_feeder


@dataclass(frozen=True)
class Quote:
    """Prices, as the marginal cost of a supply plus a congestion price for each limit.

    In this form any quote gives a lower bound, even where the cost has no curvature.
    """

    supply_kw: Floats
    congestion: Floats

    def prices(self, cost: SupplyCost) -> Floats:
        """By feeder."""
        return cost.marginal(self.supply_kw) + by_feeder(self.congestion)

    def carried_on(self, last: "Quote", factor: float, limits: Limits) -> "Quote":
        """Further along the way that it came from the last one."""
        congestion = self.congestion + factor * (self.congestion - last.congestion)
        supply_kw = self.supply_kw + factor * (self.supply_kw - last.supply_kw)
        return Quote(supply_kw, limits.admissible(congestion))

    def bound(self, cost: SupplyCost, load_kw: Floats) -> float:
        """No loads within the limits cost less, if these are the homes' cheapest at its prices."""
        unused = float(cost.limits.unused(self.congestion, load_kw).sum())
        return cost.tangent(self.supply_kw, load_kw.sum(axis=0)) - cost.slot_hours * unused


def clear(cost: SupplyCost, last: Quote, load_kw: Floats, give: Floats, softness: float) -> Quote:
    """The quote at which each feeder's supply is `load − give · (new price − last price)`.

    With a softness, an overload is allowed at a congestion price of overload / softness.
    """
    reach_kw = load_kw + give * last.prices(cost)  # each feeder's supply at a price of zero
    if not cost.limits.any():
        supply_kw = _free_supply_kw(cost, reach_kw.sum(axis=0), give.sum(axis=0))
        return Quote(supply_kw, last.congestion)
    lowest_kw, highest_kw = cost.limits.lowest_kw.copy(), cost.limits.highest_kw.copy()
    total_limits_kw, total_give = (lowest_kw[0].copy(), highest_kw[0].copy()), give.sum(axis=0)
    lowest_kw[0], highest_kw[0] = -np.inf, np.inf  # by feeder now, where the first has no limit

    def respond(price: Floats, mean_kw: float) -> tuple[Floats, Quote]:
        """At a price for the total: how far it is above what it should be, and the quote."""
        free_kw = reach_kw - give * price
        congestion = (free_kw - free_kw.clip(lowest_kw, highest_kw)) / (give + softness)
        supply_kw = (free_kw - give * congestion).sum(axis=0)
        rent = (
            price - cost.marginal(supply_kw) - 2 * cost.fluctuation * (supply_kw.mean() - mean_kw)
        )
        pushed_kw = supply_kw + total_give * rent
        congestion[0] = (pushed_kw - pushed_kw.clip(*total_limits_kw)) / (total_give + softness)
        return rent - congestion[0], Quote(supply_kw, congestion)

    def at_mean(mean_kw: float) -> Quote:
        start = last.prices(cost)[0]
        return respond(_root(lambda price: respond(price, mean_kw)[0], start), mean_kw)[1]

    # Fluctuation ties the slots together through their mean alone.
    mean_kw = np.array([last.supply_kw.mean()])
    if cost.fluctuation:
        mean_kw = _root(lambda mean: mean - at_mean(mean[0]).supply_kw.mean(), mean_kw, 1e-11)
    return at_mean(mean_kw[0])


def _free_supply_kw(cost: SupplyCost, reach_kw: Floats, give: Floats) -> Floats:
    diagonal = 1 + give * (2 * cost.quadratic + 2 * cost.fluctuation)
    alone_kw = (reach_kw - give * cost.price) / diagonal
    mean_kw = alone_kw.mean() / np.mean((1 + give * 2 * cost.quadratic) / diagonal)
    return alone_kw + give * 2 * cost.fluctuation * mean_kw / diagonal


def _root(rising: Callable[[Floats], Floats], start: Floats, precision: float = 1e-14) -> Floats:
    """Where each element of a rising function crosses zero, by the Illinois method."""
    width = np.abs(start).max() or 1.0
    for _ in range(30):
        near, far = start - width, start + width
        at_near, at_far = rising(near), rising(far)
        if (at_near <= 0).all() and (at_far >= 0).all():
            break
        width *= 4
    enough = precision * (at_far - at_near)
    for _ in range(100):
        rise = np.where(at_far == at_near, np.inf, at_far - at_near)
        guess = far - (at_far / rise).clip(0, 1) * (far - near)
        at_guess = rising(guess)
        if (np.abs(at_guess) <= enough).all():
            break
        crossed = at_guess * at_far < 0
        near, at_near = np.where(crossed, far, near), np.where(crossed, at_far, at_near / 2)
        far, at_far = guess, at_guess
    return guess
