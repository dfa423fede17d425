"""Better on/off runs for homes that pay for their peaks or an upper block.

The search for runs knows limits, but not these charges. So it is made under a few caps on the load,
and each home takes the result that costs it least, charges and all.
"""

from collections.abc import Iterator

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Flags, Floats
from flexhive.kit.on_off.plans import switch, take
from flexhive.protocols.admm.messages import Switch
from flexhive.scenario.charges import Charges

_LOWER_KW = 0.05  # the least by which a peak is worth lowering
_NOISE = 1e-7  # of an overload, and of a cost as a share of what 1 kW costs


def switch_runs(homes: Households, question: Switch, moving: Flags) -> Flags:
    """As `switch`."""

    def search(moving: Flags) -> Flags:
        terms = question.price, question.curvature
        return switch(
            homes, *terms, room_kw=question.room_kw, moving=moving, jointly=question.jointly
        )

    if not ((tied := homes.connections) and tied.charges):
        return search(moving)
    start_kw, best_kw, everyone = homes.load_kw(), homes.plans_kw(), np.ones(len(homes), bool)
    best, gains = _standing(homes, question, start_kw), ~everyone
    least_gain = _NOISE * homes.slot_hours * np.abs(question.price).sum()
    for cap_kw in _caps_kw(tied.charges, start_kw[tied.members]):
        with homes.sitting_out(everyone):
            with tied.capped(cap_kw):
                search(everyone)
            more_overload, more_cost = (now := _standing(homes, question, start_kw)) - best
            better = (
                np.where(abs(more_overload) > _NOISE, more_overload, more_cost + least_gain) < 0
            )
            better &= ~tied.overloaded()
            best, gains = np.where(better, now, best), gains | better
            take(homes, best_kw, ~better)
            best_kw = homes.plans_kw()
    take(homes, best_kw, moving)
    return gains


def _caps_kw(charges: Charges, load_kw: Floats) -> Iterator[Floats]:
    """None; then those under which no charge rises, the peak falls, and the upper block empties."""
    peak_kw = np.full(load_kw.shape, np.inf)
    yield peak_kw.copy()
    for (first, stop), own_kw in zip(charges.spans(), charges.peaks_kw(load_kw).T, strict=True):
        peak_kw[:, first:stop] = np.where(charges.peak_price_per_kw > 0, own_kw, np.inf)[:, None]
    block_kw = np.where(charges.upper_fee > 0, charges.block_kw, np.inf)
    yield np.minimum(peak_kw, np.maximum(load_kw, block_kw))
    if len(charges.spans()):
        yield peak_kw - _LOWER_KW
    if charges.upper_fee.any():
        yield np.minimum(peak_kw, block_kw)


def _standing(homes: Households, question: Switch, start_kw: Floats) -> Floats:
    """Each home's overload of the shared limits, as the search weighs it, and its cost."""
    moved_kw, overload = homes.load_kw() - start_kw, np.zeros(len(homes))
    for lowest_kw, highest_kw in question.room_kw:
        over_kw = np.maximum(moved_kw - highest_kw, lowest_kw - moved_kw).clip(0)
        overload += (over_kw * (1 + over_kw)).sum(axis=1)
    per_hour = (question.price + question.curvature / 2 * moved_kw) * moved_kw
    return np.array([overload, homes.slot_hours * per_hour.sum(axis=1) + homes.own_cost()])
