"""A home as a mixed-integer programme. Energy is in kW × slots, and costs are per hour."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from flexhive.agents.devices.appliances import Appliances
from flexhive.agents.devices.loops import share
from flexhive.agents.devices.saturating import Saturating
from flexhive.agents.devices.sliders import Sliders
from flexhive.agents.devices.store_cycling import level_bounds
from flexhive.agents.devices.store_leak import LEAK
from flexhive.agents.search.home import Home, Rates
from flexhive.agents.search.programme import CostAndSlope, Programme, Sum
from flexhive.arrays import Floats, Row

# A cost on each kW of overload, beside its square. Tangents alone never quite bring one to zero.
_OVERLOAD_SLOPE_KW = 1e-4
_FIRST_TANGENTS = 0, 0.03, 0.1, 0.25, 0.5, 1  # as shares of a variable's range
_KEPT_DESIGNS = 1024  # of appliances


class _TwoWays(NamedTuple):
    """A slot in which a store can charge or discharge."""

    charge: int
    discharge: int
    level: int
    efficiency: float
    floor: float  # of the level, both before the move and after it
    wear: float


class Formulation:
    """Of the least cost within the limits, or with no rates, of the least squared overload."""

    def __init__(self, home: Home, rates: Rates | None) -> None:
        self._programme, self._meter, self._soft = Programme(), home.meter, rates is None
        self._shape = _, slots = home.held_kw.shape
        rates = rates or Rates(np.zeros(slots), 0.0, np.zeros(slots))
        self._price, self._weight = rates.price.tolist(), rates.weight
        self._extra_wear = rates.extra_wear.tolist()
        self._fee = (rates.weight * home.meter.fee).tolist()
        # For each slot: the variables that make up the net load, and how far each device goes.
        self._flows_kw: list[Sum] = [{} for _ in range(slots)]
        self._ranges_kw: list[list[tuple[float, float]]] = [[] for _ in range(slots)]
        self._two_ways: list[list[_TwoWays]] = [[] for _ in range(slots)]
        self._cells: list[tuple[int, int, float]] = []  # place in the plans, variable, kW of each
        self._efficiency = np.ones((len(home.devices), 1))
        for place, (family, row) in enumerate(home.devices):
            if place in home.stores:
                self._store(place, home.stores[place])
            elif isinstance(family, Sliders):
                self._slider(place, family.low_kw[row], family.high_kw[row], family.weight[row])
            elif isinstance(family, Saturating):
                self._saturating(place, family.low_kw[row], family.high_kw[row], family.terms[row])
            elif isinstance(family, Appliances) and family.is_committed(row):
                for slot, kw in enumerate(family.plan_kw[row].tolist()):
                    self._power(place, slot, kw, kw)
            else:
                assert isinstance(family, Appliances)
                self._appliance(place, *(column[row] for column in family.runs))
        for slot in range(slots):
            if self._flows_kw[slot]:
                self._join_at_meter(slot)

    def solve(self, gap: float) -> tuple[Floats, float]:
        """The plans, and by how much they may miss the optimum."""
        from flexhive.agents.search.branching import minimise

        if not self._cells:
            return np.zeros(self._shape), 0.0
        values, unproved = minimise(self._programme, gap)
        cells, variables, factors = map(np.array, zip(*self._cells, strict=True))
        flows_kw, size = factors * values[variables], math.prod(self._shape)
        drawn_kw = np.bincount(cells, flows_kw.clip(0), size).reshape(self._shape)
        given_kw = np.bincount(cells, -flows_kw.clip(max=0), size).reshape(self._shape)
        # Where burning gains nothing it is not ruled out. Reach the same levels in one direction.
        round_trip = self._efficiency**2
        stored_kw = drawn_kw * round_trip - given_kw
        return np.where(stored_kw > 0, stored_kw / round_trip, stored_kw), unproved

    def _draw(self, place: int, slot: int, flows_kw: Sum, low_kw: float, high_kw: float) -> None:
        """A device's power in a slot, and its bounds."""
        for variable, kw in flows_kw.items():
            self._programme.costs[variable] += self._price[slot] * kw
            self._cells.append((place * self._shape[1] + slot, variable, kw))
        self._flows_kw[slot] |= flows_kw
        self._ranges_kw[slot].append((low_kw, high_kw))

    def _power(self, place: int, slot: int, low_kw: float, high_kw: float) -> int:
        power = self._programme.variable(low_kw, high_kw)
        self._draw(place, slot, {power: 1}, low_kw, high_kw)
        return power

    def _store(self, place: int, limits: Row) -> None:
        programme, row = self._programme, dict(zip(limits.dtype.names, limits.item(), strict=True))
        opens, closes = row["opens"], row["closes"]
        efficiency, ceiling = row["efficiency"], row["ceiling"]
        slots = range(int(opens), math.ceil(closes) if closes > opens else 0)
        takes_kw = {slot: row["charge_kw"] * share(opens, closes, slot) for slot in slots}
        self._efficiency[place] = efficiency
        if row["discharge_kw"] == 0 and row["keep"] == 1:  # only its last level can break a bound
            most_kw = ceiling / efficiency
            charges = [self._power(place, t, 0, min(kw, most_kw)) for t, kw in takes_kw.items()]
            programme.rule(row["final"], dict.fromkeys(charges, float(efficiency)), ceiling)
            return
        level_bounds(limits, leak := np.zeros(self._shape[1], LEAK))
        keeps, floors = leak["keep"].tolist(), leak["floor"].tolist()
        before = programme.variable(row["initial"], row["initial"])
        for slot in slots:
            keep, floor = keeps[slot], floors[slot]
            emptiest, fullest = keep * programme.lows[before], keep * programme.highs[before]
            giving = share(row["discharge_opens"], row["discharge_closes"], slot)
            in_kw = max(min(takes_kw[slot], (ceiling - emptiest) / efficiency), 0)
            out_kw = max(min(row["discharge_kw"] * giving, (fullest - floor) * efficiency), 0)
            wear = self._weight * (row["wear"] + self._extra_wear[slot])
            charge, discharge = programme.variable(0, in_kw), programme.variable(0, out_kw, wear)
            level = programme.variable(floor, ceiling)
            self._draw(place, slot, {charge: 1, discharge: -1}, -out_kw, in_kw)
            change = {charge: efficiency, discharge: -1 / efficiency}
            programme.rule(0, {before: keep, level: -1} | change, 0)
            if in_kw and out_kw:
                both = _TwoWays(charge, discharge, level, efficiency, min(floor, emptiest), wear)
                self._two_ways[slot].append(both)
            before = level

    def _slider(self, place: int, low_kw: Floats, high_kw: Floats, weights: Floats) -> None:
        for slot in np.flatnonzero(high_kw).tolist():
            power = self._power(place, slot, low_kw[slot], high_kw[slot])
            if weight := float(self._weight * weights[slot]):
                self._curve(power, partial(_logarithm, weight))

    def _saturating(self, place: int, low_kw: Floats, high_kw: Floats, terms: Floats) -> None:
        (least, value, saturation), weight = terms.tolist(), self._weight
        slots = np.flatnonzero(high_kw).tolist()
        energy = {self._power(place, slot, low_kw[slot], high_kw[slot]): 1.0 for slot in slots}
        enjoyed = self._programme.variable(0, value / saturation)
        self._programme.rule(least, energy, math.inf)
        self._programme.rule(0, energy | {enjoyed: -1}, math.inf)
        self._curve(enjoyed, partial(_parabola, weight * saturation / 2, -weight * value))

    def _appliance(
        self, place: int, cycle_kw: Floats, opens: int, closes: int, pauses: bool
    ) -> None:
        programme, cycles_kw = self._programme, tuple(cycle_kw[cycle_kw > 0].tolist())
        if len(cycles_kw) in (0, closes - opens):
            for slot, kw in enumerate(cycles_kw, opens):
                self._power(place, slot, kw, kw)
            return
        count, loads_kw, rules = _runs(cycles_kw, int(closes - opens), bool(pauses))
        own = [programme.variable(0, 1) for _ in range(count)]
        programme.binaries += own
        for slot, load_kw in enumerate(loads_kw, opens):
            self._draw(
                place, slot, {own[k]: kw for k, kw in load_kw.items()}, 0, max(load_kw.values())
            )
        for low, terms, high in rules:
            programme.rule(low, {own[k]: factor for k, factor in terms.items()}, high)

    def _curve(self, variable: int, cost_and_slope: CostAndSlope) -> None:
        low, high = self._programme.lows[variable], self._programme.highs[variable]
        places = (low + part * (high - low) for part in _FIRST_TANGENTS)
        self._programme.curve(variable, cost_and_slope, places)

    def _join_at_meter(self, slot: int) -> None:
        programme, meter, flows_kw = self._programme, self._meter, self._flows_kw[slot]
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
                self._curve(overload, partial(_parabola, 1.0, 0.0))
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

    def _one_way(self, slot: int, capped: bool, may_sell: bool, may_buy: bool) -> None:
        """Keep stores from charging and discharging at once, where that could gain anything.

        That is at a negative price, or where the meter is `capped` by an export limit in reach.
        """
        programme, fee = self._programme, self._fee[slot] * may_sell
        least_price = self._price[slot] - max(fee, 0)
        for charge, discharge, level, efficiency, floor, wear in self._two_ways[slot]:
            loss = 1 / efficiency**2 - 1  # drawn in vain for each kW discharged
            stake = loss if capped else max(-least_price * loss - wear, 0)
            if stake or (fee < 0 and may_buy):
                programme.either(charge, discharge, stake)
                # Each direction must keep the level within its bounds without the other's help.
                programme.at_most({level: 1, discharge: 1 / efficiency}, programme.highs[level])
                programme.at_most({level: -1, charge: efficiency}, -floor)


def _logarithm(weight: float, kw: float) -> tuple[float, float]:
    return -weight * math.log1p(kw), -weight / (1 + kw)


def _parabola(square: float, linear: float, amount: float) -> tuple[float, float]:
    return (square * amount + linear) * amount, 2 * square * amount + linear


@lru_cache(_KEPT_DESIGNS)
def _runs(
    cycles_kw: tuple[float, ...], window: int, pauses: bool
) -> tuple[int, list[Sum], list[tuple[float, Sum, float]]]:
    """How many binaries an appliance has, its load in each slot of its window, and its rules."""
    from flexhive.agents.onoff.runs import Choices

    choices = Choices.of(np.array(cycles_kw), window, pauses)
    loads_kw, rules = (
        [{k: factor for k, factor in enumerate(row) if factor} for row in matrix.toarray().tolist()]
        for matrix in (choices.load_kw, choices.rules)
    )
    bounded = zip(choices.lowest.tolist(), rules, choices.highest.tolist(), strict=True)
    return choices.load_kw.shape[1], loads_kw, list(bounded)
