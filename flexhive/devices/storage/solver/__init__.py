"""Batteries and EV sessions: a state of charge (the level) between bounds, with losses and wear."""

import math

import numpy as np

from flexhive.arrays import TINY, Flags, Floats, Row, Rows
from flexhive.compiled import kernel
from flexhive.devices.base import Continuous, Tariff, at_once, due_kwh, slot_shares
from flexhive.devices.formulation import Formulation, Meter, Rates, TwoWays
from flexhive.devices.kernels import share
from flexhive.devices.leaking_store import new_store
from flexhive.devices.statement import Powers, Statement, levels
from flexhive.devices.storage.solver.cheapest import cheapest_regret, settle_regret
from flexhive.devices.storage.solver.nonconvex import (
    cheapest_behind_meter,
    cheapest_without_burning,
    level_bounds,
)
from flexhive.devices.storage.solver.self_discharge import (
    LEAK,
    Leaking,
    baseline_cells,
    complete_plans,
    level_after,
    trace,
)
from flexhive.devices.storage.solver.step import SLOT, CompiledStorage
from flexhive.scenario.homes import Homes, make_rows
from flexhive.scenario.horizon import Window
from flexhive.scenario.schedule import Cells, Schedule

# A unit as the kernels see it. Its levels count from the initial one, and `final` can be reached.
# Neither holds for one that leaks, and so has a `keep` below 1 for each slot: see `self_discharge`.
_FIELDS = "opens closes discharge_opens discharge_closes charge_kw discharge_kw efficiency wear"
_DERIVED = "range_kw floor ceiling final initial keep"
LIMITS = np.dtype([(name, "<f8") for name in (*_FIELDS.split(), *_DERIVED.split())])
_MOST_CORNERS = 2000.0  # of the cost still to come, in the dynamic programme
_NOISE = 1e-9  # of the highest price
_ROOMY = 4  # a rating above this many times what fills a unit in a slot counts for no more in steps


class StorageUnits(Continuous):
    table = "stores"
    plans_alone = True

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        super().__init__(homes, slot_hours)
        self.limits = limits_of(self.rows, slot_hours)
        self._leaking = np.flatnonzero(self.limits["keep"] < 1)
        # Scratch space. Given None instead, the kernels compile with nothing of the leak in them.
        self.leak, slots = None, self.plan_kw.shape[1]
        if len(self._leaking):
            self.leak = Leaking(np.zeros(slots, LEAK), new_store(slots))

    @classmethod
    def samples(cls) -> list[Rows]:
        full = {"capacity_kwh": 1, "initial_kwh": 1, "charge_kw": 1, "discharge_kw": 1}
        return [make_rows(cls.table, 1, closes=2, efficiency=0.5, **full)]

    @classmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        rows = homes.tables[cls.table]
        gain_kwh = np.minimum(rows["final_kwh"], rows["capacity_kwh"]) - rows["initial_kwh"]
        energy = gain_kwh / slot_hours / rows["efficiency"]
        charger = rows["opens"], rows["closes"], rows["charge_kw"]
        if not rows["self_discharge_per_hour"].any():
            return at_once(*charger, energy)
        limits = limits_of(rows, slot_hours)
        tight = at_once(*charger, energy * (limits["keep"] == 1))
        leak = np.empty(homes.load_kw.shape[1], LEAK)
        return Cells.join([tight, Cells(*baseline_cells(limits, leak))])

    @classmethod
    def remaining(cls, rows: Rows, done_kwh: Floats, window: Window, slot_hours: float) -> Rows:
        cut, start_kwh = super().remaining(rows, done_kwh, window, slot_hours), rows["initial_kwh"]
        cut["initial_kwh"] = (start_kwh + done_kwh).clip(0, rows["capacity_kwh"])
        rate_kwh = rows["charge_kw"] * rows["efficiency"] * slot_hours
        # A unit that can discharge may have to give all that it has to hold a limit.
        keep = (1 - rows["self_discharge_per_hour"]) ** slot_hours
        idle_kwh = cut["initial_kwh"] * keep ** (cut["closes"] - cut["opens"])
        lowest_kwh = np.where(rows["discharge_kw"] > 0, rows["min_kwh"], idle_kwh)
        slots = window.catch_up_slots
        free_kwh = keep**slots * (lowest_kwh + rate_kwh * slots) - start_kwh
        asked_kwh = np.minimum(rows["final_kwh"], rows["capacity_kwh"]) - start_kwh
        cut["final_kwh"] = start_kwh + due_kwh(rows, window, asked_kwh, rate_kwh, free_kwh)
        cut["discharge_closes"] = rows["discharge_closes"].clip(max=window.stop - slots)
        return cls.fitted(cut, rows, window, slot_hours)

    @classmethod
    def fitted(cls, rows: Rows, whole: Rows, window: Window, slot_hours: float) -> Rows:
        """Rows that were cut from `whole` to a window, with all else that depends on the cut."""
        rows["discharge_opens"] -= window.first
        rows["discharge_closes"] -= window.first
        # Against a leak too, the rest of the stay must stay within reach.
        goes_on = (whole["self_discharge_per_hour"] > 0) & (whole["closes"] > window.stop)
        if goes_on.any():
            leak = np.zeros(int(whole["closes"].max()) + 1, LEAK)
            needed_kwh, limits = np.zeros(len(rows)), limits_of(whole[goes_on], slot_hours)
            for unit, row in zip(np.flatnonzero(goes_on), limits, strict=True):
                if row["keep"] < 1:
                    trace(row, leak)
                    needed_kwh[unit] = leak["floor"][window.stop - 1] * slot_hours
            rows["final_kwh"] = np.maximum(rows["final_kwh"], needed_kwh)
        return rows

    def progress_kwh(self, slots: int) -> Floats:
        power_kw, efficiency = self.plan_kw[:, :slots], self.rows["efficiency"][:, None]
        stored_kw = np.minimum(power_kw * efficiency, power_kw / efficiency)
        gain = stored_kw.sum(axis=1)
        for unit in self._leaking:
            row = self.limits[unit]
            gain[unit] = level_after(row, self.plan_kw[unit], slots) - row["initial"]
        return gain * self.slot_hours

    @classmethod
    def initial_kwh(cls, rows: Rows) -> Floats:
        return rows["initial_kwh"].copy()

    @classmethod
    def done_after_kwh(
        cls, rows: Rows, done_kwh: Floats, power_kw: Floats, slot: int, slot_hours: float
    ) -> Floats:
        if rows["self_discharge_per_hour"].any():
            there = rows["closes"].clip(max=slot + 1) - rows["opens"].clip(slot)
            done_kwh = done_kwh * (1 - rows["self_discharge_per_hour"]) ** (there * slot_hours)
        drawn_kwh, efficiency = power_kw * slot_hours, rows["efficiency"]
        return done_kwh + np.minimum(drawn_kwh * efficiency, drawn_kwh / efficiency)

    def complete(self, first: int) -> None:
        lacking = self.limits["final"] - self.progress_kwh(first) / self.slot_hours
        lacking[self._leaking] = 0
        self._add_at_once(first, self.rows["charge_kw"], lacking / self.rows["efficiency"])
        if self.leak is not None:
            complete_plans(self.limits, self.leak.traced, first, self.plan_kw)

    def range_kw(self) -> Floats:
        return self.limits["range_kw"]

    def bounds_kw(self) -> tuple[Floats, Floats]:
        limits, slots = self.limits, self.plan_kw.shape[1]
        may_give = slot_shares(limits["discharge_opens"], limits["discharge_closes"], slots)
        most_in_kw = self.presence() * limits["charge_kw"][:, None]
        return -may_give * limits["discharge_kw"][:, None], most_in_kw

    def compiled(self, from_kw: Floats) -> CompiledStorage:
        units, slots = self.plan_kw.shape
        ways, has_ways = np.zeros((units, slots), np.int8), np.zeros(units, bool)
        scratch = np.zeros(slots, SLOT), np.empty(slots + 1, np.int64), self.leak
        return CompiledStorage(self._plans(from_kw), self.limits, ways, has_ways, *scratch)

    def regret(self, tariff: Tariff, reluctance: Floats) -> Floats:
        return self.slot_hours * self._against_cheapest(tariff, reluctance)

    def take_cheapest(self, tariff: Tariff) -> None:
        self._against_cheapest(tariff, None)

    def is_convex(self, tariff: Tariff) -> Flags:
        """Not where it would pay to charge and discharge at once."""
        limits, prices = self.limits, tariff.prices
        if prices.min() >= 0:
            return super().is_convex(tariff)
        lowest = np.where(self.present(), prices[tariff.facing], 0.0).min(axis=1)
        kept, wear = limits["efficiency"] ** 2, tariff.wear_weight * limits["wear"]
        noise = _NOISE * np.abs(prices).max(axis=1)[tariff.facing]
        pays = -lowest * (1 - kept) - wear * kept > noise
        return ~pays | (limits["discharge_kw"] == 0)

    def wear_cost(self) -> Floats:
        return self.slot_hours * _wear(self.limits, self.plan_kw)

    def statement(self, lean_kw: Floats) -> Statement:
        """level[t] = keep · level[t − 1] + efficiency · charge[t] − discharge[t] / efficiency."""
        import cvxpy as cp

        limits, (low_kw, high_kw) = self.limits, self.bounds_kw()
        leaks = np.zeros((len(self._leaking), self.plan_kw.shape[1]), LEAK)
        for unit, leak in zip(self._leaking, leaks, strict=True):
            trace(limits[unit], leak)
        in_kw, out_kw = high_kw * (lean_kw >= 0), -low_kw * (lean_kw <= 0)
        charge, discharge = Powers(in_kw), Powers(out_kw)
        efficiency = limits["efficiency"]

        # The level of a unit that only charges can break a bound only at the end.
        constraints, gives = [], out_kw.sum(axis=1) > 0
        leaking = limits["keep"] < 1
        if len(simple := np.flatnonzero(~gives & ~leaking)):
            gain = cp.multiply(efficiency[simple], charge.by_device()[simple])
            constraints += [gain >= limits["final"][simple], gain <= limits["ceiling"][simple]]
        moves = (in_kw + out_kw > 0) & gives[:, None]
        moves[leaking] = leaks["keep"] > 0
        if len(cells := np.flatnonzero(moves)):
            rows = limits[units := cells // in_kw.shape[1]]
            goes_on = units[1:] == units[:-1]
            lowest = np.where(np.append(goes_on, False), rows["floor"], rows["final"])
            keep, traced = np.ones(len(cells)), leaks[moves[leaking]]
            keep[leaking[units]], lowest[leaking[units]] = traced["keep"], traced["floor"]
            change = cp.multiply(rows["efficiency"], charge.at(cells))
            change -= cp.multiply(1 / rows["efficiency"], discharge.at(cells))
            _, rule = levels(units, keep, rows["initial"], change, lowest, rows["ceiling"])
            constraints.append(rule)
        wear_per_hour = limits["wear"] @ discharge.by_device()
        return Statement(charge, discharge, efficiency, wear_per_hour, constraints)

    def formulate(self, row: int, place: int, into: Formulation) -> None:
        formulate_storage(self.limits[row], place, into)

    def worth_per_hour(self, row: int, plan_kw: Floats, extra_wear: Floats) -> float:
        return (self.limits["wear"][row] + extra_wear) @ np.minimum(plan_kw, 0)

    def cheapest_alone(self, row: int, meter: Meter, rates: Rates) -> tuple[Floats, float]:
        return cheapest_storage(self.limits[row], meter, rates)

    @classmethod
    def without_losses(cls, rows: Rows) -> Rows:
        """Units whose power is the change of their charge, within what the real ones can do."""
        rows, efficiency = rows.copy(), rows["efficiency"]
        rows["charge_kw"] *= efficiency
        rows["discharge_kw"] /= efficiency
        rows["wear_per_kwh"] *= efficiency
        rows["efficiency"] = 1
        return rows

    def with_losses_kw(self, rows: Rows, power_kw: Floats) -> Floats:
        efficiency = rows["efficiency"][:, None]
        return np.maximum(power_kw / efficiency, power_kw * efficiency)

    def _against_cheapest(self, tariff: Tariff, reluctance: Floats | None) -> Floats:
        """With no `reluctance`, all take their cheapest plans."""
        limits, prices, facing = self.limits, tariff.prices, tariff.facing
        if tariff.wear_weight != 1:
            limits = limits.copy()
            limits["wear"] *= tariff.wear_weight
        orders = tariff.cheapest_first()
        extra = None if tariff.extra_wear is None else tariff.wear_weight * tariff.extra_wear
        plan_kw, switch = self.plan_kw, reluctance is None
        regret = cheapest_regret(limits, prices, orders, facing, switch, plan_kw, extra, self.leak)
        if len(tempted := np.flatnonzero(np.isnan(regret))):
            # The exact search is slow, and a fleet often has many units of one design.
            cases = [(limits[unit].tobytes(), facing[unit]) for unit in tempted]
            plans_kw = {
                case: cheapest_without_burning(limits[unit], prices[facing[unit]], extra)
                for case, unit in dict(zip(cases, tempted, strict=True)).items()
            }
            best_kw, own_prices = np.array([plans_kw[c] for c in cases]), prices[facing[tempted]]
            settle_regret(limits, tempted, own_prices, extra, best_kw, plan_kw, regret)
            takes = np.ones(len(tempted), bool)
            if reluctance is not None:
                size = ((best_kw - plan_kw[tempted]) ** 2).sum(axis=1) / limits["range_kw"][tempted]
                takes = regret[tempted] / size.clip(TINY) >= reluctance[tempted]
            plan_kw[tempted[takes]], regret[tempted[takes]] = best_kw[takes], 0.0
        return regret


def cheapest_storage(limits: Row, meter: Meter, rates: Rates) -> tuple[Floats, float]:
    series = np.array([meter.fixed_kw, meter.lowest_kw, meter.highest_kw, rates.weight * meter.fee])
    price, leak = np.array(rates.price, float), np.empty(len(rates.price), LEAK)
    wear = rates.weight * (limits["wear"] + rates.extra_wear)
    return cheapest_behind_meter(limits, price, wear, series, leak, _MOST_CORNERS)


def formulate_storage(limits: Row, place: int, into: Formulation) -> None:
    programme, row = into.programme, dict(zip(limits.dtype.names, limits.item(), strict=True))
    opens, closes = row["opens"], row["closes"]
    efficiency, ceiling = row["efficiency"], row["ceiling"]
    slots = range(int(opens), math.ceil(closes) if closes > opens else 0)
    takes_kw = {slot: row["charge_kw"] * share(opens, closes, slot) for slot in slots}
    into.efficiency[place] = efficiency
    if row["discharge_kw"] == 0 and row["keep"] == 1:  # only its last level can break a bound
        most_kw = ceiling / efficiency
        charges = [into.power(place, t, 0, min(kw, most_kw)) for t, kw in takes_kw.items()]
        programme.rule(row["final"], dict.fromkeys(charges, float(efficiency)), ceiling)
        return
    level_bounds(limits, leak := np.zeros(into.shape[1], LEAK))
    gives, keeps, floors = row["discharge_opens"], leak["keep"].tolist(), leak["floor"].tolist()
    out_kw = {t: row["discharge_kw"] * share(gives, row["discharge_closes"], t) for t in slots}
    formulate_levels(
        limits, [(t, takes_kw[t], out_kw[t], keeps[t], floors[t]) for t in slots], place, into
    )


def formulate_levels(
    row: Row, slots: list[tuple[int, float, float, float, float]], place: int, into: Formulation
) -> list[tuple[int, int, int]]:
    """Each slot has its most power in and out, its `keep` and its floor.

    Returns its variables: the charge, the discharge and the level.
    """
    programme, variables = into.programme, []
    efficiency, ceiling, initial = (float(row[key]) for key in ("efficiency", "ceiling", "initial"))
    into.efficiency[place], before = efficiency, programme.variable(initial, initial)
    for slot, most_in_kw, most_out_kw, keep, floor in slots:
        emptiest, fullest = keep * programme.lows[before], keep * programme.highs[before]
        in_kw = max(min(most_in_kw, (ceiling - emptiest) / efficiency), 0)
        out_kw = max(min(most_out_kw, (fullest - floor) * efficiency), 0)
        wear = into.weight * (row["wear"] + into.extra_wear[slot])
        charge, discharge = programme.variable(0, in_kw), programme.variable(0, out_kw, wear)
        level = programme.variable(floor, ceiling)
        into.draw(place, slot, {charge: 1, discharge: -1}, -out_kw, in_kw)
        change = {charge: efficiency, discharge: -1 / efficiency}
        programme.rule(0, {before: keep, level: -1} | change, 0)
        if in_kw and out_kw:
            both = TwoWays(charge, discharge, level, efficiency, min(floor, emptiest), wear)
            into.two_ways[slot].append(both)
        variables.append((charge, discharge, before := level))
    return variables


def limits_of(rows: Rows, slot_hours: float, from_empty: bool = False) -> Rows:
    limits = np.zeros(len(rows), LIMITS)
    for name in ("opens", "closes", "charge_kw", "discharge_kw", "efficiency"):
        limits[name] = rows[name]
    limits["wear"] = rows["wear_per_kwh"]
    limits["floor"] = np.minimum(rows["min_kwh"] - rows["initial_kwh"], 0) / slot_hours
    limits["ceiling"] = (rows["capacity_kwh"] - rows["initial_kwh"]) / slot_hours
    most = rows["efficiency"] * rows["charge_kw"] * (rows["closes"] - rows["opens"])
    wanted = (rows["final_kwh"] - rows["initial_kwh"]) / slot_hours
    limits["final"] = wanted.clip(limits["floor"], np.minimum(limits["ceiling"], most))

    roomy_kw = _ROOMY * rows["capacity_kwh"] / slot_hours / rows["efficiency"]
    limits["range_kw"] = np.minimum(rows["charge_kw"] + rows["discharge_kw"], roomy_kw)

    limits["keep"] = 1
    if from_empty or rows["self_discharge_per_hour"].any():
        limits["keep"] = (1 - rows["self_discharge_per_hour"]) ** slot_hours
        leaks = (limits["keep"] < 1) | from_empty
        columns = {"floor": "min", "ceiling": "capacity", "final": "final", "initial": "initial"}
        for name, column in columns.items():
            limits[name][leaks] = rows[f"{column}_kwh"][leaks] / slot_hours

    # No device charges and discharges in one slot, so sessions that share one only charge in it.
    limits["discharge_opens"], limits["discharge_closes"] = rows["opens"], rows["closes"]
    present = np.flatnonzero(rows["closes"] > rows["opens"])
    earlier, later = rows[present[:-1]], rows[present[1:]]
    same_device = (earlier["home"] == later["home"]) & (earlier["device"] == later["device"])
    meet = same_device & (np.ceil(earlier["closes"]) > np.floor(later["opens"]))
    limits["discharge_closes"][present[:-1][meet]] = np.floor(earlier["closes"][meet])
    limits["discharge_opens"][present[1:][meet]] = np.ceil(later["opens"][meet])
    limits["discharge_opens"] = np.maximum(limits["discharge_opens"], rows["discharge_opens"])
    limits["discharge_closes"] = np.minimum(limits["discharge_closes"], rows["discharge_closes"])
    return limits


@kernel
def _wear(limits: Rows, plan_kw: Floats) -> Floats:
    wear = np.zeros(len(limits))
    for unit in range(len(limits)):
        if limits[unit].wear > 0 and limits[unit].discharge_kw > 0:
            discharged = 0.0
            for slot in range(plan_kw.shape[1]):
                discharged -= min(plan_kw[unit, slot], 0.0)
            wear[unit] = limits[unit].wear * discharged
    return wear
