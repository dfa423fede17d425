"""A home as a mixed-integer programme for HiGHS. Energy is in kW × slots, costs are per hour."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from flexhive.arrays import Floats
from flexhive.scenario.charges import Charges

# A cost on each kW of overload, beside its square. Tangents alone never quite bring one to zero.
_OVERLOAD_SLOPE_KW = 1e-4
_FIRST_TANGENTS = 0, 0.03, 0.1, 0.25, 0.5, 1  # as shares of a variable's range


Sum = dict[int, float]  # the factor of each variable
CostAndSlope = Callable[[float], tuple[float, float]]


@dataclass(frozen=True)
class Curve:
    """A convex cost of a variable. Another, `height`, stands for it, held up by tangents."""

    variable: int
    height: int
    cost_and_slope: CostAndSlope

    def tangent(self, place: float) -> tuple[float, Sum]:
        """A sum, and the least that it may be."""
        cost, slope = self.cost_and_slope(place)
        return cost - slope * place, {self.height: 1.0, self.variable: -slope}


class Programme:
    """It is built from plain numbers: at a home's size, that is quicker than arrays."""

    def __init__(self) -> None:
        self.lows: list[float] = []
        self.highs: list[float] = []
        self.costs: list[float] = []
        self.rules: list[tuple[float, Sum, float]] = []
        self.curves: list[Curve] = []
        self.binaries: list[int] = []
        # A binary, the variable that it allows at 1, the one at 0, and what breaking that gains.
        self.switches: list[tuple[int, int, int, float]] = []

    def variable(self, low: float, high: float, cost: float = 0.0) -> int:
        self.lows.append(low)
        self.highs.append(high)
        self.costs.append(cost)
        return len(self.costs) - 1

    def rule(self, low: float, terms: Sum, high: float) -> None:
        self.rules.append((low, terms, high))

    def at_most(self, terms: Sum, high: float) -> None:
        self.rule(-math.inf, terms, high)

    def either(self, one: int, other: int, stake: float) -> int:
        """Only one of two variables may be above zero. Returns the binary that allows the first.

        With no stake, the rule only tightens the relaxation, and need not hold in a solution.
        """
        switch = self.variable(0, 1)
        self.at_most({one: 1, switch: -self.highs[one]}, 0)
        self.at_most({other: 1, switch: self.highs[other]}, self.highs[other])
        if stake:
            self.switches.append((switch, one, other, stake))
        return switch


@dataclass(frozen=True)
class Meter:
    """Of one home. Each is a series over the slots."""

    fixed_kw: Floats
    lowest_kw: Floats  # infinite where there is no limit
    highest_kw: Floats
    fee: Floats  # how much less than the price an export earns, of either sign
    charges: Charges | None = None
    slot_hours: float = 1.0  # over which a peak's price is spread


@dataclass(frozen=True)
class Rates:
    """The cost is price·net + weight·(the meter's cost + wear + extra_wear·discharge − utility)."""

    price: Floats
    weight: float
    extra_wear: Floats


class TwoWays(NamedTuple):
    """A slot in which storage can charge or discharge."""

    charge: int
    discharge: int
    level: int
    efficiency: float
    floor: float  # of the level, both before the move and after it
    wear: float


class Formulation:
    """Of the least cost within the limits, or with no rates, of the least squared overload."""

    def __init__(self, devices: int, meter: Meter, rates: Rates | None) -> None:
        self.programme, self._meter, self._soft = Programme(), meter, rates is None
        self.shape = _, slots = devices, len(meter.fixed_kw)
        rates = rates or Rates(np.zeros(slots), 0.0, np.zeros(slots))
        self._price, self.weight = rates.price.tolist(), rates.weight
        self.extra_wear = rates.extra_wear.tolist()
        self._fee = (rates.weight * meter.fee).tolist()
        # For each slot: the variables that make up the net load, and how far each device goes.
        self._flows_kw: list[Sum] = [{} for _ in range(slots)]
        self._ranges_kw: list[list[tuple[float, float]]] = [[] for _ in range(slots)]
        self.two_ways: list[list[TwoWays]] = [[] for _ in range(slots)]
        self.cells: list[tuple[int, int, float]] = []  # place in the plans, variable, kW of each
        self.efficiency = np.ones((devices, 1))

    def plans_kw(self, values: Floats) -> Floats:
        """Device × slot, from the values of the variables."""
        cells, variables, factors = map(np.array, zip(*self.cells, strict=True))
        flows_kw, size = factors * values[variables], math.prod(self.shape)
        drawn_kw = np.bincount(cells, flows_kw.clip(0), size).reshape(self.shape)
        given_kw = np.bincount(cells, -flows_kw.clip(max=0), size).reshape(self.shape)
        # Where burning gains nothing it is not ruled out. Reach the same levels in one direction.
        round_trip = self.efficiency**2
        stored_kw = drawn_kw * round_trip - given_kw
        return np.where(stored_kw > 0, stored_kw / round_trip, stored_kw)

    def draw(self, place: int, slot: int, flows_kw: Sum, low_kw: float, high_kw: float) -> None:
        """A device's power in a slot, and its bounds."""
        for variable, kw in flows_kw.items():
            self.programme.costs[variable] += self._price[slot] * kw
            self.cells.append((place * self.shape[1] + slot, variable, kw))
        self._flows_kw[slot] |= flows_kw
        self._ranges_kw[slot].append((low_kw, high_kw))

    def power(self, place: int, slot: int, low_kw: float, high_kw: float) -> int:
        power = self.programme.variable(low_kw, high_kw)
        self.draw(place, slot, {power: 1}, low_kw, high_kw)
        return power

    def curve(self, variable: int, cost_and_slope: CostAndSlope) -> None:
        programme, height = self.programme, self.programme.variable(-math.inf, math.inf, 1.0)
        low, high = programme.lows[variable], programme.highs[variable]
        programme.curves.append(curve := Curve(variable, height, cost_and_slope))
        for part in _FIRST_TANGENTS:
            programme.rule(*curve.tangent(low + part * (high - low)), math.inf)

    def join_at_meter(self, slot: int) -> None:
        """Once every device has stated itself."""
        if not self._flows_kw[slot]:
            return
        programme, meter, flows_kw = self.programme, self._meter, self._flows_kw[slot]
        fixed_kw, fee = float(meter.fixed_kw[slot]), self._fee[slot]
        lowest_kw, highest_kw = float(meter.lowest_kw[slot]), float(meter.highest_kw[slot])
        lows_kw, highs_kw = zip(*self._ranges_kw[slot], strict=True)
        least_kw, most_kw = fixed_kw + sum(lows_kw), fixed_kw + sum(highs_kw)
        worst_kw = max(lowest_kw - least_kw, most_kw - highest_kw)
        low_kw, high_kw = max(least_kw, lowest_kw), min(most_kw, highest_kw)
        self._one_way(slot, lowest_kw > least_kw, low_kw < 0, high_kw > 0)
        if self._soft:
            if worst_kw > 0:
                overload = programme.variable(0, worst_kw, _OVERLOAD_SLOPE_KW)
                programme.at_most(flows_kw | {overload: -1}, highest_kw - fixed_kw)
                programme.rule(lowest_kw - fixed_kw, flows_kw | {overload: 1}, math.inf)
                self.curve(overload, partial(parabola, 1.0, 0.0))
        elif fee and low_kw < 0:
            bought = programme.variable(0, max(high_kw, 0))
            sold = programme.variable(max(-high_kw, 0), -low_kw, fee)
            programme.rule(-fixed_kw, flows_kw | {bought: -1, sold: 1}, -fixed_kw)
            if fee < 0 < high_kw:
                sells = programme.either(sold, bought, -fee)
                # What is sold must have been discharged or generated, even in the relaxation.
                given = {variable: kw for variable, kw in flows_kw.items() if kw < 0}
                used_kw = fixed_kw + sum(max(low, 0) for low in lows_kw)
                programme.at_most(given | {sold: 1, sells: used_kw}, 0)
        elif worst_kw > 0:
            programme.rule(lowest_kw - fixed_kw, flows_kw, highest_kw - fixed_kw)

    def add_charges(self) -> None:
        """Once every device has stated itself."""
        programme, charges, fixed_kw = self.programme, self._meter.charges, self._meter.fixed_kw
        if not (charges and self.weight):
            return
        rate = self.weight * charges.peak_price_per_kw[0] / self._meter.slot_hours
        for (first, stop), floor_kw in zip(charges.spans(), charges.floors_kw()[0], strict=True):
            peak = programme.variable(floor_kw, math.inf, rate)
            for slot in range(first, stop):
                programme.at_most(self._flows_kw[slot] | {peak: -1}, -fixed_kw[slot])
        for slot in np.flatnonzero(charges.upper_fee).tolist():
            above = programme.variable(0, math.inf, self.weight * charges.upper_fee[slot])
            room_kw = charges.block_kw[slot] - fixed_kw[slot]
            programme.at_most(self._flows_kw[slot] | {above: -1}, room_kw)

    def _one_way(self, slot: int, capped: bool, may_sell: bool, may_buy: bool) -> None:
        """Keep storage from charging and discharging at once, where that could gain anything.

        That is at a negative price, or where the meter is `capped` by an export limit in reach.
        """
        programme, fee = self.programme, self._fee[slot] * may_sell
        least_price = self._price[slot] - max(fee, 0)
        for charge, discharge, level, efficiency, floor, wear in self.two_ways[slot]:
            loss = 1 / efficiency**2 - 1  # drawn in vain for each kW discharged
            stake = loss if capped else max(-least_price * loss - wear, 0)
            if stake or (fee < 0 and may_buy):
                programme.either(charge, discharge, stake)
                # Each direction must keep the level within its bounds without the other's help.
                programme.at_most({level: 1, discharge: 1 / efficiency}, programme.highs[level])
                programme.at_most({level: -1, charge: efficiency}, -floor)


def parabola(square: float, linear: float, amount: float) -> tuple[float, float]:
    return (square * amount + linear) * amount, 2 * square * amount + linear
