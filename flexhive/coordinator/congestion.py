"""When congestion prices are fit to bill by: on limits that bind, settled, and unique.

A small gap does not show that. Where few devices are undecided, prices that are far off prove
nearly the same bound.
"""

from collections import deque

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.clearing import Quote
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.limits import HELD_KW, at_limits

PRICES_SETTLED = "congestion_prices_settled"  # the figure that says so
BINDING = 1e-3  # a limit binds if its room is within this share of the largest load on it
# These two are shares of the mean size of the prices.
_STILL = 2e-3  # settled prices stay within this
_DISCOUNT = 0.02
_STILL_ROUNDS = 3


def room_kw(cost: SupplyCost, congestion: Floats, load_kw: Floats) -> Floats:
    """What loads by feeder leave under each limit that has a price."""
    size = np.abs(congestion)
    return cost.limits.unused(congestion, load_kw) / np.where(size > 0, size, 1)


def where_binding(cost: SupplyCost, congestion: Floats, load_kw: Floats) -> Floats:
    """The congestion prices, with none on a limit that has room."""
    near_kw = BINDING * np.abs(at_limits(load_kw)).max(axis=1, keepdims=True) + 10 * HELD_KW
    return np.where(room_kw(cost, congestion, load_kw) <= near_kw, congestion, 0.0)


class PriceHistory:
    def __init__(self, cost: SupplyCost) -> None:
        self._cost, self._congestion = cost, deque[Floats](maxlen=_STILL_ROUNDS)

    def have_settled(self, quote: Quote, load_kw: Floats) -> bool:
        """Take in a round's quote, and the loads that it drew."""
        self._congestion.append(quote.congestion)
        binding = where_binding(self._cost, quote.congestion, load_kw)
        off = np.abs(np.array(self._congestion) - binding).max()
        return bool(off <= _STILL * np.abs(quote.prices(self._cost)).mean())


def discounted(cost: SupplyCost, quote: Quote) -> Quote:
    """With each congestion price a little nearer to zero."""
    discount = _DISCOUNT * np.abs(quote.prices(cost)).mean()
    return Quote(quote.supply_kw, quote.congestion - quote.congestion.clip(-discount, discount))


def are_unique(cost: SupplyCost, quote: Quote, load_kw: Floats, more_regret: float) -> bool:
    """Given how much the homes' regret grows at the discounted prices.

    If homes then want no more than the room that is left, the lower prices fit their plans too.
    """
    discount = np.abs(quote.congestion - discounted(cost, quote).congestion)
    left_kw = room_kw(cost, quote.congestion, load_kw).clip(0) + 10 * HELD_KW
    return more_regret > 3 * cost.slot_hours * float((discount * left_kw).sum())
