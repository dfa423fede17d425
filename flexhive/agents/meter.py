"""The step of a home whose devices are tied together at its meter, in a compiled loop of its own.

The meter charges φ(net), as `meter_cost` has it. The home adds a surcharge s to each slot's price,
lets each device step alone, and looks for the s at which the net load is one that the meter would
choose too:

    net(s) ∈ ∂φ*(s)

That s maximises the dual of the home's step, which is concave and piecewise quadratic. A damped
semismooth Newton method with a line search finds it in a few trials, also where the limits leave
no room and the dual is nearly flat.

Where the peak has a price, each Newton step first finds the level that it aims at. The line search
takes that for a limit, which never makes the dual seem to rise by more than it does.

A negative fee makes φ concave. A step then takes φ's tangent at the plan that it starts from, which
is never too low, so the step cannot make things worse.
"""

from typing import Any, NamedTuple

import numpy as np

from flexhive.agents.meter_cost import (
    PERIOD,
    SLOT,
    Meters,
    admit,
    export_premium,
    find_level,
    pressure,
    set_out,
    stretch,
    surcharge_for,
    take_own_slope,
)
from flexhive.arrays import Floats, Ints
from flexhive.compiled import for_each, inner
from flexhive.devices.kernels import (
    Plans,
    Response,
    Signal,
    clip,
    refine,
    respond,
    slots_from,
    square,
    step,
)

HELD_KW = 1e-7
_STILL_KW = HELD_KW / 10
_LEAST_FEE_KW = 1e-3
_SLOPPINESS = 0.01  # a step may miss the meter's choice by this share of how far it moves the load
_MOST_TRIALS = 400  # of a surcharge, in one step
_MOST_TIES = 64
_MOST_STOPS = 6  # slots at which a kink of φ* may stop Newton's step, which goes on without them
# Added to each slot's response, as a share of the most responsive device's, for the devices that
# will leave their bounds. It shrinks with each step that was not too long.
_FIRST_DAMPING, _DAMPING_FACTOR, _LEAST_DAMPING = 0.03, 0.1, 1e-11
_LEVEL_ENOUGH = 0.5  # a line search ends at this share of the slope that it began with
# In the first trials it may end past the top, which is quicker but can go in circles.
_BOLD_TRIALS, _LATER_OVERSHOOT = 6, 1e-6
_NARROWEST, _LEAST_PIVOT = 1e-12, 1e-14  # of a line search's bracket, and of Newton's system


class Walk(NamedTuple):
    """Steps at one price, each longer than the last, until the plans stand still."""

    weight: float  # of the home's own cost
    softness: float  # if above 0, an overload is allowed at a price of overload / softness
    penalty: float
    least_penalty: float
    most_steps: int


class _Search(NamedTuple):
    damping: float
    first_slope: float  # of the dual, at the start of the Newton step at hand
    part: float  # of that step, which is being tried
    low: float  # the best part lies between these
    high: float


_Plans = tuple[Plans, ...]  # of each family


@inner
def _step_own(family: Any, home: int, signal: Signal, penalty: float) -> None:
    firsts, range_kw = family.plans.firsts, family.plans.range_kw
    for device in range(firsts[home], firsts[home + 1]):
        if range_kw[device] > 0:
            step(family, device, signal, range_kw[device] / penalty)


@inner
def _respond_own(family: Any, home: int, signal: Signal, penalty: float, into: Response) -> None:
    firsts, range_kw = family.plans.firsts, family.plans.range_kw
    for device in range(firsts[home], firsts[home + 1]):
        if range_kw[device] > 0:
            respond(family, device, signal, range_kw[device] / penalty, into)


_step_all, _respond_all = for_each(_step_own), for_each(_respond_own)


def step_homes(
    families: tuple[Any, ...], meters: Meters, chosen: Ints, prices: Floats, walk: Walk
) -> None:
    """`prices` has one row, or one for each meter."""
    slots, periods = prices.shape[1], np.zeros(len(meters.spans), PERIOD)
    ties = len(periods) + min(_MOST_TIES, 4 * slots)  # the first are the periods' locks
    spans, count = np.empty((ties, 2), np.int64), np.zeros(1, np.int64)
    response = Response(np.empty(slots), np.empty((ties, slots)), spans, count, np.empty(slots))
    scratch = np.zeros(slots, SLOT), periods, np.empty(slots), response, np.empty((ties, ties + 1))
    plans = tuple(each.plans for each in families)
    _step_homes(families, plans, meters, chosen, prices, walk, scratch)


@inner
def _step_homes(
    families: Any,
    plans: _Plans,
    meters: Meters,
    chosen: Ints,
    prices: Floats,
    walk: Walk,
    scratch: Any,
) -> None:
    """It is one function, since each that takes `families` needs seconds to compile."""
    work, periods, price, response, system = scratch
    for place in chosen:
        home, penalty = meters.homes[place], walk.penalty
        heard = prices[place if len(prices) > 1 else 0]
        for _ in range(walk.most_steps):
            reach = _begin(plans, meters, place, heard, walk.weight, work, periods) / penalty
            search, is_met = _Search(_FIRST_DAMPING, 0.0, 1.0, 0.0, 1.0), False
            for trial in range(_MOST_TRIALS):
                _begin_trial(work, price, response, len(periods))
                signal = Signal(price, walk.weight, price[:0], trial > 0)
                _step_all(families, (home, signal, penalty))
                _add_up(plans, home, meters.fixed_kw[place], work)
                is_met = _is_met(work, periods, reach, walk.softness)
                if is_met or reach == 0:
                    break
                _respond_all(families, (home, signal, penalty, response))
                search = _next_trial(
                    work, periods, response, search, trial, reach, walk.softness, system
                )
            if not is_met and walk.softness == 0 and _overload_kw(work) > HELD_KW:
                _go_back(plans, home)  # to where it was within its limits
                break
            for slot in range(len(work)):
                meters.surcharge[place, slot] = work[slot].tried
                meters.heard[place, slot] = heard[slot]
            if walk.most_steps == 1 or (walk.softness > 0 and _overload_kw(work) <= _STILL_KW):
                break
            if _moved_kw(plans, home) <= HELD_KW * walk.penalty / penalty:
                break
            penalty = max(penalty / 2, walk.least_penalty)


@inner
def _begin(
    plans: _Plans, meters: Meters, place: int, heard: Floats, weight: float, work: Any, periods: Any
) -> float:
    """Set out a step from the plans at hand. Returns the widest range of the home's devices."""
    home, widest_kw = meters.homes[place], 0.0
    for slot in range(len(work)):
        work[slot].before = meters.fixed_kw[place, slot]
    for firsts, range_kw, _, from_kw, plan_kw in plans:
        for device in slots_from(firsts[home], firsts[home + 1]):
            widest_kw = max(widest_kw, range_kw[device])
            for slot in range(len(work)):
                from_kw[device, slot] = plan_kw[device, slot]
                work[slot].before += plan_kw[device, slot]
    set_out(meters, place, weight, work, periods)
    for slot in range(len(work)):
        own, last = work[slot], meters.surcharge[place, slot]
        own.price = heard[slot] + export_premium(weight * meters.fee[place, slot], own.before)
        # Where the meter held the load, the devices will need the same price as last time.
        low, high = stretch(last, own.fee, own.upper)
        own.tried = min(max(last + (meters.heard[place, slot] - heard[slot]), low), high)
    admit(work, periods)
    if widest_kw == 0:  # no trial could tell
        take_own_slope(work, periods)
    return widest_kw


@inner
def _begin_trial(work: Any, price: Floats, response: Response, locks: int) -> None:
    response.used[0] = locks
    for slot in range(len(work)):
        price[slot], response.give[slot] = work[slot].price + work[slot].tried, 0.0


@inner
def _add_up(plans: _Plans, home: int, fixed_kw: Floats, work: Any) -> None:
    for slot in range(len(work)):
        work[slot].net = fixed_kw[slot]
    for firsts, _, _, _, plan_kw in plans:
        for device in slots_from(firsts[home], firsts[home + 1]):
            for slot in range(len(work)):
                work[slot].net += plan_kw[device, slot]


@inner
def _next_trial(
    work: Any,
    periods: Any,
    response: Response,
    search: _Search,
    trial: int,
    reach: float,
    softness: float,
    system: Floats,
) -> _Search:
    """Go on along the last Newton step until the dual is about level, and then take the next."""
    damping, first_slope, part, low, high = search
    slope = _slope(work, softness) if first_slope > 0 else 0.0
    too_short = slope > _LEVEL_ENOUGH * first_slope and part < 1
    too_long = slope < -(_LEVEL_ENOUGH if trial < _BOLD_TRIALS else _LATER_OVERSHOOT) * first_slope
    if (too_long or too_short) and high - low > _NARROWEST * high:
        bend = _bend(work, response, len(periods), softness)
        part, low, high = refine(part, -slope, bend, low, high)
    else:
        if first_slope > 0 and part == 1:
            damping = max(damping * _DAMPING_FACTOR, _LEAST_DAMPING)
        _aim(work, periods, response, damping * reach, softness, system)
        first_slope, part, low, high = max(_slope(work, softness), 0.0), 1.0, 0.0, 1.0
    for slot in range(len(work)):
        own = work[slot]
        own.tried = own.goal if part == 1 else own.start + part * (own.goal - own.start)
    return _Search(damping, first_slope, part, low, high)


@inner
def _moved_kw(plans: _Plans, home: int) -> float:
    moved_kw = 0.0
    for firsts, _, _, from_kw, plan_kw in plans:
        for device in range(firsts[home], firsts[home + 1]):
            for slot in range(plan_kw.shape[1]):
                moved_kw = max(moved_kw, abs(plan_kw[device, slot] - from_kw[device, slot]))
    return moved_kw


@inner
def _go_back(plans: _Plans, home: int) -> None:
    for firsts, _, _, from_kw, plan_kw in plans:
        for device in range(firsts[home], firsts[home + 1]):
            for slot in range(plan_kw.shape[1]):
                plan_kw[device, slot] = from_kw[device, slot]


@inner
def _overload_kw(work: Any) -> float:
    overload_kw = 0.0
    for slot in range(len(work)):
        own = work[slot]
        overload_kw = max(overload_kw, own.net - own.highest, own.lowest - own.net)
    return overload_kw


@inner
def _is_met(work: Any, periods: Any, reach: float, softness: float) -> bool:
    """A long step need not be exact, but it must be within the limits."""
    mismatch_kw = moved_kw = 0.0
    for slot in range(len(work)):
        own = work[slot]
        # Any give tells whether the meter is met, but with a tiny one a whole fee would not show.
        own.give = max(reach, _LEAST_FEE_KW / own.fee) if own.fee > 0 else reach
        own.give = max(own.give, _LEAST_FEE_KW / own.upper) if own.upper > 0 else own.give
        own.high = own.highest
    for number in range(len(periods) if reach > 0 else 0):
        period = periods[number]
        for slot in slots_from(period.first, period.stop):
            work[slot].give = max(work[slot].give, _LEAST_FEE_KW / period.rate)
        level_kw = find_level(work, period, 0.0)[0]
        for slot in slots_from(period.first, period.stop):
            work[slot].high = min(work[slot].highest, level_kw)
    for slot in range(len(work)):
        own = work[slot]
        free_kw = own.net + own.tried * own.give
        wanted_kw = max(free_kw, min(free_kw + own.fee * own.give, 0.0))
        wanted_kw = min(wanted_kw, max(free_kw - own.upper * own.give, own.block))
        chosen_kw = min(max(wanted_kw, own.lowest), own.high)
        mismatch_kw = max(mismatch_kw, abs(own.net - softness * own.tried - chosen_kw))
        moved_kw = max(moved_kw, abs(own.net - own.before))
    near = mismatch_kw <= max(_STILL_KW, _SLOPPINESS * moved_kw)
    return near and (softness > 0 or _overload_kw(work) <= HELD_KW)


@inner
def _slope(work: Any, softness: float) -> float:
    """Of the dual along the way from `start` to `goal`, with φ* taken along its chord."""
    slope = 0.0
    for slot in range(len(work)):
        own = work[slot]
        way = own.goal - own.start
        if way != 0:
            above = max(own.goal, own.upper) - max(own.start, own.upper)
            below = min(own.goal, -own.fee) - min(own.start, -own.fee)
            held_kw = own.cap * (above / way) if above != 0 else 0.0
            if own.upper > 0:
                between = clip(own.goal, own.upper) - clip(own.start, own.upper)
                held_kw += min(own.block, own.cap) * (between / way)
            held_kw += own.lowest * (below / way) if below != 0 else 0.0
            slope += (own.net - held_kw - softness * own.tried) * way
    return slope


@inner
def _bend(work: Any, response: Response, locks: int, softness: float) -> float:
    """How fast that slope falls."""
    bend = 0.0
    for slot in range(len(work)):
        bend += (response.give[slot] + softness) * square(work[slot].goal - work[slot].start)
    for tie in range(locks, response.used[0]):
        along = 0.0
        for slot in slots_from(response.spans[tie, 0], response.spans[tie, 1]):
            along += response.ties[tie, slot] * (work[slot].goal - work[slot].start)
        bend -= along * along
    return bend


@inner
def _aim(
    work: Any, periods: Any, response: Response, damping: float, softness: float, system: Floats
) -> None:
    """Set the `goal` of Newton's step.

    Each slot is first solved alone, which picks its piece of φ*. Then the slots in which the meter
    holds the load move together, with the ties, as far as all of them stay on their pieces.
    """
    for slot in range(len(work)):
        work[slot].start, work[slot].give = (
            work[slot].tried,
            response.give[slot] + damping + softness,
        )
    for number in range(len(periods)):
        period = periods[number]
        period.level, _, is_free = find_level(work, period, 0.0)
        period.is_free = period.lock = int(is_free)
        for slot in slots_from(period.first, period.stop):
            work[slot].cap = min(work[slot].highest, period.level)
    for slot in range(len(work)):
        own, give = work[slot], response.give[slot] + damping
        free_kw, upper = own.net + give * own.tried, own.upper if own.block <= own.cap else 0.0
        if upper > 0 and own.block < free_kw <= own.cap + upper * give:
            own.goal = min((free_kw - own.block) / give, upper)
        else:
            own.goal = surcharge_for(free_kw, give, own.fee, own.lowest, own.cap, softness)
        own.base = own.goal
        own.low, own.high = stretch(own.goal, own.fee, upper)
    ties, spans, count, pull = response.ties, response.spans, response.used[0], response.free
    for _ in range(_MOST_STOPS if count else 0):
        _solve_ties(work, periods, response, system)
        for slot in range(len(work)):
            pull[slot] = 0.0
        for tie in range(count):
            for slot in slots_from(spans[tie, 0], spans[tie, 1]):
                pull[slot] += ties[tie, slot] * system[tie, count]
        part, stopped = 1.0, -1
        for slot in range(len(work)):
            own = work[slot]
            way = own.base + pull[slot] / own.give - own.goal if own.low < own.high else 0.0
            pull[slot], room = way, (own.high if way > 0 else own.low) - own.goal
            if abs(way) * part > abs(room):
                part, stopped = room / way, slot
        part, locked, side = _until_a_level_moves(work, periods, pull, part)
        for slot in range(len(work)):
            own = work[slot]
            own.goal = min(max(own.goal + part * pull[slot], own.low), own.high)
        if locked >= 0 and periods[locked].lock == 0:
            periods[locked].lock = side
            continue
        if stopped < 0 or locked >= 0:
            break
        own = work[stopped]
        own.goal = own.base = own.low = own.high = own.high if pull[stopped] > 0 else own.low


@inner
def _until_a_level_moves(
    work: Any, periods: Any, ways: Floats, part: float
) -> tuple[float, int, int]:
    """How much of a move leaves all levels on their kinks. Also which would leave, and how."""
    locked, locked_side = -1, 0
    for number in range(len(periods)):
        period = periods[number]
        for side in (1, -1):
            if period.is_free or side == period.lock or (side < 0 and period.level == period.floor):
                continue
            room, way = period.rate, 0.0
            for slot in slots_from(period.first, period.stop):
                pressed = pressure(work[slot], work[slot].goal, period.level, side)
                room, way = room - pressed, way + (ways[slot] if pressed > 0 else 0.0)
            if side * way * part > max(side * room, 0.0):
                part, locked, locked_side = max(room / way, 0.0), number, side
    return part, locked, locked_side


@inner
def _lock(work: Any, period: Any, response: Response, tie: int) -> float:
    """Make a tie that keeps the pressure on a level at its rate. Returns what `base` is over it."""
    stop, excess, count = period.stop if period.lock else period.first, -period.rate, 0
    for slot in slots_from(period.first, stop):
        own = work[slot]
        pressed = pressure(own, own.goal, period.level, period.lock)
        moves = pressed > 0 and own.low < own.high
        response.ties[tie, slot] = 1.0 if moves else 0.0
        excess, count = excess + pressed + (own.base - own.goal if moves else 0.0), count + moves
    response.spans[tie, 0], response.spans[tie, 1] = period.first, stop if count else period.first
    return excess if count else 0.0


@inner
def _solve_ties(work: Any, periods: Any, response: Response, system: Floats) -> None:
    """Woodbury's identity: solve (I − Uᵀ·D⁻¹·U)·z = Uᵀ·(base − start), into the last column.

    U has a column for each tie, and D⁻¹ is 1 / give in the slots that move, and else 0. A lock is
    a constraint, so it has no part in I, and its pivot is negative.
    """
    ties, spans, count, locks = response.ties, response.spans, response.used[0], len(periods)
    for tie in range(locks):
        system[tie, count] = _lock(work, periods[tie], response, tie)
    for tie in range(locks, count):
        along = 0.0
        for slot in slots_from(spans[tie, 0], spans[tie, 1]):
            along += ties[tie, slot] * (work[slot].base - work[slot].start)
        system[tie, count] = along
    for tie in range(count):
        for other in range(tie, count):
            entry = 1.0 if other == tie >= locks else 0.0
            first, stop = max(spans[tie, 0], spans[other, 0]), min(spans[tie, 1], spans[other, 1])
            for slot in slots_from(first, stop):
                if work[slot].low < work[slot].high:
                    entry -= ties[tie, slot] * ties[other, slot] / work[slot].give
            system[tie, other] = entry
    for tie in range(count):  # the matrix is symmetric, so its upper half is enough
        if tie >= locks or system[tie, tie] == 0:
            system[tie, tie] = max(system[tie, tie], _LEAST_PIVOT)
        for other in range(tie + 1, count):
            factor = system[tie, other] / system[tie, tie]
            for column in range(other, count + 1):
                system[other, column] -= factor * system[tie, column]
    for tie in range(count - 1, -1, -1):
        for other in range(tie + 1, count):
            system[tie, count] -= system[tie, other] * system[other, count]
        system[tie, count] /= system[tie, tie]
