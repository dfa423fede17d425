"""What a home's meter charges for its net load, and the surcharges that go with that, in kernels.

Within the home's limits, each slot costs

    φ(net) = fee · max(−net, 0) + upper_fee · max(net − block, 0)

and each billing period a rate times a level z, which is at least the prior peak and the load in all
its slots. At a given z the slots are apart, with cap = min(highest, z):

    φ*(s) = lowest · min(s + fee, 0) + min(block, cap) · clip(s, 0, upper_fee)
            + cap · max(s − upper_fee, 0)

The period's conjugate is the highest Σ φ*(s) − rate · z over z. There the slots that z holds down
press on it with the rate, unless z rests on the prior peak, a block or a limit.
"""

from typing import Any, NamedTuple

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.compiled import inner
from flexhive.devices.kernels import slots_from


class Meters(NamedTuple):
    """Each has a row for each home with a meter, but for the last three."""

    homes: Ints  # its place in the batch
    fixed_kw: Floats  # with the devices that take no steps
    lowest_kw: Floats
    highest_kw: Floats
    fee: Floats
    surcharge: Floats
    heard: Floats  # the price that the surcharge was found at
    peak_rate: Floats  # the peak's price over the length of a slot
    floors_kw: Floats  # the least level of each period
    spans: Ints  # period × (first slot, stop)
    block_kw: Floats  # of each slot
    upper_fee: Floats


# The scratch space: a record for each slot, and one for each period in which the peak has a price.
_FIELDS = "net before price fee lowest highest tried start goal give low high base upper block cap"
SLOT = np.dtype([(name, "<f8") for name in _FIELDS.split()])
PERIOD = np.dtype(
    [(name, "<f8") for name in ("rate", "floor", "level")]
    # A lock is the side from which Newton's step keeps the pressure on the level at the rate, or 0.
    + [(name, "<i8") for name in ("first", "stop", "is_free", "lock")]
)


@inner
def set_out(meters: Meters, place: int, weight: float, work: Any, periods: Any) -> None:
    """The terms of one home, at a weight on its own cost."""
    for slot in range(len(work)):
        own = work[slot]
        own.fee = max(weight * meters.fee[place, slot], 0.0)
        own.upper, own.block = weight * meters.upper_fee[slot], meters.block_kw[slot]
        own.lowest, own.highest = meters.lowest_kw[place, slot], meters.highest_kw[place, slot]
        own.cap = own.highest
    for number in range(len(periods)):
        period = periods[number]
        period.rate, period.floor = (
            weight * meters.peak_rate[place],
            meters.floors_kw[place, number],
        )
        period.first, period.stop = meters.spans[number, 0], meters.spans[number, 1]
        if period.rate == 0:
            period.stop = period.first


@inner
def surcharge_for(
    free_kw: float, give: float, fee: float, lowest_kw: float, highest_kw: float, softness: float
) -> float:
    """The s at which a meter with no upper block chooses a load of `free_kw` − give · s."""
    if free_kw > highest_kw:
        return (free_kw - highest_kw) / (give + softness)
    if free_kw + fee * give < lowest_kw:
        return (free_kw - lowest_kw) / (give + softness)
    return min(max(free_kw / give, -fee), 0.0)


@inner
def export_premium(fee: float, net_kw: float) -> float:
    """What a negative fee adds to the price of a home that exports."""
    return -fee if fee < 0 and net_kw < 0 else 0.0


@inner
def stretch(surcharge: float, fee: float, upper: float) -> tuple[float, float]:
    """The surcharges at which the meter holds the same load as at this one: a piece of φ*."""
    if surcharge > upper:
        return upper, np.inf
    if 0 < surcharge < upper:
        return 0.0, upper
    if surcharge < -fee:
        return -np.inf, -fee
    return (-fee, 0.0) if -fee < surcharge < 0 else (surcharge, surcharge)


@inner
def pressure(own: Any, surcharge: float, level_kw: float, side: int) -> float:
    """What a slot would gain from a higher level, for a `side` of 1, or lose by a lower, for −1."""
    if level_kw > own.highest or (level_kw == own.highest and side > 0):
        return 0.0
    in_upper_block = level_kw > own.block or (level_kw == own.block and side > 0)
    return max(surcharge - (own.upper if in_upper_block else 0.0), 0.0)


@inner
def find_level(work: Any, period: Any, give: float) -> tuple[float, float, bool]:
    """The level that the meter chooses, if each load falls by `give` for a unit of surcharge.

    With a `give` of 0, each slot has its own. Also returns by how much the slots' pressure there
    is above the rate, and whether the level lies between kinks. The pressure falls as the level
    rises, and is convex between kinks, so Newton's method from below ends on the root.
    """
    level_kw, held_before = period.floor, -1
    while True:
        excess, stiffness, held, kink_kw = -period.rate, 0.0, 0, np.inf
        for slot in slots_from(period.first, period.stop):
            own = work[slot]
            own_give = give if give > 0 else own.give
            pressed = pressure(own, own.tried + (own.net - level_kw) / own_give, level_kw, 1)
            if pressed > 0:
                excess, stiffness, held = excess + pressed, stiffness + 1 / own_give, held + 1
                is_ahead = own.upper > 0 and own.block > level_kw
                kink_kw = min(kink_kw, own.highest, own.block if is_ahead else np.inf)
        if excess <= 0 or held == held_before or (stiffness == 0 and kink_kw == np.inf):
            return level_kw, excess, held_before > 0
        root_kw = level_kw + excess / stiffness if stiffness > 0 else np.inf
        level_kw, held_before = min(root_kw, kink_kw), held if root_kw < kink_kw else -1


@inner
def admit(work: Any, periods: Any) -> None:
    """Bring the surcharges `tried` to where the conjugate is finite, and cap at its best levels."""
    for number in range(len(periods)):
        period = periods[number]
        period.level, excess, _ = find_level(work, period, np.inf)
        for slot in slots_from(period.first, period.stop):
            own = work[slot]
            own.cap = min(own.highest, period.level)
            if excess > 0:  # nothing else would stop the level
                own.tried -= pressure(own, own.tried, period.level, 1) * (
                    excess / (excess + period.rate)
                )
    for slot in range(len(work)):
        own = work[slot]
        tried = own.tried if own.cap < np.inf else min(own.tried, own.upper)
        own.tried = tried if own.lowest > -np.inf else max(tried, -own.fee)


@inner
def take_own_slope(work: Any, periods: Any) -> None:
    """Set `tried` to a slope of the meter's cost at the loads `before`."""
    for slot in range(len(work)):
        own = work[slot]
        own.tried = -own.fee if own.before < 0 else own.upper if own.before > own.block else 0.0
    for number in range(len(periods)):
        period, top = periods[number], -1
        peak_kw = period.floor
        for slot in range(period.first, period.stop):
            if work[slot].before > peak_kw:
                peak_kw, top = work[slot].before, slot
        if top >= 0:
            work[top].tried += period.rate


def add_regret_terms(
    meters: Meters, net_kw: Floats, weight: float, prices: Floats, regret: Floats
) -> None:
    """For each home: to its price its surcharge, and to its regret φ(net) + φ*(s) − s·net."""
    scratch = np.zeros(net_kw.shape[1], SLOT), np.zeros(len(meters.spans), PERIOD)
    _add_regret_terms(meters, net_kw, weight, prices, regret, *scratch)


@inner
def _add_regret_terms(
    meters: Meters,
    net_kw: Floats,
    weight: float,
    prices: Floats,
    regret: Floats,
    work: Any,
    periods: Any,
) -> None:
    for place in range(len(meters.homes)):
        home = meters.homes[place]
        set_out(meters, place, weight, work, periods)
        for slot in range(len(work)):
            work[slot].net, work[slot].tried = net_kw[place, slot], meters.surcharge[place, slot]
        admit(work, periods)
        for slot in range(len(work)):
            own = work[slot]
            if own.tried > own.upper:
                regret[home] += (own.tried - own.upper) * own.cap
            elif own.tried < -own.fee:
                regret[home] += (own.tried + own.fee) * own.lowest
            if own.upper > 0:
                regret[home] += min(max(own.tried, 0.0), own.upper) * min(own.block, own.cap)
                regret[home] += own.upper * max(own.net - own.block, 0.0)
            regret[home] += own.fee * max(-own.net, 0.0) - own.tried * own.net
            premium = export_premium(weight * meters.fee[place, slot], own.net)
            prices[home, slot] += own.tried + premium
        for number in range(len(periods)):
            period = periods[number]
            peak_kw = period.floor
            for slot in slots_from(period.first, period.stop):
                peak_kw = max(peak_kw, work[slot].net)
            regret[home] += period.rate * (peak_kw - period.level)
