"""Storage's proximal step. With aim = plan − reach · price, efficiency η and shift = reach · value:

    charge = clip(aim + η · shift, 0, limit),   discharge = clip(−aim − wear − shift / η, 0, limit)

Given a marginal value for stored energy, each slot's best power is a clipped shift of its aim. The
value is constant between the moments at which the level touches a bound. So find one value for the
whole window; where the level then breaks a bound most, the optimum touches that bound. Pin the
level there and treat the two sides alike.

A unit that leaks is solved as a `leaking_store`, which is more general and slower.
"""

from typing import Any, NamedTuple

import numpy as np

from flexhive.arrays import Flags, Floats, Ints, Row, Rows
from flexhive.compiled import inner
from flexhive.devices import leaking_store
from flexhive.devices.kernels import (
    MOST_STEPS,
    TOLERANCE,
    Plans,
    Response,
    Signal,
    add_response,
    clip,
    refine,
    share,
    slots_from,
    span,
    square,
)
from flexhive.devices.leaking_store import Store, planned_kw, set_flat, set_ramp
from flexhive.devices.storage.solver.self_discharge import Leaking, state

# The scratch space: a record for each slot. `worn_aim` is the aim as discharging sees it, after the
# slot's extra wear. `pin` is the level that the slot must end on.
_FIELDS = (
    "aim worn_aim charge_limit discharge_limit least_charge least_discharge charge discharge pin"
)
SLOT = np.dtype([(name, "<f8") for name in _FIELDS.split()])
_TOUCHING = 1e-9  # a level within this share of the range of power from a bound is on it
_BREACH = 4  # times the slack of a stretch's end is a breach of a bound


@inner
def _step(units: Any, unit: int, signal: Signal, reach: float) -> None:
    _step_unit(units, unit, signal, reach, units.leak)


@inner
def _step_unit(units: Any, unit: int, signal: Signal, reach: float, leak: Leaking | None) -> None:
    """Numba drops the code for leaks only if `leak` is an argument of its own."""
    row, work, stops, ways = units.limits[unit], units.work, units.stops, units.ways
    _, _, value, from_kw, plan_kw = units.plans
    if row.closes <= row.opens:
        return
    widest_kw = begin_step(row, work, from_kw[unit], signal, reach)
    keep_ways(units, unit, work, signal)
    shift_kw, wear_kw = reach * value[unit], reach * row.wear * signal.wear_weight
    widest_kw = (widest_kw + (row.charge_kw + row.discharge_kw) + wear_kw) / row.efficiency
    while True:
        if leak is not None and row.keep < 1:
            state(row, leak)
            trade(row, work, leak.store, wear_kw, False)
            lowest_kw = -np.inf  # not known
        else:
            shift_kw, lowest_kw = _solve(row, work, stops, wear_kw, widest_kw, shift_kw)
        if lowest_kw >= 0 or not forbid_burning(row, work, from_kw, ways, unit):
            break
        units.has_ways[unit] = True
    for slot in slots_from(*span(row)):
        plan_kw[unit, slot] = work[slot].charge - work[slot].discharge
    value[unit] = shift_kw / reach


@inner
def begin_step(row: Row, work: Rows, from_kw: Floats, signal: Signal, reach: float) -> float:
    """Fill in the aims and limits. Returns the largest aim."""
    widest_kw = 0.0
    for slot in slots_from(*span(row)):
        own, start = work[slot], np.int64(slot)
        own.aim = from_kw[slot] - reach * signal.price[slot]
        own.worn_aim = own.aim
        widest_kw = max(widest_kw, abs(own.aim))
        own.charge_limit = row.charge_kw * share(row.opens, row.closes, start)
        gives = share(row.discharge_opens, row.discharge_closes, start)
        own.discharge_limit = row.discharge_kw * gives
    if len(signal.extra_wear):
        for slot in slots_from(*span(row)):
            work[slot].worn_aim += reach * signal.extra_wear[slot] * signal.wear_weight
            widest_kw = max(widest_kw, work[slot].worn_aim)
    return widest_kw


@inner
def keep_ways(units: Any, unit: int, work: Rows, signal: Signal) -> None:
    """The directions that the last step had to pick, if this one repeats it."""
    if units.has_ways[unit]:
        units.has_ways[unit], ways = signal.repeats, units.ways
        for slot in slots_from(*span(units.limits[unit])):
            ways[unit, slot] *= signal.repeats
            work[slot].charge_limit *= ways[unit, slot] >= 0
            work[slot].discharge_limit *= ways[unit, slot] <= 0


@inner
def _respond(units: Any, unit: int, signal: Signal, reach: float, response: Response) -> None:
    _respond_unit(units.limits[unit], units.plans.plan_kw[unit], reach, response, units.leak)


@inner
def _respond_unit(
    row: Row, plan_kw: Floats, reach: float, response: Response, leak: Leaking | None
) -> None:
    """What is stored between two moments at which the level touches a bound is fixed."""
    (first, stop), level = span(row), row.initial
    near, loss = _TOUCHING * row.range_kw, 1 / row.efficiency
    if leak is not None and row.keep < 1:
        state(row, leak)
    for slot in range(first, stop):
        power_kw, floor = plan_kw[slot], row.final if slot == stop - 1 else row.floor
        most_in_kw = row.charge_kw * share(row.opens, row.closes, slot)
        most_out_kw = row.discharge_kw * share(row.discharge_opens, row.discharge_closes, slot)
        rate = row.efficiency if power_kw > 0 else loss
        response.free[slot] = rate * (power_kw != 0 and -most_out_kw < power_kw < most_in_kw)
        if leak is not None and row.keep < 1:
            own = leak.store.slots[slot]
            level = own.level = own.keep * level + power_kw * rate
            continue
        level += power_kw * rate
        # A unit that only charges stays on its floor until it starts, without being held by it.
        on_floor = level <= floor + near and (row.discharge_kw > 0 or slot == stop - 1)
        if on_floor or level >= row.ceiling - near:
            add_response(response, first, slot + 1, reach, 1.0)
            first = slot + 1
    if leak is not None and row.keep < 1:
        leaking_store.respond(leak.store, first, stop, near, 0.0, reach, response)
    else:
        add_response(response, first, stop, reach, 0.0)


class CompiledStorage(NamedTuple):
    plans: Plans
    limits: Rows
    ways: Any  # unit × slot: 1 where its step may only charge, −1 where it may only discharge
    has_ways: Flags
    work: Rows  # scratch space, as are the rest
    stops: Ints
    leak: Leaking | None  # needed if any unit leaks

    step, respond = _step, _respond  # type: ignore[misc]


@inner
def trade(row: Row, work: Rows, store: Store, wear_kw: float, is_flat: bool) -> None:
    """Fill in the charge and discharge, for a store whose leaks and bounds are stated.

    For a cheapest plan `is_flat`, and the two aims are the prices of charging and discharging.
    """
    (first, stop), offers, loss = span(row), store.offers, 1 / row.efficiency
    for slot in range(first, stop):
        own, stated, less, more = (
            work[slot],
            store.slots[slot],
            offers[2 * slot],
            offers[2 * slot + 1],
        )
        in_kw, out_kw = (
            own.charge_limit - own.least_charge,
            own.discharge_limit - own.least_discharge,
        )
        stated.drift = own.least_charge * row.efficiency - own.discharge_limit * loss
        stated.taper_top -= own.least_charge * row.efficiency
        if is_flat:
            set_flat(less, -loss, own.worn_aim, out_kw)
            set_flat(more, row.efficiency, own.aim, in_kw)
        else:
            set_ramp(less, -loss, -own.worn_aim - wear_kw - own.least_discharge, out_kw)
            set_ramp(more, row.efficiency, own.aim - own.least_charge, in_kw)
    leaking_store.solve(store, first, stop, row.initial, 0.0, True)
    for slot in range(first, stop):
        own, less, more = work[slot], offers[2 * slot], offers[2 * slot + 1]
        in_kw, out_kw = (
            own.charge_limit - own.least_charge,
            own.discharge_limit - own.least_discharge,
        )
        own.discharge = own.least_discharge + planned_kw(less, -loss, out_kw)
        own.charge = own.least_charge + planned_kw(more, row.efficiency, in_kw)
        store.slots[slot].taper_top += own.least_charge * row.efficiency


@inner
def _solve(
    row: Row, work: Rows, stops: Ints, wear_kw: float, widest_kw: float, shift_kw: float
) -> tuple[float, float]:
    """Fill in the charge and discharge. Returns the whole window's shift, and the lowest one."""
    first, stops[0] = span(row)
    efficiency, loss = row.efficiency, 1 / row.efficiency
    slack = TOLERANCE * row.range_kw * loss * (stops[0] - first)
    whole_kw, lowest_kw, level, depth = np.nan, np.inf, 0.0, 0
    shift_kw, final = min(max(shift_kw, -widest_kw), widest_kw), row.final
    while depth >= 0:
        stop = stops[depth]
        least, most = final, row.ceiling
        if depth > 0:
            least = most = work[stop - 1].pin
        # Find the shift nearest to zero at which the level ends between `least` and `most`.
        low, high = -widest_kw, widest_kw
        for _ in range(MOST_STEPS):
            end, slope, breach = _try_shift(row, work, first, stop, level, wear_kw, shift_kw)
            # Energy has a value only at the least level, and a negative one only at the most.
            target = least if shift_kw > 0 else most if shift_kw < 0 else min(max(end, least), most)
            if abs(end - target) <= slack:
                break
            next_kw, low, high = refine(shift_kw, end - target, slope, low, high)
            if least < most and next_kw * shift_kw <= 0 and low < 0 < high:
                next_kw = 0.0
            if next_kw == shift_kw:
                break
            shift_kw = next_kw
        if np.isnan(whole_kw):
            whole_kw = shift_kw
        worst, worst_slot, running = _BREACH * slack, -1, level
        if breach > worst:
            for slot in range(first, stop - 1):
                running += work[slot].charge * efficiency - work[slot].discharge * loss
                breach = max(running - row.ceiling, row.floor - running)
                work[slot].pin = row.ceiling if running > row.ceiling else row.floor
                worst, worst_slot = max(worst, breach), slot if breach > worst else worst_slot
        if worst_slot >= 0:
            depth += 1
            stops[depth] = worst_slot + 1
        else:
            first, level, depth, lowest_kw = stop, least, depth - 1, min(lowest_kw, shift_kw)
    return whole_kw, lowest_kw


@inner
def _try_shift(
    row: Row, work: Rows, first: int, stop: int, level: float, wear_kw: float, shift_kw: float
) -> tuple[float, float, float]:
    """The level after some slots, its slope in the shift, and the worst breach."""
    efficiency, loss = row.efficiency, 1 / row.efficiency
    lift_kw, drop_kw = shift_kw * efficiency, -wear_kw - shift_kw * loss
    lowest = highest = level
    charging = discharging = 0
    for slot in slots_from(first, stop):
        own = work[slot]
        takes, gives = own.aim + lift_kw, drop_kw - own.worn_aim
        charge, discharge = clip(takes, own.charge_limit), clip(gives, own.discharge_limit)
        own.charge, own.discharge = charge, discharge
        level += charge * efficiency - discharge * loss
        lowest, highest = min(lowest, level), max(highest, level)
        charging += charge == takes
        discharging += discharge == gives
    slope = charging * square(efficiency) + discharging * square(loss)
    return level, slope, max(highest - row.ceiling, row.floor - lowest)


@inner
def forbid_burning(row: Row, work: Rows, from_kw: Floats, ways: Any, unit: int) -> bool:
    """Give one direction to each slot that both charges and discharges, if there is any.

    That happens when stored energy has a negative value. Keeping the last plan's direction keeps
    that plan feasible, so the step cannot end up worse than standing still.
    """
    burns = False
    for slot in slots_from(*span(row)):
        own, lean = work[slot], from_kw[unit, slot]
        if own.charge > 0 and own.discharge > 0:
            burns = True
            if lean == 0:
                lean = own.charge * row.efficiency - own.discharge / row.efficiency
            if lean >= 0:
                own.discharge_limit = 0.0
            else:
                own.charge_limit = 0.0
            ways[unit, slot] = 1 if lean >= 0 else -1
    return burns
