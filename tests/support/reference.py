"""The scenario's meaning, stated plainly in cvxpy from its document. It imports no flexhive code.

Times are hours from START, written as date-times by `at`.
"""

import warnings
from datetime import datetime, timedelta
from itertools import combinations, zip_longest

import cvxpy as cp
import numpy as np

from support.thermal import Thermal

START = datetime(2026, 1, 14, 12)
MOST_KW = 200  # more than any home imports or exports


def at(hours):
    return START + timedelta(minutes=round(hours * 60))


def grid_of(document):
    slot_hours = document["time"]["step_minutes"] / 60
    return round(document["time"]["hours"] / slot_hours), slot_hours


def presence(opens, closes, slots, slot_hours):
    first, last = ((moment - START) / timedelta(hours=slot_hours) for moment in (opens, closes))
    return np.array([max(0, min(last, slot + 1) - max(first, slot)) for slot in range(slots)])


class Model:
    """Relaxed unless `one_way`, which has binaries: no store charges and discharges at once, an
    export price may be above the import price, and appliances are on or off."""

    def __init__(self, document, one_way=False):
        self.document, self.one_way = document, one_way
        self.slots, self.slot_hours = grid_of(document)
        self.constraints, self.wear, self.shortfall_kwh = [], 0, 0
        self.device_kw, self.home_kw = {}, {}
        self.discharges_kw = []  # of each store
        self.sales = []  # exports that earn more than imports cost, each with its net load
        self.utility = 0
        self.home_limits, self.grid_limits = [], []  # each must not be positive
        for home in document["homes"]:
            self.home_kw[home["id"]] = self.state_home(home)
        self.load_kw = sum(self.home_kw.values())
        self.grid_limits += self.limits(document.get("cost", {}), self.load_kw)
        for feeder in document.get("feeders", []):
            own = [home["id"] for home in document["homes"] if home.get("feeder") == feeder["name"]]
            self.grid_limits += self.limits(feeder, sum(self.home_kw[name] for name in own))

    def limits(self, table, load_kw):
        signs = {"import_limit_kw": 1, "export_limit_kw": -1}
        return [sign * load_kw - self.series(table[k]) for k, sign in signs.items() if k in table]

    def hold(self, limits):
        self.constraints += [overload <= 0 for overload in limits]
        return self

    def bounded(self, device):
        power = cp.Variable(self.slots)
        self.constraints += [power >= self.series(device.get("min_kw", 0))]
        self.constraints += [power <= self.series(device["max_kw"])]
        return power

    def elastic(self, device):
        power = self.bounded(device)
        self.utility += self.slot_hours * self.series(device["weight"]) @ cp.log(1 + power)
        return power

    def saturating(self, device):
        power, value, alpha = self.bounded(device), device["value_per_kwh"], device["saturation"]
        energy = self.slot_hours * cp.sum(power)
        owed = min(device.get("min_kwh", 0), self.slot_hours * self.series(device["max_kw"]).sum())
        self.shortfall_kwh += device.get("min_kwh", 0) - owed
        self.constraints.append(energy >= owed)
        self.utility += value**2 / (2 * alpha) - alpha / 2 * cp.square(
            cp.pos(value / alpha - energy)
        )
        return power

    def heat_pump(self, device):
        outside_c = self.document.get("weather", {}).get("temperature_c", 0)
        own = Thermal(device, self.slots, self.slot_hours, outside_c)
        self.constraints += own.constraints
        self.utility -= own.discomfort
        return own.kw

    water_heater = heat_pump

    def curtailment(self, device):
        power = cp.Variable(self.slots, nonneg=True)
        self.constraints.append(power <= self.generation_kw)
        return power

    def series(self, value):
        return np.zeros(self.slots) + value

    def state_home(self, home):
        self.generation_kw = self.series(home.get("generation_kw", 0))
        net_kw = cp.Constant(self.series(home.get("load_kw", 0)) - self.generation_kw)
        for place, device in enumerate(home.get("devices", [])):
            self.device_kw[home["id"], place] = getattr(self, device["kind"].replace("-", "_"))(
                device
            )
            net_kw = net_kw + self.device_kw[home["id"], place]
        self.home_limits += self.limits(home, net_kw)
        if "export_price" in home:
            fee = self.series(self.document["cost"]["price"]) - self.series(home["export_price"])
            self.wear += self.slot_hours * fee.clip(0) @ cp.neg(net_kw)
            if (fee < 0).any():
                self.wear += self.slot_hours * fee.clip(max=0) @ self.sold(net_kw)
        if price := home.get("peak_price_per_kw"):
            day = self.document.get("cost", {}).get("billing_day")
            starts = [at(slot * self.slot_hours) for slot in range(self.slots)]
            months = np.array([each.month - (each.day < day) if day else 0 for each in starts])
            for month in set(months):
                prior_kw = home.get("prior_peak_kw", 0) * (month == months[0])
                self.wear += price * cp.maximum(cp.max(net_kw[months == month]), prior_kw)
        if (billing := self.document.get("billing", {})).get("planned"):
            extra = self.series(billing["upper_price"]) - self.document["cost"]["price"]
            self.wear += self.slot_hours * extra @ cp.pos(net_kw - self.series(billing["block_kw"]))
        return net_kw

    def sold(self, net_kw):
        assert self.one_way, "an export price above the import price is not convex"
        sold, sells = cp.Variable(self.slots, nonneg=True), cp.Variable(self.slots, boolean=True)
        self.constraints += [sold <= MOST_KW * sells, sold + net_kw <= MOST_KW * (1 - sells)]
        self.sales.append((sold, net_kw))
        return sold

    def appliance(self, device):
        """A choice among all its runs. Its window is whole slots, and a cycle lasts one."""
        ends = device.get("from", START), device.get("until", at(self.slots * self.slot_hours))
        window = np.flatnonzero(presence(*ends, self.slots, self.slot_hours))
        cycles_kw = device["power_kw"]
        if "energy_kwh" in device:
            whole, rest_kw = divmod(device["energy_kwh"] / self.slot_hours, cycles_kw)
            cycles_kw = [cycles_kw] * int(whole) + [rest_kw] * (rest_kw > 1e-9)
        count = len(cycles_kw)
        unbroken = [window[wait : wait + count] for wait in range(len(window) - count + 1)]
        runs = {
            "must-run": unbroken[:1],
            "non-interruptible": unbroken,
            "interruptible": combinations(window, count),
        }[device["mode"]]
        runs_kw = np.array([np.bincount(run, cycles_kw, self.slots) for run in runs])
        power, chosen = cp.Variable(self.slots), cp.Variable(len(runs_kw), boolean=self.one_way)
        self.constraints += [power == chosen @ runs_kw, chosen >= 0, cp.sum(chosen) == 1]
        return power

    def flexible(self, device):
        limit = device["max_kw"] * presence(
            device["from"], device["until"], self.slots, self.slot_hours
        )
        served = min(device["energy_kwh"], limit.sum() * self.slot_hours)
        self.shortfall_kwh += device["energy_kwh"] - served
        power = cp.Variable(self.slots, nonneg=True)
        self.constraints += [power <= limit, cp.sum(power) * self.slot_hours == served]
        return power

    def battery(self, device):
        always, initial = np.ones(self.slots), device["initial_kwh"]
        return self.store(device, always, always, initial, device.get("final_kwh", initial))

    def ev(self, device):
        sessions = device["sessions"]
        shares = [presence(s["arrive"], s["depart"], self.slots, self.slot_hours) for s in sessions]
        alone = sum(share > 0 for share in shares) <= 1
        return sum(
            self.store(device, share, self.giving(s) * alone, s["arrive_kwh"], s["depart_kwh"])
            for share, s in zip(shares, sessions, strict=True)
        )

    def giving(self, session):
        opens = max(session["arrive"], session.get("discharge_from", datetime.min))
        closes = min(session["depart"], session.get("discharge_until", datetime.max))
        return presence(opens, closes, self.slots, self.slot_hours)

    def store(self, device, may_charge, may_discharge, initial, final):
        efficiency, capacity = device.get("efficiency", 1), device["capacity_kwh"]
        charge, discharge = (cp.Variable(self.slots, nonneg=True) for _ in range(2))
        most_in = device["charge_kw"] * may_charge
        most_out = device.get("discharge_kw", 0) * may_discharge
        kept = (1 - device.get("self_discharge_per_hour", 0)) ** (may_charge * self.slot_hours)
        stored = self.slot_hours * (efficiency * charge - discharge / efficiency)
        levels = cp.Variable(self.slots + 1)
        level = levels[1:]
        self.constraints += [levels[0] == initial, level == cp.multiply(kept, levels[:-1]) + stored]
        fullest = [initial]
        for share, most in zip(kept, most_in, strict=True):
            fullest.append(min(capacity, share * fullest[-1] + efficiency * most * self.slot_hours))
        owed, reserve = min(final, fullest[-1]), min(device.get("min_kwh", 0), initial)
        self.shortfall_kwh += final - owed
        self.constraints += [charge <= most_in, discharge <= most_out, level[-1] >= owed]
        self.constraints += [level <= capacity, level >= np.minimum(reserve, fullest[1:])]
        if self.one_way:
            charging = cp.Variable(self.slots, boolean=True)
            self.constraints += [
                charge <= cp.multiply(most_in, charging),
                discharge <= cp.multiply(most_out, 1 - charging),
            ]
        self.wear += device.get("wear_per_kwh", 0) * self.slot_hours * cp.sum(discharge)
        self.discharges_kw.append(discharge)
        return charge - discharge

    def cost(self):
        terms, load = self.document.get("cost", {}), self.load_kw
        per_hour = self.series(terms.get("price", 0)) @ load
        if np.any(terms.get("quadratic", 0)):
            per_hour += self.series(terms["quadratic"]) @ cp.square(load)
        if terms.get("fluctuation"):
            per_hour += terms["fluctuation"] * cp.sum_squares(load - cp.sum(load) / self.slots)
        if terms.get("depreciation"):
            per_hour += terms["depreciation"] * cp.sum_squares(sum(self.discharges_kw))
        return self.slot_hours * per_hour + self.wear - self.utility

    def set_plans(self, plan_of):
        """Give the variables the values of a schedule, so that expressions can be evaluated."""
        for key, power in self.device_kw.items():
            plan_kw, variables = plan_of(*key), power.variables()
            values = [plan_kw] if len(variables) == 1 else [plan_kw.clip(0), (-plan_kw).clip(0)]
            for variable, value in zip_longest(variables, values, fillvalue=0 * plan_kw):
                variable.save_value(value)
        for sold, net_kw in self.sales:
            sold.save_value((-net_kw.value).clip(0))

    def minimise(self, objective=None):
        problem = cp.Problem(
            cp.Minimize(self.cost() if objective is None else objective), self.constraints
        )
        if self.one_way:
            problem.solve(solver=cp.HIGHS, mip_rel_gap=1e-10, mip_feasibility_tolerance=1e-9)
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                for fraction in (0.99, 0.8, 0.6, 0.4):  # on logarithms, its longest steps can stall
                    problem.solve(solver=cp.CLARABEL, max_step_fraction=fraction, warm_start=False)
                    if problem.status == cp.OPTIMAL:
                        break
        assert problem.status == cp.OPTIMAL
        return problem.value
