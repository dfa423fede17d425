"""A storage unit's cheapest plan at fixed prices.

A unit stored costs η · (price − wear) by discharging less, and price / η by charging.

Start from discharging in every slot. Each slot then offers two ways to hold more energy: to
discharge less, and to charge. Keep the open offers sorted by their cost per unit stored. The floor
forces the cheapest to be taken, and the ceiling rules the dearest out. A unit that leaks is
solved as a `leaking_store`.
"""

import numpy as np

from flexhive.arrays import Floats, Ints, Row, Rows
from flexhive.compiled import kernel
from flexhive.devices.kernels import charge_cheaply, compare_plans, share, span
from flexhive.devices.leaking_store import planned_kw, set_flat, solve
from flexhive.devices.storage.solver.self_discharge import Leaking, state

_NOISE = 1e-12


@kernel
def cheapest_regret(
    limits: Rows,
    prices: Floats,
    orders: Ints,
    facing: Ints,
    switch: bool,
    plan_kw: Floats,
    extra_wear: Floats | None = None,
    leak: Leaking | None = None,
) -> Floats:
    """Each plan's regret; NaN where the cheapest would charge and discharge in one slot."""
    slots = prices.shape[1]
    regret, best_kw = np.zeros(len(limits)), np.empty(slots)
    offers, queue = np.empty((3, 2 * slots)), np.empty(2 * slots, np.int64)
    for unit in range(len(limits)):
        if facing[unit] < 0:
            continue
        row, price, order = limits[unit], prices[facing[unit]], orders[facing[unit]]
        found = True
        if leak is not None and row.keep < 1:
            found = _trade_leaking(row, price, extra_wear, best_kw, leak)
        elif row.discharge_kw == 0:
            least, most = row.final / row.efficiency, row.ceiling / row.efficiency
            charge_cheaply(row, row.charge_kw, least, most, price, order, best_kw)
        else:
            found = _trade_cheaply(row, price, extra_wear, offers, queue, best_kw)
        if not found:
            regret[unit] = np.nan
            continue
        regret[unit] = _compare(row, price, extra_wear, plan_kw[unit], best_kw, switch)
    return regret


@kernel
def settle_regret(
    limits: Rows,
    units: Ints,
    prices: Floats,
    extra_wear: Floats | None,
    best_kw: Floats,
    plan_kw: Floats,
    regret: Floats,
) -> None:
    """Fill in the regret of some units, whose cheapest plans were found another way."""
    for place, unit in enumerate(units):
        row, price, plan = limits[unit], prices[place], plan_kw[unit]
        regret[unit] = _compare(row, price, extra_wear, plan, best_kw[place], False)


@kernel
def _compare(
    row: Row, price: Floats, extra_wear: Floats | None, plan: Floats, best: Floats, switch: bool
) -> float:
    regret = compare_plans(row, price, row.wear, plan, best, switch)
    if extra_wear is not None:
        for slot in range(*span(row)):
            regret += extra_wear[slot] * (min(best[slot], 0.0) - min(plan[slot], 0.0))
    return regret


@kernel
def _trade_leaking(
    row: Row, price: Floats, extra_wear: Floats | None, best_kw: Floats, leak: Leaking
) -> bool:
    (first, stop), offers, loss = span(row), leak.store.offers, 1 / row.efficiency
    state(row, leak)
    for slot in range(first, stop):
        wear = row.wear if extra_wear is None else row.wear + extra_wear[slot]
        out_kw = row.discharge_kw * share(row.discharge_opens, row.discharge_closes, slot)
        in_kw = row.charge_kw * share(row.opens, row.closes, slot)
        set_flat(offers[2 * slot], -loss, wear - price[slot], out_kw)
        set_flat(offers[2 * slot + 1], row.efficiency, price[slot], in_kw)
        leak.store.slots[slot].drift = -offers[2 * slot].size
    solve(leak.store, first, stop, row.initial, 0.0, False)
    for slot in range(first, stop):
        less, more = offers[2 * slot], offers[2 * slot + 1]
        given, stored = planned_kw(less, -loss, less.size), more.taken * more.size
        if min(given, stored) > _NOISE and less.first > more.first:
            return False
        best_kw[slot] = max((stored - given) * loss, (stored - given) * row.efficiency)
    return True


@kernel
def _trade_cheaply(
    row: Row, price: Floats, extra_wear: Floats | None, offers: Floats, queue: Ints, best_kw: Floats
) -> bool:
    # Offer 2·slot is to discharge less, and offer 2·slot + 1 to charge.
    cost, left, taken = offers[0], offers[1], offers[2]
    first, stop = span(row)
    loss = 1 / row.efficiency
    front = back = 0
    lowest = highest = 0.0
    for slot in range(first, stop):
        floor = row.final if slot == stop - 1 else row.floor
        gives = row.discharge_kw * loss * share(row.discharge_opens, row.discharge_closes, slot)
        takes = row.charge_kw * row.efficiency * share(row.opens, row.closes, slot)
        cost[2 * slot] = (price[slot] - row.wear) * row.efficiency
        if extra_wear is not None:
            cost[2 * slot] -= extra_wear[slot] * row.efficiency
        cost[2 * slot + 1] = price[slot] * loss
        left[2 * slot], left[2 * slot + 1] = gives, takes
        taken[2 * slot], taken[2 * slot + 1] = -gives, 0.0
        for offer in (2 * slot, 2 * slot + 1):
            # Among equals, not discharging comes first, so that nothing cycles for no gain.
            place, own = back, cost[offer]
            while place > front:
                other = cost[queue[place - 1]]
                if not (other > own or (other == own and offer % 2 == 0)):
                    break
                queue[place] = queue[place - 1]
                place -= 1
            queue[place] = offer
            back += 1
        lowest, highest = lowest - gives, highest + takes
        while highest > row.ceiling and front < back:
            dearest = queue[back - 1]
            if left[dearest] > highest - row.ceiling:
                left[dearest] -= highest - row.ceiling
                highest = row.ceiling
            else:
                highest, back = highest - left[dearest], back - 1
        while lowest < floor and front < back:
            cheapest = queue[front]
            if left[cheapest] > floor - lowest:
                left[cheapest] -= floor - lowest
                taken[cheapest] += floor - lowest
                lowest = floor
            else:
                taken[cheapest] += left[cheapest]
                lowest, front = lowest + left[cheapest], front + 1
    for offer in queue[front:back]:
        if cost[offer] < 0 or (cost[offer] == 0 and offer % 2 == 0):
            taken[offer] += left[offer]
    for slot in range(first, stop):
        given, stored = -taken[2 * slot], taken[2 * slot + 1]
        if min(given, stored) > _NOISE and cost[2 * slot] > cost[2 * slot + 1]:
            return False
        net = stored - given
        best_kw[slot] = net * loss if net > 0 else net * row.efficiency
    return True
