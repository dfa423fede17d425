"""Houses and tanks as leaking stores, whose level is a temperature.

With a loss G in kW/K and a capacity C in kWh/K, a slot of Δ hours keeps a = exp(−Δ·G / C) of the
difference from the surroundings, and each kW of heat adds (1 − a) / G.
"""

from typing import Any, NamedTuple

import numpy as np

from flexhive.arrays import Floats, Ints, Row, Rows
from flexhive.compiled import inner, kernel
from flexhive.devices import leaking_store
from flexhive.devices.base import Continuous, Tariff
from flexhive.devices.formulation import Formulation
from flexhive.devices.kernels import Plans, Response, Signal, clip
from flexhive.devices.leaking_store import Store, new_store, planned_kw, set_flat, set_ramp, solve
from flexhive.devices.statement import Powers, Statement, drawing, levels
from flexhive.devices.thermal.performance import signed_cop
from flexhive.scenario.homes import Homes
from flexhive.scenario.horizon import Window
from flexhive.scenario.schedule import Cells, Schedule

# A device's slot. `rate` is in K for each kW, and `low` and `high` are the two setpoints.
_SLOT = np.dtype([(name, "<f8") for name in ("rate", "drift", "floor", "ceiling", "low", "high")])
_UNIT = np.dtype([(name, "<f8") for name in ("keep", "initial", "max_kw", "comfort_price")])
# Left within a bound that is barely in reach. With none, its last billionth of a degree would
# bind all earlier slots, however little of their heat remains.
_ROOM_K = 1e-6
_TOUCHING_K = 1e-9
# Steps are this much longer than another device's of the same power, since the leak and the COP
# make slots of one price differ by only a little.
_STRIDE = 3
_LEAST_KEEP = 1e-12


class ThermalLoads(Continuous):
    table = "thermals"
    is_rare = True

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        super().__init__(homes, slot_hours)
        self._units, self._slots = _model(homes, slot_hours)

    @classmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        """A thermostat."""
        units, slots = _model(homes, slot_hours)
        plan_kw = np.zeros(slots.shape)
        if len(units):
            _override(units, slots, 0, plan_kw)
        return Cells.of(plan_kw)

    def complete(self, first: int) -> None:
        _override(self._units, self._slots, first, self.plan_kw)
        self.project(self.plan_kw)  # a thermostat does not heat ahead of a need

    def range_kw(self) -> Floats:
        return _STRIDE * self.rows["max_kw"]

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return np.zeros(self.plan_kw.shape), self.rows["max_kw"][:, None] + 0 * self.plan_kw

    def compiled(self, from_kw: Floats) -> "_Compiled":
        store = new_store(self.plan_kw.shape[1])
        return _Compiled(self._plans(from_kw), self._units, self._slots, store)

    def regret(self, tariff: Tariff, reluctance: Floats) -> Floats:
        return self.regret_against(self._cheapest_kw(tariff), tariff)

    def take_cheapest(self, tariff: Tariff) -> None:
        self.plan_kw[:] = self._cheapest_kw(tariff)

    def utility(self, plan_kw: Floats) -> Floats:
        return -self.slot_hours * _discomfort(self._units, self._slots, plan_kw)

    def worth_per_hour(self, row: int, plan_kw: Floats, extra_wear: Floats) -> float:
        own = slice(row, row + 1)
        return -_discomfort(self._units[own], self._slots[own], plan_kw[None])[0]

    def statement(self, lean_kw: Floats) -> Statement:
        import cvxpy as cp

        units, slots, draw = self._units, self._slots.ravel(), Powers(self.bounds_kw()[1])
        unit = np.repeat(np.arange(len(units)), self.plan_kw.shape[1])
        change = cp.multiply(slots["rate"], draw.at(np.arange(len(slots)))) + slots["drift"]
        bounds, price = (slots["floor"], slots["ceiling"]), units["comfort_price"][unit]
        level, rule = levels(unit, units["keep"][unit], units["initial"][unit], change, *bounds)
        if not len(at := np.flatnonzero(price)):
            return drawing(draw, 0, [rule])
        away = cp.maximum(slots["low"][at] - level[at], level[at] - slots["high"][at], 0)
        return drawing(draw, price[at] @ away, [rule])

    def formulate(self, row: int, place: int, into: Formulation) -> None:
        programme, (keep, initial, max_kw, price) = into.programme, self._units[row].item()
        before = programme.variable(initial, initial)
        for slot, (rate, drift, floor, ceiling, low, high) in enumerate(self._slots[row].tolist()):
            power, level = into.power(place, slot, 0, max_kw), programme.variable(floor, ceiling)
            programme.rule(drift, {level: 1, before: -keep, power: -rate}, drift)
            if price and into.weight:
                away = programme.variable(0, np.inf, into.weight * price)
                programme.rule(low, {level: 1, away: 1}, np.inf)
                programme.at_most({level: 1, away: -1}, high)
            before = level

    @classmethod
    def remaining(cls, rows: Rows, done_kwh: Floats, window: Window, slot_hours: float) -> Rows:
        rows = super().remaining(rows, done_kwh, window, slot_hours)
        rows["initial_c"] += done_kwh / rows["capacity_kwh_per_k"]
        return rows

    def carried_out_kw(self, real: Homes, others: Schedule) -> Floats:
        """The thermostat overrides a plan that would leave the band in the real weather."""
        return self._carried_out(real)[0]

    def real_progress_kwh(self, real: Homes) -> Floats:
        warmer_k = self._carried_out(real)[1] - self.rows["initial_c"]
        return warmer_k * self.rows["capacity_kwh_per_k"]

    def _carried_out(self, real: Homes) -> tuple[Floats, Floats]:
        power_kw = self.plan_kw[:, : real.load_kw.shape[1]].copy()
        units, slots = _model(real, self.slot_hours, ends=power_kw.shape == self.plan_kw.shape)
        return power_kw, _override(units, slots, power_kw.shape[1], power_kw)

    def _cheapest_kw(self, tariff: Tariff) -> Floats:
        terms = tariff.prices, tariff.facing, tariff.wear_weight
        best_kw = self.plan_kw.copy()
        _take_cheapest(self._units, self._slots, new_store(best_kw.shape[1]), *terms, best_kw)
        return best_kw


def _model(homes: Homes, slot_hours: float, ends: bool = True) -> tuple[Rows, Rows]:
    """If these slots end the plan, the last temperature is at the setpoint or beyond."""
    rows, profiles = homes.tables[ThermalLoads.table], homes.profiles
    units, slots = np.zeros(len(rows), _UNIT), np.zeros((len(rows), profiles.shape[1]), _SLOT)
    if not len(rows):
        return units, slots
    k_per_kw = slot_hours / rows["capacity_kwh_per_k"]
    decay = k_per_kw * rows["loss_kw_per_k"]
    lost = -np.expm1(-decay)
    k_per_kw = k_per_kw * np.divide(lost, decay, out=np.ones(len(rows)), where=decay > 0)
    units["keep"], units["initial"] = np.exp(-decay).clip(_LEAST_KEEP), rows["initial_c"]
    units["max_kw"], units["comfort_price"] = rows["max_kw"], rows["comfort_price"]
    slots["rate"] = k_per_kw[:, None] * signed_cop(rows, profiles)
    gains_k = k_per_kw[:, None] * profiles[rows["gains_kw"]]
    slots["drift"] = lost[:, None] * profiles[rows["around_c"]] + gains_k
    slots["floor"], slots["ceiling"] = profiles[rows["min_c"]], profiles[rows["max_c"]]
    slots["low"], slots["high"] = profiles[rows["setpoint_c"]], profiles[rows["cooling_setpoint_c"]]
    if ends:
        last = slots[:, -1]
        np.copyto(last["floor"], last["low"], where=last["rate"] > 0)
        np.copyto(last["ceiling"], last["high"], where=last["rate"] < 0)
    _widen(units, slots)
    return units, slots


@kernel
def _widen(units: Rows, slots: Rows) -> None:
    """Move each bound that no plan within the earlier ones can hold to as near as a plan gets."""
    for device in range(len(units)):
        unit = units[device]
        coolest = warmest = unit.initial
        for slot in range(slots.shape[1]):
            own = slots[device, slot]
            coolest = unit.keep * coolest + own.drift + min(own.rate, 0.0) * unit.max_kw
            warmest = unit.keep * warmest + own.drift + max(own.rate, 0.0) * unit.max_kw
            own.floor = min(own.floor, warmest - _ROOM_K)
            own.ceiling = max(own.ceiling, coolest + _ROOM_K)
            coolest, warmest = max(coolest, own.floor), min(warmest, own.ceiling)


@kernel
def _override(units: Rows, slots: Rows, first: int, plan_kw: Floats) -> Floats:
    """Keep plans within the bounds before a slot, and from there on follow the setpoint.

    Returns the last temperatures.
    """
    last_c = np.empty(len(units))
    for device in range(len(units)):
        unit, level = units[device], units[device].initial
        for slot in range(slots.shape[1]):
            own = slots[device, slot]
            idle = unit.keep * level + own.drift
            level = idle + own.rate * plan_kw[device, slot]
            wanted = min(max(level, own.floor), own.ceiling)
            if slot >= first:
                wanted = own.low if own.rate > 0 else own.high
            if abs(wanted - level) > _ROOM_K * (slot < first):
                plan_kw[device, slot] = clip((wanted - idle) / own.rate, unit.max_kw)
                level = idle + own.rate * plan_kw[device, slot]
        last_c[device] = level
    return last_c


@kernel
def _discomfort(units: Rows, slots: Rows, plan_kw: Floats) -> Floats:
    """Its cost per hour, summed over the slots."""
    costs = np.zeros(len(units))
    for device in range(len(units)):
        unit, level = units[device], units[device].initial
        for slot in range(slots.shape[1] if unit.comfort_price > 0 else 0):
            own = slots[device, slot]
            level = unit.keep * level + own.drift + own.rate * plan_kw[device, slot]
            costs[device] += unit.comfort_price * max(own.low - level, level - own.high, 0.0)
    return costs


@inner
def _state(unit: Row, slots: Rows, store: Store) -> None:
    for slot in range(len(slots)):
        own, stated = slots[slot], store.slots[slot]
        stated.keep, stated.drift = unit.keep, own.drift + min(own.rate, 0.0) * unit.max_kw
        stated.floor, stated.ceiling = own.floor, own.ceiling
        stated.low, stated.high = own.low, own.high


@inner
def _plan(unit: Row, slots: Rows, store: Store, pull: float, plan_kw: Floats) -> None:
    """Once the offers are set."""
    _state(unit, slots, store)
    solve(store, 0, len(slots), unit.initial, pull * unit.comfort_price, False)
    for slot in range(len(slots)):
        plan_kw[slot] = planned_kw(store.offers[2 * slot], slots[slot].rate, unit.max_kw)


@kernel
def _take_cheapest(
    units: Rows,
    slots: Rows,
    store: Store,
    prices: Floats,
    facing: Ints,
    weight: float,
    plan_kw: Floats,
) -> None:
    for device in range(len(units)):
        if facing[device] >= 0:
            unit, own, price = units[device], slots[device], prices[facing[device]]
            for slot in range(len(own)):
                set_flat(store.offers[2 * slot], own[slot].rate, price[slot], unit.max_kw)
            _plan(unit, own, store, weight, plan_kw[device])


@inner
def _step(loads: Any, device: int, signal: Signal, reach: float) -> None:
    unit, own, store = loads.units[device], loads.slots[device], loads.store
    for slot in range(len(own)):
        aim_kw = loads.plans.from_kw[device, slot] - reach * signal.price[slot]
        set_ramp(store.offers[2 * slot], own[slot].rate, aim_kw, unit.max_kw)
    _plan(unit, own, store, reach * signal.wear_weight, loads.plans.plan_kw[device])


@inner
def _respond(loads: Any, device: int, signal: Signal, reach: float, response: Response) -> None:
    unit, own, store = loads.units[device], loads.slots[device], loads.store
    level, pull = unit.initial, signal.wear_weight * unit.comfort_price
    _state(unit, own, store)
    for slot in range(len(own)):
        power_kw, rate = loads.plans.plan_kw[device, slot], own[slot].rate
        level = store.slots[slot].level = unit.keep * level + own[slot].drift + rate * power_kw
        response.free[slot] = rate * (0 < power_kw < unit.max_kw)
    leaking_store.respond(store, 0, len(own), _TOUCHING_K, pull, reach, response)


class _Compiled(NamedTuple):
    plans: Plans
    units: Rows
    slots: Rows
    store: Store

    step, respond = _step, _respond  # type: ignore[misc]
