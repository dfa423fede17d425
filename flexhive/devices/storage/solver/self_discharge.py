"""Storage units that lose a share of their charge in each slot.

Their levels count from empty. Each slot gets a floor of its own: the lowest level from which the
reserve and the request can still be served as far as the charger allows. Solvers that hold those
floors need not trace a request back through a long window, which rounding would spoil.
"""

from typing import NamedTuple

import numpy as np

from flexhive.arrays import Floats, Ints, Row, Rows
from flexhive.compiled import inner, kernel
from flexhive.devices.kernels import share, span
from flexhive.devices.leaking_store import Store

# The scratch space: a record for each slot. `keep` is the share of the level that outlasts the
# slot, and `takes` the most that it can store. From the level `goal`, the request is met with no
# more charging.
LEAK = np.dtype([(name, "<f8") for name in ("keep", "takes", "fullest", "floor", "goal")])

_TIGHT = 1e-10  # a floor within this share of the fullest level leaves no choice
_NOISE = 1e-13  # of the capacity


class Leaking(NamedTuple):
    traced: Rows
    store: Store


@kernel
def trace(row: Row, leak: Rows) -> None:
    """Fill in the scratch space for one unit."""
    first, stop = span(row)
    level = row.initial
    for slot in range(first, stop):
        own, part = leak[slot], share(row.opens, row.closes, slot)
        own.keep = row.keep if part == 1 else row.keep**part
        own.takes = row.charge_kw * row.efficiency * part
        level = own.fullest = min(own.keep * level + own.takes, row.ceiling)
    needed = goal = row.final
    for slot in range(stop - 1, first - 1, -1):
        own, needed = leak[slot], max(needed, row.floor)
        own.floor = own.fullest if needed >= own.fullest * (1 - _TIGHT) else needed
        own.goal = min(goal, row.ceiling)
        needed, goal = (own.floor - own.takes) / own.keep, own.goal / own.keep


@inner
def state(row: Row, leak: Leaking) -> None:
    """The unit as a leaking store, but for its offers and its drift."""
    trace(row, leak.traced)
    for slot in range(*span(row)):
        own, traced = leak.store.slots[slot], leak.traced[slot]
        own.keep, own.floor, own.ceiling = traced.keep, traced.floor, row.ceiling


@kernel
def complete_plans(limits: Rows, leak: Rows, first: int, plan_kw: Floats) -> None:
    for unit in range(len(limits)):
        if limits[unit].keep < 1:
            _complete(limits[unit], leak, first, plan_kw[unit])


@kernel
def baseline_cells(limits: Rows, leak: Rows) -> tuple[Ints, Ints, Floats]:
    """The row, slot and power wherever a unit that leaks charges with no coordination."""
    most = 0
    for unit in range(len(limits)):
        first, stop = span(limits[unit])
        most += (stop - first) * (limits[unit].keep < 1)
    row_of, slot_of, kw = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    plan_kw, count = np.zeros(len(leak)), 0
    for unit in range(len(limits)):
        if limits[unit].keep < 1:
            _complete(limits[unit], leak, 0, plan_kw)
            for slot in range(*span(limits[unit])):
                row_of[count], slot_of[count], kw[count] = unit, slot, plan_kw[slot]
                count += plan_kw[slot] != 0
    return row_of[:count], slot_of[:count], kw[:count]


@kernel
def level_after(row: Row, plan_kw: Floats, slots: int) -> float:
    (first, stop), level = span(row), row.initial
    for slot in range(first, min(stop, slots)):
        level *= row.keep ** share(row.opens, row.closes, slot)
        level += _stored(row, plan_kw[slot])
    return level


@kernel
def _stored(row: Row, power_kw: float) -> float:
    return min(power_kw * row.efficiency, power_kw / row.efficiency)


@kernel
def _complete(row: Row, leak: Rows, first: int, plan_kw: Floats) -> None:
    """Charge towards the goal from a slot on. Earlier slots change only where a bound needs it."""
    trace(row, leak)
    level = row.initial
    for slot in range(*span(row)):
        own = leak[slot]
        level *= own.keep
        wanted = _stored(row, plan_kw[slot]) if slot < first else max(own.goal - level, 0.0)
        stored = min(max(wanted, own.floor - level), own.takes, row.ceiling - level)
        if abs(stored) < _NOISE * row.ceiling:
            stored = 0.0
        plan_kw[slot] = max(stored / row.efficiency, stored * row.efficiency)
        level += stored
