"""Flexible loads: an exact amount of energy, at any power up to a maximum, within a window."""

from typing import TYPE_CHECKING

import numpy as np

from flexhive.agents.devices.base import (
    Devices,
    Tariff,
    charge_at_once,
    charge_cheaply,
    clip,
    compare_plans,
    share,
    slots_from,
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
    aim_kw, limit_kw = np.empty(len(price)), np.empty(len(price))
    for job in range(len(rows)):
        row = rows[job]
        first, stop = span(row)
        reach = row.max_kw / penalty
        if reach == 0 or row.closes <= row.opens:
            continue
        low, high = np.inf, -np.inf
        for slot in slots_from(first, stop):
            aim_kw[slot] = plan_kw[job, slot] - reach * price[slot]
            limit_kw[slot] = row.max_kw * share(row.opens, row.closes, np.int64(slot))
            low, high = min(low, -aim_kw[slot]), max(high, limit_kw[slot] - aim_kw[slot])
        shift_kw = min(max(reach * value[job], low), high)
        for _ in range(MOST_STEPS):
            excess, slope = -energy[job], 0
            for slot in slots_from(first, stop):
                power_kw = clip(aim_kw[slot] + shift_kw, limit_kw[slot])
                plan_kw[job, slot] = power_kw
                excess += power_kw
                slope += power_kw == aim_kw[slot] + shift_kw
            if abs(excess) <= TOLERANCE * row.max_kw * (stop - first):
                break
            next_kw, low, high = refine(shift_kw, excess, slope, low, high)
            if next_kw == shift_kw:
                break
            shift_kw = next_kw
        value[job] = shift_kw / reach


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
