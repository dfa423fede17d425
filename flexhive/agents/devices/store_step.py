"""A store's proximal step.

Given a marginal value for stored energy, each slot's best power is a clipped shift of its aim. The
value is constant between the moments at which the level touches a bound. So find one value for the
whole window; where the level then breaks a bound most, the optimum touches that bound. Pin the
level there and treat the two sides alike.
"""

import numpy as np

from flexhive.agents.devices.base import fill_limits, span
from flexhive.agents.devices.roots import MOST_STEPS, TOLERANCE, refine
from flexhive.arrays import Floats, Ints, Row, Rows
from flexhive.compiled import kernel

# The rows of the scratch array, each with a number for every slot.
_AIM, _CHARGE_LIMIT, _DISCHARGE_LIMIT, _CHARGE, _DISCHARGE, _PIN = range(6)


@kernel
def step_stores(
    limits: Rows, price: Floats, penalty: float, value: Floats, plan_kw: Floats
) -> None:
    work, stops = np.empty((6, len(price))), np.empty(len(price) + 1, np.int64)
    for store in range(len(limits)):
        row = limits[store]
        first, stop = span(row)
        reach = (row.charge_kw + row.discharge_kw) / penalty
        if reach == 0 or row.closes <= row.opens:
            continue
        plan, prices, slots = plan_kw[store, first:stop], price[first:stop], stop - first
        fill_limits(work[_CHARGE_LIMIT, :slots], first, row.opens, row.closes, row.charge_kw)
        fill_limits(
            work[_DISCHARGE_LIMIT, :slots],
            first,
            row.discharge_opens,
            row.discharge_closes,
            row.discharge_kw,
        )
        for slot in range(slots):
            work[_AIM, slot] = plan[slot] - reach * prices[slot]
        shift_kw, wear_kw = reach * value[store], reach * row.wear
        while True:
            shift_kw, lowest_kw = _solve(row, work, stops, slots, wear_kw, shift_kw)
            if lowest_kw >= 0 or not _forbid_burning(row, work, plan):
                break
        for slot in range(slots):
            plan[slot] = work[_CHARGE, slot] - work[_DISCHARGE, slot]
        value[store] = shift_kw / reach


@kernel
def _solve(
    row: Row, work: Floats, stops: Ints, slots: int, wear_kw: float, shift_kw: float
) -> tuple[float, float]:
    """Fill in the charge and discharge. Returns the whole window's shift, and the lowest one."""
    slack = TOLERANCE * (row.charge_kw + row.discharge_kw / row.efficiency) * slots
    whole_kw, lowest_kw = np.nan, np.inf
    first, level, depth = 0, 0.0, 0
    stops[0] = slots
    while depth >= 0:
        stop = stops[depth]
        least, most = row.final, row.ceiling
        if depth > 0:
            least = most = work[_PIN, stop - 1]
        shift_kw = _find_shift(
            work, first, stop, row.efficiency, wear_kw, least - level, most - level, shift_kw, slack
        )
        if np.isnan(whole_kw):
            whole_kw = shift_kw
        worst, worst_slot, running = 4 * slack, -1, level
        for slot in range(first, stop - 1):
            running += (
                work[_CHARGE, slot] * row.efficiency - work[_DISCHARGE, slot] / row.efficiency
            )
            breach = max(running - row.ceiling, row.floor - running)
            if breach > worst:
                worst, worst_slot = breach, slot
                work[_PIN, slot] = row.ceiling if running > row.ceiling else row.floor
        if worst_slot >= 0:
            depth += 1
            stops[depth] = worst_slot + 1
        else:
            first, level, depth, lowest_kw = stop, least, depth - 1, min(lowest_kw, shift_kw)
    return whole_kw, lowest_kw


@kernel
def _find_shift(
    work: Floats,
    first: int,
    stop: int,
    efficiency: float,
    wear_kw: float,
    least: float,
    most: float,
    guess_kw: float,
    slack: float,
) -> float:
    """The shift nearest to zero at which some slots store between `least` and `most`."""
    aim = work[_AIM, first:stop]
    charge, charge_limit = work[_CHARGE, first:stop], work[_CHARGE_LIMIT, first:stop]
    discharge, discharge_limit = work[_DISCHARGE, first:stop], work[_DISCHARGE_LIMIT, first:stop]
    loss = 1 / efficiency
    low, high = 0.0, 0.0
    for slot in range(len(aim)):
        gives = -aim[slot] - wear_kw
        low = min(low, -aim[slot] * loss, (gives - discharge_limit[slot]) * efficiency)
        high = max(high, (charge_limit[slot] - aim[slot]) * loss, gives * efficiency)
    shift_kw = min(max(guess_kw, low), high)
    for _ in range(MOST_STEPS):
        stored, slope = 0.0, 0.0
        for slot in range(len(aim)):
            takes, gives = aim[slot] + shift_kw * efficiency, -aim[slot] - wear_kw - shift_kw * loss
            charge[slot] = min(max(takes, 0.0), charge_limit[slot])
            discharge[slot] = min(max(gives, 0.0), discharge_limit[slot])
            stored += charge[slot] * efficiency - discharge[slot] * loss
            slope += efficiency**2 if (takes > 0) & (takes < charge_limit[slot]) else 0.0
            slope += loss**2 if (gives > 0) & (gives < discharge_limit[slot]) else 0.0
        # Energy has a value only if the least is stored, and a negative one only at the most.
        if shift_kw == 0:
            excess = stored - min(max(stored, least), most)
        else:
            excess = stored - (least if shift_kw > 0 else most)
        if abs(excess) <= slack:
            break
        next_kw, low, high = refine(shift_kw, excess, slope, low, high)
        if least < most and next_kw * shift_kw <= 0 and low < 0 < high:
            next_kw = 0.0
        if next_kw == shift_kw:
            break
        shift_kw = next_kw
    return shift_kw


@kernel
def _forbid_burning(row: Row, work: Floats, last_plan_kw: Floats) -> bool:
    """Give one direction to each slot that both charges and discharges, if there is any.

    That happens when stored energy has a negative value. Keeping the last plan's direction keeps
    that plan feasible, so the step cannot end up worse than standing still.
    """
    burns = False
    for slot in range(len(last_plan_kw)):
        charge_kw, discharge_kw = work[_CHARGE, slot], work[_DISCHARGE, slot]
        if charge_kw > 0 and discharge_kw > 0:
            burns = True
            lean = last_plan_kw[slot]
            if lean == 0:
                lean = charge_kw * row.efficiency - discharge_kw / row.efficiency
            work[_DISCHARGE_LIMIT if lean >= 0 else _CHARGE_LIMIT, slot] = 0.0
    return burns
