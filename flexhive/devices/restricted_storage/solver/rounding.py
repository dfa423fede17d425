"""From a plan at any power to one that is off or at least at the least power.

Slots with too little are switched on or off in turn, so that the energy keeps up with the plan's.
Each car starts that at a random point, so a fleet's errors cancel. Where the home just
stops short of importing or exporting, a slot goes the way that costs it less. The powers of the slots that are
on are then fitted to end at the same state of charge.
"""

import numpy as np

from flexhive.arrays import Flags, Floats, Row, Rows
from flexhive.compiled import kernel
from flexhive.devices.kernels import span
from flexhive.devices.restricted_storage.solver.slots import (
    OFF_KW,
    Site,
    keep_pattern,
    last_on,
    least_kw,
    project,
    set_out,
    stored,
)

_HEADROOM = 2.0  # a slot is switched on at so many times the least, and so can still go down
_ATTEMPTS = 4  # at random; rounding up; with no small discharge; and whatever the home's limits
_NOISE = 1e-10


@kernel
def round_plans(
    limits: Rows,
    site: Site,
    chosen: Flags,
    luck: Floats,
    room: Floats,
    held_kw: Floats,
    plan_kw: Floats,
) -> None:
    """A plan that cannot be rounded becomes `held_kw`.

    `room` has for each unit and slot the kW that it can go down and up, and the price of each.
    """
    tried_kw = np.zeros(plan_kw.shape[1])
    for unit in range(len(limits)):
        row, plan = limits[unit], plan_kw[unit]
        if not chosen[unit] or _obeys(row, plan):
            continue
        found = False
        for attempt in range(_ATTEMPTS):
            set_out(row, site)
            if attempt < _ATTEMPTS - 1:
                _make_fit(row, site.work, plan, room[0, unit], room[1, unit])
            _switch(
                row, site.work, plan, attempt, luck[unit], room[2, unit], room[3, unit], tried_kw
            )
            found = _fit_powers(row, site, plan, tried_kw)
            if found:
                break
        for slot in range(*span(row)):
            plan[slot] = tried_kw[slot] if found else held_kw[unit, slot]


@kernel
def _obeys(row: Row, plan_kw: Floats) -> bool:
    last = last_on(row, plan_kw)
    for slot in range(*span(row)):
        if (
            slot != last
            and OFF_KW < abs(plan_kw[slot]) < least_kw(row, slot, plan_kw[slot]) - OFF_KW
        ):
            return False
    return True


@kernel
def _make_fit(row: Row, work: Rows, plan_kw: Floats, down_kw: Floats, up_kw: Floats) -> None:
    for slot in range(*span(row)):
        own, power_kw = work[slot], plan_kw[slot]
        own.charge_limit = min(own.charge_limit, max(power_kw + max(up_kw[slot], 0.0), 0.0))
        own.discharge_limit = min(
            own.discharge_limit, max(-power_kw - min(down_kw[slot], 0.0), 0.0)
        )


@kernel
def _switch(
    row: Row,
    work: Rows,
    plan_kw: Floats,
    attempt: int,
    luck: float,
    down: Floats,
    up: Floats,
    new_kw: Floats,
) -> None:
    last, lag_kw = last_on(row, plan_kw), 0.0
    for slot in range(*span(row)):
        power_kw = new_kw[slot] = plan_kw[slot]
        way = 1.0 if power_kw > 0 else -1.0
        low_kw = least_kw(row, slot, way)
        high_kw = work[slot].charge_limit if way > 0 else work[slot].discharge_limit
        if slot == last:
            new_kw[slot] = way * min(max(way * (power_kw + lag_kw), 0.0), high_kw)
        elif OFF_KW < abs(power_kw) < low_kw - OFF_KW:
            size_kw = min(_HEADROOM * low_kw, high_kw) if attempt == 0 else low_kw
            is_due = way * (power_kw + lag_kw) > (luck * size_kw if attempt == 0 else 0.0)
            if attempt == 0 and min(down[slot], up[slot]) > 0:
                more, less = (up[slot], down[slot]) if way > 0 else (down[slot], up[slot])
                size_kw, is_due = low_kw, more * (low_kw - abs(power_kw)) < less * abs(power_kw)
            is_on = is_due and high_kw >= low_kw and (way > 0 or attempt < 2)
            new_kw[slot] = way * size_kw if is_on else 0.0
            lag_kw += power_kw - new_kw[slot]


@kernel
def _fit_powers(row: Row, site: Site, plan_kw: Floats, new_kw: Floats) -> bool:
    """Returns whether the state of charge then keeps to its bounds."""
    (first, stop), slots, level = span(row), site.store.slots, row.initial
    for slot in range(first, stop):
        level = level * slots[slot].keep + stored(row, plan_kw[slot])
    end, floor = slots[stop - 1], slots[stop - 1].floor
    end.floor = end.ceiling = min(max(level, floor), row.ceiling)
    keep_pattern(row, site.work, new_kw)
    project(row, site, new_kw)
    end.floor, level, noise = floor, row.initial, _NOISE * (1 + row.ceiling)
    for slot in range(first, stop):
        level = level * slots[slot].keep + stored(row, new_kw[slot])
        if not slots[slot].floor - noise <= level <= row.ceiling + noise:
            return False
    return _obeys(row, new_kw)
