"""The congestion prices of a solved programme, as they go into the bills."""

from dataclasses import replace

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator import congestion
from flexhive.coordinator.clearing import Quote
from flexhive.kit.central.programme import Programme

_NOISE = 1e-5  # as a share of the mean size of the prices
_MOST_TRIALS = 16


def congestion_prices(programme: Programme, quote: Quote) -> tuple[Floats, bool]:
    """Those of limits that bind, and whether they are the only ones that fit the plans."""
    cost, load_kw = programme.cost, programme.load_kw()
    noise = _NOISE * (np.abs(prices := quote.prices(cost)).mean() or 1.0)
    binding = congestion.where_binding(cost, quote.congestion, load_kw)
    binding[np.abs(binding) < noise] = 0
    if not (programme.is_convex and binding.any()):
        return binding, programme.is_convex

    def more_regret(less: Floats) -> float:
        return programme.regret(replace(quote, congestion=binding - less)) - regret

    def is_pinned(part: Floats) -> bool:
        own = replace(quote, congestion=part)
        discount = part - congestion.discounted(cost, own).congestion
        return congestion.are_unique(cost, own, load_kw, more_regret(discount))

    regret = programme.regret(replace(quote, congestion=binding))
    # Load shifts freely among slots of one price, so their prices can only fall together.
    levels = np.unique(np.round(prices / (10 * noise))[binding != 0], return_inverse=True)[1]
    trials = np.full(binding.shape, -1)
    trials[binding != 0] = levels % _MOST_TRIALS
    parts = (binding * (trials == trial) for trial in range(trials.max() + 1))
    loose = [part for part in parts if not is_pinned(part)]
    is_unique = not loose and is_pinned(binding)
    for part in loose:  # a solver prices a limit that is just met, though no home wants more
        if more_regret(part) <= noise * cost.slot_hours:
            binding -= part
    return binding, is_unique
