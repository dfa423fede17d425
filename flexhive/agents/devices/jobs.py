"""Flexible loads: an exact amount of energy, at any power up to a maximum, within a window."""

from typing import TYPE_CHECKING

import numpy as np

from flexhive.agents.devices.base import (
    Devices,
    Tariff,
    charge_at_once,
    charge_cheaply,
    compare_plans,
    fill_limits,
    span,
)
from flexhive.agents.devices.roots import MOST_STEPS, TOLERANCE, refine
from flexhive.arrays import Flags, Floats, Ints, Rows
from flexhive.compiled import kernel

if TYPE_CHECKING:
    from flexhive.agents.devices.statement import Statement


class Jobs(Devices):
    table = "jobs"

    def __init__(self, rows: Rows, slots: int, slot_hours: float) -> None:
        super().__init__(rows, slots, slot_hours)
        most = rows["max_kw"] * (rows["closes"] - rows["opens"])
        self._energy = np.minimum(rows["energy_kwh"] / slot_hours, most)
        self.plan_kw = self.uncoordinated_kw()

    def uncoordinated_kw(self) -> Floats:
        plan_kw = np.zeros(self.plan_kw.shape)
        _run_at_once(self.rows, self._energy, plan_kw)
        return plan_kw

    def range_kw(self) -> Floats:
        return self.rows["max_kw"]

    def step(self, price: Floats, penalty: float) -> None:
        _step(self.rows, self._energy, price, penalty, self.value_per_kwh, self.plan_kw)

    def regret(self, tariff: Tariff, restart: Flags) -> Floats:
        return self.slot_hours * self._against_cheapest(tariff, switch=False)

    def take_cheapest(self, tariff: Tariff) -> None:
        self._against_cheapest(tariff, switch=True)

    def statement(self, lean_kw: Floats) -> "Statement":
        from flexhive.agents.devices.statement import job_statement

        return job_statement(self._energy, self.presence() * self.rows["max_kw"][:, None])

    def _against_cheapest(self, tariff: Tariff, switch: bool) -> Floats:
        price, order = tariff.price, tariff.cheapest_first
        return _regret(self.rows, self._energy, price, order, switch, self.plan_kw)


@kernel
def _run_at_once(rows: Rows, energy: Floats, plan_kw: Floats) -> None:
    for job in range(len(rows)):
        charge_at_once(rows[job], rows[job].max_kw, energy[job], plan_kw[job])


@kernel
def _step(
    rows: Rows, energy: Floats, price: Floats, penalty: float, value: Floats, plan_kw: Floats
) -> None:
    """The step is the plan, moved against the price, then shifted and clipped to fit."""
    limit_kw = np.empty(len(price))
    for job in range(len(rows)):
        row = rows[job]
        first, stop = span(row)
        reach = row.max_kw / penalty
        if reach == 0 or row.closes <= row.opens:
            continue
        limits = limit_kw[first:stop]
        fill_limits(limits, first, row.opens, row.closes, row.max_kw)
        aim_kw, prices = plan_kw[job, first:stop], price[first:stop]
        for slot in range(len(aim_kw)):
            aim_kw[slot] -= reach * prices[slot]
        shift_kw = _find_shift(aim_kw, limits, row.max_kw, energy[job], reach * value[job])
        for slot in range(len(aim_kw)):
            aim_kw[slot] = min(max(aim_kw[slot] + shift_kw, 0.0), limits[slot])
        value[job] = shift_kw / reach


@kernel
def _find_shift(
    aim_kw: Floats, limit_kw: Floats, max_kw: float, energy: float, guess_kw: float
) -> float:
    low, high = np.inf, -np.inf
    for slot in range(len(aim_kw)):
        low, high = min(low, -aim_kw[slot]), max(high, limit_kw[slot] - aim_kw[slot])
    shift_kw = min(max(guess_kw, low), high)
    for _ in range(MOST_STEPS):
        excess, slope = -energy, 0.0
        for slot in range(len(aim_kw)):
            power_kw = aim_kw[slot] + shift_kw
            excess += min(max(power_kw, 0.0), limit_kw[slot])
            slope += 1.0 if (power_kw >= 0) & (power_kw <= limit_kw[slot]) else 0.0
        if abs(excess) <= TOLERANCE * max_kw * len(aim_kw):
            break
        last_kw = shift_kw
        shift_kw, low, high = refine(shift_kw, excess, slope, low, high)
        if shift_kw == last_kw:
            break
    return shift_kw


@kernel
def _regret(
    rows: Rows, energy: Floats, price: Floats, order: Ints, switch: bool, plan_kw: Floats
) -> Floats:
    regret, best_kw = np.empty(len(rows)), np.empty(len(price))
    for job in range(len(rows)):
        row = rows[job]
        charge_cheaply(row, row.max_kw, energy[job], energy[job], price, order, best_kw)
        regret[job] = compare_plans(row, price, 0.0, plan_kw[job], best_kw, switch)
    return regret
