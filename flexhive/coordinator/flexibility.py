"""A request to shed or add, as a limit on the total that moves with the power delivered.

Against a reference load R, a total P delivers the most s for which, in every slot of the request,

    P ≤ R − s  to shed, or  P ≥ R + s  to add.

The coordinator's step raises s until the mean price of those limits reaches the reward.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.clearing import Quote
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.limits import Limits
from flexhive.coordinator.market import Market
from flexhive.scenario.demand_charge import DemandCharge
from flexhive.scenario.flexibility import Request

_MOST_STEPS, _PRECISION = 30, 1e-5  # of the search for s; the second is a share of the reward


@dataclass(frozen=True)
class Offer:
    """A request, with the total load that it is measured against."""

    request: Request
    reference_kw: Floats

    def delivered_kw(self, total_kw: Floats) -> float:
        """Negative if some slot has moved the wrong way."""
        request = self.request
        return float((request.sign * (self.reference_kw - total_kw))[request.slots].min())

    def within(self, limits: Limits, kw: float = 0.0) -> Limits:
        """The limits of the loads that deliver so much."""
        request, lowest_kw, highest_kw = self.request, limits.lowest_kw, limits.highest_kw
        moved_kw = (highest_kw if request.sign > 0 else lowest_kw).copy()
        moved_kw[0, request.slots] = self.reference_kw[request.slots] - request.sign * kw
        return Limits(lowest_kw, moved_kw) if request.sign > 0 else Limits(moved_kw, highest_kw)

    def most_kw(self, limits: Limits) -> float:
        """What is asked for, or what the total's opposite limit leaves of it."""
        opposite_kw = limits.lowest_kw if self.request.sign > 0 else limits.highest_kw
        return max(min(self.request.kw, self.delivered_kw(opposite_kw[0])), 0.0)

    def prices(self, quote: Quote) -> Floats:
        """What a quote pays for a kWh that is delivered in each slot of the request."""
        return (self.request.sign * quote.congestion[0, self.request.slots]).clip(0)


class RequestMarket(Market):
    def __init__(self, cost: SupplyCost, load_kw: Floats, range_kw: Floats, offer: Offer) -> None:
        super().__init__(replace(cost, limits=offer.within(cost.limits)), load_kw, range_kw)
        self._offer = offer

    def go_on_from(self, last: "RequestMarket") -> None:
        self._quote = self.announced = last._quote

    def _cleared(
        self, aimed: SupplyCost, load_kw: Floats, give: Floats, shifts: Floats | None
    ) -> Quote:
        """By false position, as Illinois has it: the price is piecewise linear in the power."""
        offer, reward, cleared = self._offer, self._offer.request.reward_per_kwh, super()._cleared

        @cache
        def quote(kw: float) -> Quote:
            moved = replace(aimed, limits=offer.within(aimed.limits, kw))
            if not (charge := aimed.demand_charge):
                return cleared(moved, load_kw, give, shifts)
            floors_kw = moved.limits.lowest_kw[0]
            raised = replace(charge, prior_kw=charge.peaks_kw(floors_kw))
            found = cleared(replace(moved, demand_charge=raised), load_kw, give, shifts)
            return _paying_for_peaks(found, charge, floors_kw)

        def excess(kw: float) -> float:
            return float(offer.prices(quote(kw)).mean()) - reward

        low_kw, high_kw = 0.0, offer.most_kw(aimed.limits)
        if (above := excess(high_kw)) <= 0:
            return quote(high_kw)
        if (below := excess(low_kw)) >= 0:
            return quote(low_kw)
        last = 0.0
        for _ in range(_MOST_STEPS):
            kw = low_kw + (high_kw - low_kw) * below / (below - above)
            if abs(new := excess(kw)) <= _PRECISION * reward:
                break
            fading = 0.5 if np.sign(new) == np.sign(last) else 1.0
            if (last := new) > 0:
                high_kw, above, below = kw, new, below * fading
            else:
                low_kw, below, above = kw, new, above * fading
        return quote(kw)


def _paying_for_peaks(quote: Quote, charge: DemandCharge, floors_kw: Floats) -> Quote:
    """Where added load holds a peak up, the request pays the part of its charge that is left."""
    assert quote.peak_prices is not None
    congestion, peak_prices = quote.congestion.copy(), quote.peak_prices.copy()
    for span, prior_kw in charge.periods():
        if floors_kw[slot := span.start + floors_kw[span].argmax()] > prior_kw:
            unpaid = max(charge.price_per_kw / charge.slot_hours - peak_prices[span].sum(), 0.0)
            peak_prices[slot] += unpaid
            congestion[0, slot] -= unpaid
    return Quote(quote.supply_kw, congestion, peak_prices)
