"""One unit at a time as a leaking store: its step and cheapest plan. Levels count from empty."""

from typing import Any, NamedTuple

import numpy as np

from flexhive.arrays import Flags, Floats, Ints, Row, Rows
from flexhive.compiled import inner, kernel
from flexhive.devices import leaking_store
from flexhive.devices.kernels import Plans, Response, Signal, share, span
from flexhive.devices.leaking_store import Store
from flexhive.devices.storage.solver.step import begin_step, forbid_burning, keep_ways, trade

OFF_KW = 1e-9  # less is rounding
_TOUCHING = 1e-9  # of the range of power


class Site(NamedTuple):
    """What bounds the units' slots, and scratch space for one unit."""

    open_share: Floats  # series × slot
    surplus_kw: Floats  # home × slot: the generation less the fixed load
    work: Rows
    store: Store


@inner
def set_out(row: Row, site: Site) -> None:
    """Each slot's limits. A floor that is out of reach is lowered to what is in reach."""
    (first, stop), fullest = span(row), row.initial
    for slot in range(first, stop):
        own, stated, part = (
            site.work[slot],
            site.store.slots[slot],
            share(row.opens, row.closes, slot),
        )
        own.charge_limit = row.charge_kw * min(part, site.open_share[row.open_share, slot])
        if row.solar_only:
            own.charge_limit = min(own.charge_limit, max(site.surplus_kw[row.home, slot], 0.0))
        own.discharge_limit = row.discharge_kw * share(
            row.discharge_opens, row.discharge_closes, slot
        )
        if row.load_only:
            used_kw = max(-site.surplus_kw[row.home, slot], 0.0)
            own.discharge_limit = min(own.discharge_limit, used_kw)
        own.least_charge = own.least_discharge = 0.0
        stated.keep = row.keep if part == 1 else row.keep**part
        stated.taper_top = row.efficiency * part * row.taper_top_kw
        stated.taper_slope = row.efficiency * part * row.taper_slope
        fullest = stated.keep * fullest
        fullest += row.efficiency * most_kw(row, own, stated, fullest)
        stated.floor = min(max(row.floor, row.final) if slot == stop - 1 else row.floor, fullest)
        stated.ceiling = row.ceiling


@inner
def most_kw(row: Row, own: Row, stated: Row, level: float) -> float:
    """The most that a slot can charge, from the level that the leak has left."""
    tapered = (stated.taper_top - stated.taper_slope * level) / (1 + stated.taper_slope)
    return max(min(own.charge_limit, min(tapered, row.ceiling - level) / row.efficiency), 0.0)


@inner
def least_kw(row: Row, slot: int, way: float) -> float:
    if way < 0:
        return row.least_kw * share(row.discharge_opens, row.discharge_closes, slot)
    return row.least_kw * share(row.opens, row.closes, slot)


@inner
def last_on(row: Row, plan_kw: Floats) -> int:
    """The slot in which a plan finishes, if that may have less than the least power; or −1."""
    first, stop = span(row)
    for slot in range(stop - 1, first - 1, -1):
        if abs(plan_kw[slot]) > OFF_KW:
            return slot if slot >= row.finishes_from else -1
    return -1


@inner
def keep_pattern(row: Row, work: Rows, plan_kw: Floats) -> None:
    """Stay on and off, each way, in the slots in which a plan is."""
    last = last_on(row, plan_kw)
    for slot in range(*span(row)):
        own, power_kw = work[slot], plan_kw[slot]
        low_kw = min(least_kw(row, slot, power_kw), abs(power_kw)) * (slot != last)
        own.charge_limit *= power_kw > OFF_KW
        own.discharge_limit *= power_kw < -OFF_KW
        own.least_charge = min(low_kw, own.charge_limit)
        own.least_discharge = min(low_kw, own.discharge_limit)


@inner
def stored(row: Row, power_kw: float) -> float:
    return min(power_kw * row.efficiency, power_kw / row.efficiency)


@inner
def one_way(row: Row, work: Rows, plan_kw: Floats) -> None:
    """The plan that reaches the solution's levels with one direction in each slot."""
    for slot in range(*span(row)):
        own = work[slot]
        plan_kw[slot] = own.charge - own.discharge
        if own.charge > 0 and own.discharge > 0:
            gain = own.charge * row.efficiency - own.discharge / row.efficiency
            plan_kw[slot] = max(gain / row.efficiency, gain * row.efficiency)


@kernel
def project(row: Row, site: Site, plan_kw: Floats) -> None:
    """Onto the limits that are set out. It is compiled once, for all that call it."""
    for slot in range(*span(row)):
        site.work[slot].aim = site.work[slot].worn_aim = plan_kw[slot]
    trade(row, site.work, site.store, 0.0, False)
    one_way(row, site.work, plan_kw)


@inner
def _step(units: Any, unit: int, signal: Signal, reach: float) -> None:
    row, work, (_, _, _, from_kw, plan_kw) = units.limits[unit], units.site.work, units.plans
    if row.closes <= row.opens:
        return
    begin_step(row, work, from_kw[unit], signal, reach)
    set_out(row, units.site)
    if not units.is_loose[unit]:
        keep_pattern(row, work, from_kw[unit])
    keep_ways(units, unit, work, signal)
    while True:
        trade(row, work, units.site.store, reach * row.wear * signal.wear_weight, False)
        if not forbid_burning(row, work, from_kw, units.ways, unit):
            break
        units.has_ways[unit] = True
    one_way(row, work, plan_kw[unit])


@inner
def _respond(units: Any, unit: int, signal: Signal, reach: float, response: Response) -> None:
    row, site, plan_kw = units.limits[unit], units.site, units.plans.plan_kw[unit]
    (first, stop), level, near = span(row), row.initial, _TOUCHING * row.range_kw
    set_out(row, site)
    if not units.is_loose[unit]:
        keep_pattern(row, site.work, units.plans.from_kw[unit])
    for slot in range(first, stop):
        own, stated, power_kw = site.work[slot], site.store.slots[slot], plan_kw[slot]
        level *= stated.keep
        tapered = (stated.taper_top - stated.taper_slope * level) / (1 + stated.taper_slope)
        charges = (
            own.least_charge + near
            < power_kw
            < min(own.charge_limit, tapered / row.efficiency) - near
        )
        gives = own.least_discharge + near < -power_kw < own.discharge_limit - near
        response.free[slot] = row.efficiency * charges + gives / row.efficiency
        level = stated.level = level + stored(row, power_kw)
    leaking_store.respond(site.store, first, stop, near, 0.0, reach, response)


class Compiled(NamedTuple):
    plans: Plans
    limits: Rows
    ways: Any  # as for other storage
    has_ways: Flags
    is_loose: Flags  # it may run at any power
    site: Site

    step, respond = _step, _respond  # type: ignore[misc]


@kernel
def against_cheapest(
    limits: Rows,
    site: Site,
    is_loose: Flags,
    prices: Floats,
    facing: Ints,
    wears: tuple[float, Floats],
    switch: bool,
    plan_kw: Floats,
) -> Floats:
    """Each plan's regret per hour, against one that may charge and discharge at once."""
    regret, (weight, extra_wear) = np.zeros(len(limits)), wears
    for unit in range(len(limits)):
        row, work, plan = limits[unit], site.work, plan_kw[unit]
        if facing[unit] < 0 or row.closes <= row.opens:
            continue
        set_out(row, site)
        if not is_loose[unit]:
            keep_pattern(row, work, plan)
        for slot in range(*span(row)):
            work[slot].aim = prices[facing[unit], slot]
            work[slot].worn_aim = weight * (row.wear + extra_wear[slot]) - work[slot].aim
        trade(row, work, site.store, 0.0, True)
        for slot in range(*span(row)):
            own = work[slot]
            regret[unit] += own.aim * (max(plan[slot], 0.0) - own.charge)
            regret[unit] += own.worn_aim * (max(-plan[slot], 0.0) - own.discharge)
        if switch:
            one_way(row, work, plan)
    return regret


@kernel
def tabulate(limits: Rows, site: Site, is_loose: Flags, plan_kw: Floats, table: Floats) -> None:
    """For other solvers, as (most in, most out, least in, least out, keep, floor) × unit × slot."""
    for unit in range(len(limits)):
        set_out(limits[unit], site)
        if not is_loose[unit]:
            keep_pattern(limits[unit], site.work, plan_kw[unit])
        for slot in range(*span(limits[unit])):
            own, stated = site.work[slot], site.store.slots[slot]
            table[0, unit, slot], table[1, unit, slot] = own.charge_limit, own.discharge_limit
            table[2, unit, slot], table[3, unit, slot] = own.least_charge, own.least_discharge
            table[4, unit, slot], table[5, unit, slot] = stated.keep, stated.floor
