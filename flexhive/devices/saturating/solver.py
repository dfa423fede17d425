"""Consumption with a saturating quadratic utility of its whole energy (Samadi 2015, eq. 2.7)."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.compiled import inner
from flexhive.devices.base import BetweenBounds, Tariff
from flexhive.devices.formulation import Formulation, parabola
from flexhive.devices.kernels import (
    MOST_STEPS,
    TOLERANCE,
    Plans,
    Response,
    Signal,
    add_response,
    refine,
)
from flexhive.devices.statement import Powers, Statement, drawing
from flexhive.scenario.homes import Homes
from flexhive.scenario.schedule import Cells, Schedule

LEAST, VALUE, SATURATION = range(3)  # the columns of `Saturating.terms`
_HAIR = 1e-9  # of an energy, for rounding


class Saturating(BetweenBounds):
    table = "saturating"

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        super().__init__(homes, slot_hours)
        rows = self.rows
        self.low_kw, self.high_kw = homes.profiles[rows["min_kw"]], homes.profiles[rows["max_kw"]]
        least = np.minimum(rows["min_kwh"] / slot_hours, self.high_kw.sum(axis=1))
        self.terms = np.column_stack(
            (least, rows["value_per_kwh"], rows["saturation"] * slot_hours)
        )

    @classmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        devices = cls(homes, slot_hours)
        devices.complete(0)
        return Cells.of(devices.plan_kw)

    def complete(self, first: int) -> None:
        in_time_order = np.broadcast_to(np.arange(self.plan_kw.shape[1]), self.plan_kw.shape)
        self.plan_kw[:] = self._filled_kw(in_time_order, self.terms[:, LEAST, None])

    def utility(self, plan_kw: Floats) -> Floats:
        _, value, saturation = self.terms.T
        energy = np.minimum(plan_kw.sum(axis=1), value / saturation)
        return self.slot_hours * energy * (value - saturation * energy / 2)

    def compiled(self, from_kw: Floats) -> "_Compiled":
        scratch = np.empty(self.plan_kw.shape[1])
        return _Compiled(self._plans(from_kw), self.low_kw, self.high_kw, self.terms, scratch)

    def statement(self, lean_kw: Floats) -> Statement:
        import cvxpy as cp

        (least, value, saturation), draw = self.terms.T, Powers(self.high_kw, self.low_kw)
        enjoyed = cp.Variable(len(least))
        utility = value @ enjoyed - saturation / 2 @ cp.square(enjoyed)
        return drawing(draw, -utility, [draw.by_device() >= least, draw.by_device() >= enjoyed])

    def formulate(self, row: int, place: int, into: Formulation) -> None:
        (least, value, saturation), weight = self.terms[row].tolist(), into.weight
        low_kw, high_kw = self.low_kw[row], self.high_kw[row]
        slots = np.flatnonzero(high_kw).tolist()
        energy = {into.power(place, slot, low_kw[slot], high_kw[slot]): 1.0 for slot in slots}
        enjoyed = into.programme.variable(0, value / saturation)
        into.programme.rule(least, energy, math.inf)
        into.programme.rule(0, energy | {enjoyed: -1}, math.inf)
        into.curve(enjoyed, partial(parabola, weight * saturation / 2, -weight * value))

    def worth_per_hour(self, row: int, plan_kw: Floats, extra_wear: Floats) -> float:
        _, value, saturation = self.terms[row]
        energy = min(plan_kw.sum(), value / saturation)
        return energy * (value - saturation * energy / 2)

    def _cheapest_kw(self, tariff: Tariff) -> Floats:
        order = tariff.cheapest_first()[tariff.facing]
        prices = np.take_along_axis(tariff.prices[tariff.facing], order, axis=1)
        least, value, saturation = self.terms.T[:, :, None]
        worthwhile = (value - prices) / saturation if tariff.wear_weight else 0 * prices
        return self._filled_kw(order, np.where(prices < 0, np.inf, np.maximum(worthwhile, least)))

    def _filled_kw(self, order: Ints, wanted: Floats) -> Floats:
        """Fill the slots in an order, each until the energy is what is wanted at its place."""
        room_kw = np.take_along_axis(self.high_kw - self.low_kw, order, axis=1)
        before = self.low_kw.sum(axis=1, keepdims=True) + room_kw.cumsum(axis=1) - room_kw
        added_kw = np.empty(room_kw.shape)
        np.put_along_axis(added_kw, order, (wanted - before).clip(0, room_kw), axis=1)
        return self.low_kw + added_kw


@inner
def _step(devices: Any, device: int, signal: Signal, reach: float) -> None:
    """A clipped shift, by the marginal utility or by as much more as the least energy needs:

    x = clip(aim + shift, low, high),   shift ≥ reach · max(value − saturation · Σ x, 0)
    """
    (_, _, value, from_kw, plan_kw), low_kw, high_kw, terms, aim_kw = devices
    pull = reach * (terms[device, VALUE] * signal.wear_weight)
    bend = reach * (terms[device, SATURATION] * signal.wear_weight)
    high, size_kw = pull, 0.0
    for slot in range(len(aim_kw)):
        aim_kw[slot] = from_kw[device, slot] - reach * signal.price[slot]
        high = max(high, high_kw[device, slot] - aim_kw[slot])
        size_kw += high_kw[device, slot]
    shift_kw = min(reach * value[device], high)
    low, high = -_HAIR * size_kw, high + size_kw  # so that Newton may land on either end
    for _ in range(MOST_STEPS):
        energy, free = 0.0, 0
        for slot in range(len(aim_kw)):
            power_kw = aim_kw[slot] + shift_kw
            plan_kw[device, slot] = min(max(power_kw, low_kw[device, slot]), high_kw[device, slot])
            energy += plan_kw[device, slot]
            free += plan_kw[device, slot] == power_kw
        wish_kw = max(pull - bend * energy, 0.0)
        # Both rise with the shift, so their minimum crosses zero where the later one does.
        excess = (shift_kw - wish_kw) / (1 + bend)
        slope = (1 + bend * free * (wish_kw > 0)) / (1 + bend)
        if energy - terms[device, LEAST] < excess:
            excess, slope = energy - terms[device, LEAST], free
        if abs(excess) <= TOLERANCE * size_kw:
            break
        next_kw, low, high = refine(shift_kw, excess, slope, low, high)
        if next_kw == shift_kw:
            break
        shift_kw = next_kw
    value[device] = max(shift_kw, 0.0) / reach


@inner
def _respond(devices: Any, device: int, signal: Signal, reach: float, response: Response) -> None:
    plans, low_kw, high_kw, terms, _ = devices
    slots, energy, free = len(signal.price), 0.0, 0.0
    for slot in range(slots):
        power_kw = plans.plan_kw[device, slot]
        response.free[slot] = low_kw[device, slot] < power_kw < high_kw[device, slot]
        energy, free = energy + power_kw, free + response.free[slot]
    bend = reach * terms[device, SATURATION] * signal.wear_weight * free
    tie = 1.0 if energy <= terms[device, LEAST] * (1 + _HAIR) else bend / (1 + bend)
    add_response(response, 0, slots, reach, tie * (plans.value[device] > 0))


class _Compiled(NamedTuple):
    plans: Plans
    low_kw: Floats
    high_kw: Floats
    terms: Floats
    aim_kw: Floats  # scratch space

    step, respond = _step, _respond  # type: ignore[misc]
