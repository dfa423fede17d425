"""The best plan of any store that leaks: a battery that loses charge, a house or a hot-water tank.

    level[t] = keep[t] · level[t − 1] + drift[t] + what is taken of the slot's offers

The level stays between a floor and a ceiling, and each unit of it outside a range of comfort costs
`pull`. An offer is a way to hold more, such as to heat or to discharge less. Its marginal cost
rises evenly from `first` to `last` in a proximal step, and is flat for a cheapest plan.

A taper bounds what is taken of a slot's second offer by taper_top − taper_slope · level[t].

It is a dynamic programme on the marginal cost of ending a slot at each level, which is a rising
piecewise-linear curve. A leak stretches the curve, an offer is added to it sideways, bounds cut it,
and comfort puts steps in it. Going back, the marginal value of the level changes only where a
bound or a step holds the level, and each offer is taken as far as it costs less than that value.
"""

from typing import NamedTuple

import numpy as np

from flexhive.arrays import Floats, Row, Rows
from flexhive.compiled import inner
from flexhive.devices.kernels import Response, add_response, clip, slots_from

_GIVEN = "keep drift floor ceiling low high taper_top taper_slope level"
# Each `at_` is the marginal value that holds the level there. The taper binds above `knee`.
_FOUND = "least most knee at_floor at_ceiling at_low at_high at_knee"
_SLOT = np.dtype([(name, "<f8") for name in f"{_GIVEN} {_FOUND}".split()])
# `place` is the level at which a flat offer begins, and `taken` the share of it in the plan.
_OFFER = np.dtype([(name, "<f8") for name in ("size", "first", "last", "place", "taken")])
_CORNERS_PER_SLOT = 10
_NEGLIGIBLE = 1e-15  # of the level: the ends of the curve that leak away to this are dropped
_TIED = 1e-11  # of a cost
_MOST_WEIGHT = 1e14


class Store(NamedTuple):
    """The scratch space for one store at a time."""

    slots: Rows
    offers: Rows  # two for each slot
    levels: Floats  # the corners of the curve, which goes on straight down and up from its ends
    values: Floats


def new_store(slots: int) -> Store:
    corners = (np.zeros(_CORNERS_PER_SLOT * slots + 1) for _ in range(2))
    return Store(np.zeros(slots, _SLOT), np.zeros(2 * slots, _OFFER), *corners)


@inner
def set_ramp(offer: Row, rate: float, aim_kw: float, most_kw: float) -> None:
    """For a step: a power of clip(aim + rate · value), each kW of which adds `rate` to the level.

    With a negative rate the offer is to run less, so the drift must count on the highest power.
    """
    per_rate = 1 / rate
    idle, full = -aim_kw * per_rate, (most_kw - aim_kw) * per_rate
    offer.size, offer.first, offer.last = abs(rate) * most_kw, min(idle, full), max(idle, full)


@inner
def set_flat(offer: Row, rate: float, price: float, most_kw: float) -> None:
    """The same for a cheapest plan. At a price of zero, it does not run."""
    offer.size, offer.first = abs(rate) * most_kw, (price if price != 0 else 1e-200) / rate
    offer.last = offer.first


@inner
def planned_kw(offer: Row, rate: float, most_kw: float) -> float:
    return most_kw * (offer.taken if rate > 0 else 1 - offer.taken)


@inner
def solve(store: Store, first: int, stop: int, initial: float, pull: float, tapers: bool) -> None:
    """Fill in what is taken of each offer. A bound that is out of reach is missed by the least."""
    slots, offers, levels, values = store
    start, end, levels[0] = 0, 1, initial
    for slot in slots_from(first, stop):
        own = slots[slot]
        end = _leak(levels, values, start, end, own.keep, own.drift)
        for offer in slots_from(2 * slot, 2 * slot + 2):
            if offers[offer].size > 0:
                end = _add_offer(levels, values, end, offers[offer])
        if tapers:
            end = _taper(levels, values, end, own, offers[2 * np.int64(slot) + 1])
        start, end = _cut(levels, values, end, own)
        if pull > 0:
            own.at_low, end = _add_step(levels, values, start, end, own.low, pull, 0.0)
            own.at_high, end = _add_step(levels, values, start, end, own.high, 0.0, pull)

    value, level = 0.0, _across(values, levels, start, end, 0.0)[1]
    scale = pull  # of what was added to the value, and whose rounding it may hold
    for slot in range(stop - 1, first - 1, -1):
        # Going back magnifies rounding, so take the level afresh wherever it is clearly held.
        own, tied = slots[np.uint64(slot)], _TIED * (abs(value) + scale)
        if pull > 0:
            level = own.high if value - pull + tied < own.at_high < value - tied else level
            value = min(max(own.at_high, value - pull), value)
            level = own.low if value + tied < own.at_low < value + pull - tied else level
            value = min(max(own.at_low, value), value + pull)
        level = own.least if value < own.at_floor - tied else max(level, own.least)
        level = own.most if value > own.at_ceiling + tied else min(level, own.most)
        value = min(max(value, own.at_floor), own.at_ceiling)
        more = offers[np.uint64(2 * slot + 1)]
        if tapers and (value > own.at_knee + _TIED * (abs(value) + scale) or level > own.knee):
            taken = clip(own.taper_top - own.taper_slope * level, more.size)
            more.taken, level, slope = taken / more.size, level - taken, own.taper_slope
            scale = max(scale, abs(value))
            value = max((value + slope * _marginal(more, taken)) / (1 + slope), own.at_knee)
        else:
            level -= _take(more, value, level, scale)
        level -= _take(offers[np.uint64(2 * slot)], value, level, scale)
        value, level = value * own.keep, (level - own.drift) * (1 / own.keep)


@inner
def respond(
    store: Store, first: int, stop: int, near: float, pull: float, reach: float, into: Response
) -> None:
    """What is stored between two moments at which the level is held is fixed.

    Each slot needs its `level`, and in `into.free` its rate, or 0 if its power is at a bound.
    """
    weight = 1.0
    for slot in range(first, stop):
        own = store.slots[slot]
        weight = min(weight / own.keep, _MOST_WEIGHT)
        into.free[slot] *= weight
        room = min(own.level - own.floor, own.ceiling - own.level)
        if pull > 0:
            room = min(room, abs(own.level - own.low), abs(own.level - own.high))
        if room <= near:
            add_response(into, first, slot + 1, reach, 1.0)
            first, weight = slot + 1, 1.0
    add_response(into, first, stop, reach, 0.0)


@inner
def _leak(levels: Floats, values: Floats, start: int, end: int, keep: float, drift: float) -> int:
    """Also moves the corners to the front. Returns their number."""
    left, right, one = np.uint64(start), np.uint64(end - 1), np.uint64(1)
    width = _NEGLIGIBLE * (abs(levels[left]) + abs(levels[right]) + abs(drift))
    while left < right and keep * (levels[left + one] - levels[left]) <= width:
        left += one
    while left < right and keep * (levels[right] - levels[right - one]) <= width:
        right -= one
    growth, corner = 1 / keep if left < right else 0.0, 0
    while left <= right:
        levels[np.uint64(corner)] = keep * levels[left] + drift
        values[np.uint64(corner)] = growth * values[left]
        left, corner = left + one, corner + 1
    return corner


@inner
def _across(xs: Floats, ys: Floats, start: int, end: int, x: float) -> tuple[int, float]:
    """The first corner that is not before x, and the curve's y at x."""
    corner = start
    while corner < end and xs[np.uint64(corner)] < x:
        corner += 1
    return corner, _before(xs, ys, start, end, corner, x)


@inner
def _before(xs: Floats, ys: Floats, start: int, end: int, corner: int, x: float) -> float:
    """The curve's y at an x that lies between a corner and the one before it."""
    left, right = np.uint64(max(corner - 1, start)), np.uint64(min(corner, end - 1))
    if left == right:
        return ys[left]
    # From the nearer corner, since a leak can put the other very far off.
    near = left if x - xs[left] < xs[right] - x else right
    return ys[near] + (ys[right] - ys[left]) * ((x - xs[near]) / (xs[right] - xs[left]))


@inner
def _add_offer(levels: Floats, values: Floats, end: int, offer: Row) -> int:
    size, first, last, high = offer.size, offer.first, offer.last, end
    while high > 0 and values[np.uint64(high - 1)] >= last:
        old, new, high = np.uint64(high - 1), np.uint64(high + 1), high - 1
        levels[new], values[new] = levels[old] + size, values[old]
    top = offer.place = _before(values, levels, 0, end, high, last)
    low = high
    if last > first:
        slope = size / (last - first)
        while low > 0 and values[np.uint64(low - 1)] >= first:
            old, new, low = np.uint64(low - 1), np.uint64(low), low - 1
            levels[new], values[new] = levels[old] + slope * (values[old] - first), values[old]
        offer.place = _before(values, levels, 0, end, low, first)
    levels[np.uint64(high + 1)], values[np.uint64(high + 1)] = top + size, last
    levels[np.uint64(low)], values[np.uint64(low)] = offer.place, first
    return end + 2


@inner
def _marginal(offer: Row, taken: float) -> float:
    return offer.first + (offer.last - offer.first) * (taken / offer.size)


@inner
def _taper(levels: Floats, values: Floats, end: int, own: Row, offer: Row) -> int:
    """Bend the curve just after an offer was added to it.

    Past the knee, a higher level needs more to be held before the slot, and less of the offer.
    """
    own.knee = own.at_knee = np.inf
    top, slope, knee, last_excess = own.taper_top, own.taper_slope, 0, 0.0
    if slope == 0 or offer.size == 0:
        return end
    while knee < end:
        excess = _taken_at(offer, levels[knee], values[knee]) + slope * levels[knee] - top
        if excess > 0:
            break
        knee, last_excess = knee + 1, excess
    if knee == end:
        return end
    before, part = max(knee - 1, 0), last_excess / (last_excess - excess)
    own.knee = levels[before] + part * (levels[knee] - levels[before])
    own.at_knee = values[before] + part * (values[knee] - values[before])
    for corner in range(end - 1, knee - 1, -1):
        held = levels[corner] - _taken_at(offer, levels[corner], values[corner])
        level = levels[corner + 2] = max((held + top) / (1 + slope), own.knee)
        values[corner + 2] = (1 + slope) * values[corner] - slope * _marginal(offer, level - held)
    levels[knee] = levels[knee + 1] = own.knee
    steeper = own.at_knee - _marginal(offer, top - slope * own.knee)
    values[knee], values[knee + 1] = own.at_knee, own.at_knee + slope * max(steeper, 0.0)
    return end + 2


@inner
def _taken_at(offer: Row, level: float, value: float) -> float:
    """At a point of the curve to which it was the last to be added."""
    if offer.last > offer.first:
        return offer.size * clip((value - offer.first) / (offer.last - offer.first), 1.0)
    return clip(level - offer.place, offer.size)


@inner
def _cut(levels: Floats, values: Floats, end: int, own: Row) -> tuple[int, int]:
    """To the slot's bounds. Returns the corners that are left."""
    start, own.at_floor, own.at_ceiling = 0, -np.inf, np.inf
    own.least, own.most = levels[0], levels[np.uint64(end - 1)]
    if own.least < own.floor:
        above, own.at_floor = _across(levels, values, 0, end, own.floor)
        start, own.least = above - 1, min(own.floor, own.most)
        levels[np.uint64(start)], values[np.uint64(start)] = own.least, own.at_floor
    if own.most > own.ceiling:
        above = end - 1
        while above > start and levels[np.uint64(above - 1)] >= own.ceiling:
            above -= 1
        own.at_ceiling = _before(levels, values, start, end, above, own.ceiling)
        end, own.most = above + 1, max(own.ceiling, own.least)
        levels[np.uint64(above)], values[np.uint64(above)] = own.most, own.at_ceiling
    return start, end


@inner
def _add_step(
    levels: Floats, values: Floats, start: int, end: int, level: float, down: float, up: float
) -> tuple[float, int]:
    """Lower the curve below a level, and lift it above. Returns the value there, and the end."""
    above, value = _across(levels, values, start, end, level)
    added = 2 * (start < above < end)
    for corner in range(end - 1, above - 1, -1):
        levels[corner + added], values[corner + added] = levels[corner], values[corner] + up
    for corner in slots_from(start, above):
        values[corner] -= down
    if not added:
        return -np.inf if above == start else np.inf, end
    levels[above], values[above] = level, value - down
    levels[above + 1], values[above + 1] = level, value + up
    return value, end + added


@inner
def _take(offer: Row, value: float, level: float, scale: float) -> float:
    if offer.size == 0:
        offer.taken = 0.0
    elif offer.last > offer.first:
        offer.taken = clip((value - offer.first) / (offer.last - offer.first), 1.0)
    elif abs(value - offer.first) > _TIED * (abs(value) + scale):
        offer.taken = 1.0 if value > offer.first else 0.0
    else:
        offer.taken = clip((level - offer.place) / offer.size, 1.0)
    return offer.taken * offer.size
