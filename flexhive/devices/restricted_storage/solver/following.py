"""Plans that follow a rule through the slots: charging at once, or a plan as far as it can be."""

import numpy as np

from flexhive.arrays import Flags, Floats, Ints, Row, Rows
from flexhive.compiled import kernel
from flexhive.devices.kernels import span
from flexhive.devices.restricted_storage.solver.slots import (
    OFF_KW,
    Site,
    last_on,
    least_kw,
    most_kw,
    project,
    set_out,
    stored,
)


@kernel
def complete_plans(limits: Rows, site: Site, first: int, plan_kw: Floats) -> None:
    for unit in range(len(limits)):
        # A car with a least power may have finished in the slots that it would keep.
        _complete(limits[unit], site, first * (limits[unit].least_kw == 0), plan_kw[unit])


@kernel
def baseline_cells(limits: Rows, site: Site) -> tuple[Ints, Ints, Floats]:
    most = 0
    for unit in range(len(limits)):
        first, stop = span(limits[unit])
        most += max(stop - first, 0)
    row_of, slot_of, kw = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    plan_kw, count = np.zeros(len(site.work)), 0
    for unit in range(len(limits)):
        _complete(limits[unit], site, 0, plan_kw)
        for slot in range(*span(limits[unit])):
            row_of[count], slot_of[count], kw[count] = unit, slot, plan_kw[slot]
            count += plan_kw[slot] != 0
    return row_of[:count], slot_of[:count], kw[:count]


@kernel
def _complete(row: Row, site: Site, begun: int, plan_kw: Floats) -> None:
    """From a slot on, charge until what is held will meet the request."""
    (first, stop), level, goal = span(row), row.initial, max(row.final, row.floor)
    set_out(row, site)
    for slot in range(stop - 1, first - 1, -1):
        site.work[slot].pin = min(goal, row.ceiling)
        goal = min(goal, row.ceiling) / site.store.slots[slot].keep
    for slot in range(first, stop):
        own, stated = site.work[slot], site.store.slots[slot]
        level *= stated.keep
        if slot >= begun:
            power_kw = min((own.pin - level) / row.efficiency, most_kw(row, own, stated, level))
            plan_kw[slot] = power_kw if power_kw > OFF_KW else 0.0
        level += stored(row, plan_kw[slot])
    if begun > first or row.keep < 1:
        project(row, site, plan_kw)


@kernel
def carry_out(
    limits: Rows, site: Site, chosen: Flags, most_out_kw: Floats, plan_kw: Floats
) -> Floats:
    """Cut the chosen plans to the real limits. Returns the level after the last slot."""
    levels, slots = np.empty(len(limits)), most_out_kw.shape[1]
    for unit in range(len(limits)):
        row, plan = limits[unit], plan_kw[unit]
        (first, stop), level, last = span(row), row.initial, last_on(row, plan)
        set_out(row, site)
        for slot in range(slots):
            is_there = first <= slot < stop and row.closes > row.opens
            own, stated, power_kw = site.work[slot], site.store.slots[slot], plan[slot]
            level *= stated.keep if is_there else 1.0
            if chosen[unit] and is_there and abs(power_kw) > OFF_KW:
                low_kw, spare = least_kw(row, slot, power_kw), max(level - row.floor, 0.0)
                high_kw = min(own.discharge_limit, most_out_kw[unit, slot], spare * row.efficiency)
                high_kw = most_kw(row, own, stated, level) if power_kw > 0 else high_kw
                size_kw = min(abs(power_kw), high_kw)
                is_done = power_kw > 0 and level + stored(row, size_kw) >= row.final - OFF_KW
                if size_kw < low_kw and not (slot == last and is_done):
                    size_kw = low_kw if high_kw >= low_kw else 0.0
                plan[slot] = size_kw if power_kw > 0 else -size_kw
            elif chosen[unit]:
                plan[slot] = 0.0
            level += stored(row, plan[slot])
        levels[unit] = level
    return levels
