"""Discharge windows and wear that varies by slot, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

import flexhive
from flexhive.agents.devices.base import Tariff
from flexhive.results.audit import AuditError, audit
from flexhive.scenario.schedule import Cells
from support.reference import Model, at
from support.scenarios import (
    device_kw,
    document,
    ev,
    home,
    households,
    pick,
    random_store,
    run,
    schedule_of,
)


def odd_store(rng, hours, slot_hours, lossless=False):
    device = random_store(rng, hours, slot_hours, lossless)
    for session in device.get("sessions", []):
        stay = session["depart"] - session["arrive"]
        ends = [
            session["arrive"] + stay * int(part) / 10 for part in sorted(rng.integers(0, 12, 2))
        ]
        keys = zip(("discharge_from", "discharge_until"), ends, strict=True)
        session |= {key: end for key, end in keys if rng.random() < 0.7}
    return device


class Case:
    """One store, and a price on its discharge."""

    def __init__(self, seed, lossless=False, sessions=2):
        rng = self.rng = np.random.default_rng(seed)
        step_minutes, self.slots = pick(rng, (60, 1), (60, 12), (30, 24), (15, 20), (7, 9))
        hours = self.slots * step_minutes / 60
        self.device = odd_store(rng, hours, step_minutes / 60, lossless)
        del self.device.get("sessions", [])[sessions:]
        self.scenario = document([home(self.device)], hours=hours, step_minutes=step_minutes)
        self.homes, self.grid = households(self.scenario)
        (self.stores,) = self.homes.families
        self.weight = pick(rng, 1.0, 0.4)
        self.extra = pick(rng, None, rng.uniform(-0.1, 0.2, self.slots).clip(0))
        self.audit()

    def audit(self):
        audit(self.homes.homes, schedule_of(self.homes), self.grid)

    def tariff(self, price):
        facing = np.zeros(len(self.stores.rows), np.int64)
        return Tariff(price[None], facing, self.weight, extra_wear=self.extra)

    def bill(self, price):
        return self._bill(price, self.homes.load_kw()[0], *self._wear())

    def stated_bill(self, price, model):
        return self._bill(price, model.load_kw, model.wear, sum(model.discharges_kw))

    def _wear(self):
        return self.stores.wear_cost().sum(), (-self.stores.plan_kw).clip(0).sum(axis=0)

    def _bill(self, price, load_kw, wear, given_kw):
        extra = 0 if self.extra is None else self.grid.slot_hours * self.extra @ given_kw
        return self.grid.slot_hours * price @ load_kw + self.weight * (wear + extra)


@pytest.mark.parametrize("seed", range(60))
def test_step_is_the_proximal_optimum(seed):
    case = Case(seed, lossless=seed % 3 == 0, sessions=1)
    for _ in range(2):  # the second starts warm
        lowest = -0.2 if case.device["efficiency"] == 1 else 0.05
        price, penalty = case.rng.uniform(lowest, 0.4, case.slots), 10 ** case.rng.uniform(-2, 0.5)
        before_kw, model = case.homes.load_kw()[0], Model(case.scenario)
        weight = case.grid.slot_hours * penalty / (2 * (case.stores.range_kw().sum() or 1))
        moved = weight * cp.sum_squares(model.load_kw - before_kw)
        best = model.minimise(case.stated_bill(price, model) + moved)

        case.stores.step(case.tariff(price), penalty, case.stores.plan_kw)

        case.audit()
        moved = weight * np.sum((case.homes.load_kw()[0] - before_kw) ** 2)
        assert case.bill(price) + moved == pytest.approx(best, abs=2e-6)


@pytest.mark.parametrize("seed", range(100))
def test_cheapest_plan_matches_a_mixed_integer_programme(seed):
    case = Case(seed)
    price = case.rng.uniform(pick(case.rng, 0, -0.3, -1), 0.3, case.slots)
    price = price.round(pick(case.rng, 1, 6))
    model = Model(case.scenario, one_way=True)
    best = model.minimise(case.stated_bill(price, model))

    regret = case.stores.regret(case.tariff(price), np.zeros(len(case.stores.rows), bool))
    assert case.bill(price) - regret.sum() == pytest.approx(best, abs=1e-6)
    case.stores.take_cheapest(case.tariff(price))
    case.audit()
    assert case.bill(price) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_whole_runs(tmp_path, seed):
    rng = np.random.default_rng(seed)
    listed = [home(odd_store(rng, 24, 1), id=f"h{n}", load_kw=3) for n in range(8)]
    scenario = document(listed, {"price": rng.uniform(0.3, 0.8, 24).tolist(), "quadratic": 0.002})
    model = Model(scenario)
    best = model.minimise()
    for protocol in ("admm", "central"):
        result = run(tmp_path, scenario, protocol=protocol, tolerance=1e-5)
        assert result.status != "round_limit"
        assert result.cost == pytest.approx(best, rel=1e-5)
        assert result.summary["shortfall_kwh"] == pytest.approx(model.shortfall_kwh, abs=1e-9)
    every, ahead = [(1, 1), (5, 5), (4, 9)][seed % 3]
    scenario["rolling"] = {"every_hours": every, "ahead_hours": ahead}
    result = run(tmp_path, scenario, protocol="central" if seed == 5 else "admm")
    assert result.status != "round_limit"
    assert result.cost >= best - 1e-5
    idle = run(tmp_path, scenario, protocol="uncoordinated")
    assert idle.cost == idle.baseline_cost == result.baseline_cost


def seller(arrive="18:00", **keys):
    car = ev((arrive, "07:00", 50, 0), discharge_kw=2)
    car["sessions"][0] |= keys
    return home(car)


@pytest.mark.parametrize("more", [{}, {"rolling": {"every_hours": 5, "ahead_hours": 48}}])
@pytest.mark.parametrize(
    ("arrive", "keys", "given_kw"),
    [
        ("18:00", {"discharge_from": "22:30", "discharge_until": "01:00"}, {10: 1, 11: 2, 12: 2}),
        ("22:00", {"discharge_from": "20:00", "discharge_until": "24:00"}, {10: 2, 11: 2}),
        ("18:00", {"discharge_from": "09:00", "discharge_until": "10:00"}, {}),
        ("18:00", {"discharge_until": "19:15"}, {6: 2, 7: 0.5}),
        ("18:00", {"discharge_from": "06:00"}, {18: 2}),
    ],
)
def test_a_daily_discharge_window_counts_from_each_arrival(tmp_path, arrive, keys, given_kw, more):
    scenario = document([seller(arrive, daily=True, **keys)], {"price": 1}, hours=48, **more)
    day_kw = [-given_kw.get(slot, 0) for slot in range(24)]
    assert device_kw(run(tmp_path, scenario, protocol="greedy")) == pytest.approx(2 * day_kw)


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"discharge_from": at(9), "discharge_until": at(8)}, "discharge_until.*is before"),
        ({"discharge_from": at(9), "daily": True}, "daily.*needs clock times"),
    ],
)
def test_a_bad_discharge_window_is_refused(tmp_path, keys, fault):
    with pytest.raises(flexhive.FlexhiveError, match=rf"sessions\[0\].{fault}"):
        run(tmp_path, document([seller(**keys)]))


def test_the_audit_holds_the_discharge_window():
    homes, grid = households(document([seller("12:00", discharge_from="13:30")], hours=3))
    audit(homes.homes, schedule_of(homes) | {"stores": Cells.of(np.array([[0, -1.0, -2]]))}, grid)
    with pytest.raises(AuditError, match=r"13:00.*discharge in kW is 1\.5, outside 0 to 1"):
        audit(homes.homes, {"stores": Cells.of(np.array([[0, -1.5, -2]]))}, grid)
