"""Flexible loads: an exact amount of energy, at any power up to a maximum, within a window."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flexhive.agents.devices.base import Continuous, Tariff, at_once, due_kwh
from flexhive.agents.devices.loops import (
    MOST_STEPS,
    TOLERANCE,
    charge_cheaply,
    clip,
    compare_plans,
    refine,
    share,
    slots_from,
    span,
)
from flexhive.agents.devices.stepping import Plans, Response, Signal, add_response
from flexhive.arrays import Floats, Ints, Rows
from flexhive.compiled import inner, kernel
from flexhive.scenario.homes import Homes
from flexhive.scenario.horizon import Window
from flexhive.scenario.schedule import Cells, Schedule

if TYPE_CHECKING:
    from flexhive.agents.devices.statement import Statement

_ROOMY = 2  # a rating above this many times what one slot could take counts for no more


class Jobs(Continuous):
    table = "jobs"

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        super().__init__(homes, slot_hours)
        most = self.rows["max_kw"] * (self.rows["closes"] - self.rows["opens"])
        self.energy = np.minimum(self.rows["energy_kwh"] / slot_hours, most)

    @classmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        rows = homes.tables[cls.table]
        return at_once(
            rows["opens"], rows["closes"], rows["max_kw"], rows["energy_kwh"] / slot_hours
        )

    @classmethod
    def remaining(cls, rows: Rows, done_kwh: Floats, window: Window, slot_hours: float) -> Rows:
        cut, rate_kwh = (
            super().remaining(rows, done_kwh, window, slot_hours),
            rows["max_kw"] * slot_hours,
        )
        free_kwh = done_kwh + rate_kwh * window.catch_up_slots
        owed_kwh = due_kwh(rows, window, rows["energy_kwh"], rate_kwh, free_kwh) - done_kwh
        cut["energy_kwh"] = owed_kwh.clip(0)
        return cut

    def complete(self, first: int) -> None:
        self._add_at_once(first, self.rows["max_kw"], self.energy - self.plan_kw.sum(axis=1))

    def range_kw(self) -> Floats:
        return np.minimum(self.rows["max_kw"], _ROOMY * self.energy)

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(self.plan_kw.shape), self.presence() * self.rows["max_kw"][:, None]

    def compiled(self, from_kw: Floats) -> "_Compiled":
        scratch = np.empty((2, self.plan_kw.shape[1]))
        return _Compiled(self._plans(from_kw), self.rows, self.energy, *scratch)

    def regret(self, tariff: Tariff, reluctance: Floats) -> Floats:
        return self.slot_hours * self._against_cheapest(tariff, switch=False)

    def take_cheapest(self, tariff: Tariff) -> None:
        self._against_cheapest(tariff, switch=True)

    def statement(self, lean_kw: Floats) -> "Statement":
        from flexhive.agents.devices.statement import job_statement

        return job_statement(self.bounds_kw()[1], self.energy)

    def _against_cheapest(self, tariff: Tariff, switch: bool) -> Floats:
        prices, facing, orders = tariff.prices, tariff.facing, tariff.cheapest_first()
        return _regret(self.rows, self.energy, prices, orders, facing, switch, self.plan_kw)


@inner
def _step(jobs: Any, job: int, signal: Signal, reach: float) -> None:
    """The step is the plan, moved against the price, then shifted and clipped to fit."""
    row, aim_kw, limit_kw = jobs.rows[job], jobs.aim_kw, jobs.limit_kw
    _, ranges_kw, value, from_kw, plan_kw = jobs.plans
    (first, stop), range_kw, low, high = span(row), ranges_kw[job], np.inf, -np.inf
    for slot in slots_from(first, stop):
        aim_kw[slot] = from_kw[job, slot] - reach * signal.price[slot]
        limit_kw[slot] = min(row.max_kw * share(row.opens, row.closes, np.int64(slot)), range_kw)
        low, high = min(low, -aim_kw[slot]), max(high, limit_kw[slot] - aim_kw[slot])
    shift_kw = min(max(reach * value[job], low), high)
    for _ in range(MOST_STEPS):
        excess, slope = -jobs.energy[job], 0
        for slot in slots_from(first, stop):
            power_kw = clip(aim_kw[slot] + shift_kw, limit_kw[slot])
            plan_kw[job, slot] = power_kw
            excess += power_kw
            slope += power_kw == aim_kw[slot] + shift_kw
        if abs(excess) <= TOLERANCE * range_kw * (stop - first):
            break
        next_kw, low, high = refine(shift_kw, excess, slope, low, high)
        if next_kw == shift_kw:
            break
        shift_kw = next_kw
    value[job] = shift_kw / reach


@inner
def _respond(jobs: Any, job: int, signal: Signal, reach: float, response: Response) -> None:
    row = jobs.rows[job]
    first, stop = span(row)
    for slot in slots_from(first, stop):
        limit_kw = row.max_kw * share(row.opens, row.closes, np.int64(slot))
        response.free[slot] = 0 < jobs.plans.plan_kw[job, slot] < limit_kw
    add_response(response, first, stop, reach, 1.0)


class _Compiled(NamedTuple):
    plans: Plans
    rows: Rows
    energy: Floats
    aim_kw: Floats  # scratch space
    limit_kw: Floats

    step, respond = _step, _respond  # type: ignore[misc]


@kernel
def _regret(
    rows: Rows,
    energy: Floats,
    prices: Floats,
    orders: Ints,
    facing: Ints,
    switch: bool,
    plan_kw: Floats,
) -> Floats:
    regret, best_kw = np.zeros(len(rows)), np.empty(prices.shape[1])
    for job in range(len(rows)):
        if facing[job] >= 0:
            row, price, order = rows[job], prices[facing[job]], orders[facing[job]]
            charge_cheaply(row, row.max_kw, energy[job], energy[job], price, order, best_kw)
            regret[job] = compare_plans(row, price, 0.0, plan_kw[job], best_kw, switch)
    return regret
