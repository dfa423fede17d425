"""A price on a home's own peak, and an upper block that is planned for."""

from datetime import datetime

import numpy as np
import pytest

from flexhive.agents.planner import Planner
from flexhive.errors import InputError
from support.reference import Model, at
from support.scenarios import (
    appliance,
    battery,
    build,
    document,
    flexible,
    home,
    households,
    pick,
    random_homes,
    run,
)

SLOTS = 14  # hours from noon reach the next billing month
BLOCKS = {"rule": "blocks", "planned": True, "block_kw": 2, "upper_price": 0.5}


def seeds(count, quick=None):
    return [pytest.param(n, marks=[pytest.mark.slow] * (n != quick)) for n in range(count)]


def charged_scenario(seed, count=4, on_off=False, is_coupled=True):
    """Round numbers put the peak on the prior peak, a block or a fuse. Some span two months."""
    rng = np.random.default_rng(seed)
    step_minutes = pick(rng, 60, 60, 30) if not on_off else 60
    hours = SLOTS * step_minutes / 60
    homes = random_homes(rng, count, hours, step_minutes)
    price = rng.uniform(0.1, 0.5, SLOTS)
    cost = {"price": price.tolist(), "billing_day": 15}
    scenario = document(homes, cost, hours, step_minutes)
    if seed % 3:
        block_kw = pick(rng, 2, 3, rng.integers(0, 5, SLOTS).tolist())
        upper_price = price + rng.uniform(0, 0.4, SLOTS) * (rng.random(SLOTS) < 0.8)
        scenario["billing"] = BLOCKS | {"block_kw": block_kw, "upper_price": upper_price.tolist()}
    for each in homes:
        if seed % 3 != 1:
            each["peak_price_per_kw"] = pick(rng, 0, 0.02, 0.3, 0.3, 10)
            each["prior_peak_kw"] = pick(rng, 0, 0, 2, 3, 5)
        each |= pick(rng, {}, {"export_price": 0.05}, {"export_price": 0.3 if on_off else 0})
        for mode in ("interruptible", "non-interruptible") * on_off:
            each["devices"].append(appliance(mode, rng.uniform(0.5, 3, 2).tolist(), 7, SLOTS))
    other = Model(scenario, one_way=True)  # limits that can be held, and that may bind
    other.minimise(rng.normal(size=SLOTS) @ other.load_kw / 3 + other.wear)
    for each in homes[::2]:
        each["import_limit_kw"] = np.ceil(other.home_kw[each["id"]].value.clip(0).max() + 0.01)
    if is_coupled:
        cost["import_limit_kw"] = other.load_kw.value.clip(0).max() + 1 + 2 * on_off
        cost["quadratic"] = 0 if on_off else pick(rng, 0, 0.01)
    return scenario


def optimum(scenario, one_way=False):
    model = Model(scenario, one_way)
    return model.hold(model.home_limits + model.grid_limits).minimise()


def cost_of_schedule(scenario, result):
    model, rows = Model(scenario, one_way=True), result.schedules
    mine = (rows.filter(home=name, device=place) for name, place in model.device_kw)
    plans_kw = {
        key: np.bincount(r["slot"], r["kw"], SLOTS)
        for key, r in zip(model.device_kw, mine, strict=True)
    }
    model.set_plans(lambda *key: plans_kw[key].astype(float))
    return model.cost().value


@pytest.mark.parametrize("protocol", ["admm", "central"])
@pytest.mark.parametrize("seed", seeds(15))
def test_a_run_proves_the_optimum_of_an_independent_programme(tmp_path, seed, protocol):
    scenario = charged_scenario(seed)
    best, result = optimum(scenario), run(tmp_path, scenario, protocol=protocol, tolerance=1e-4)
    # With nothing to save, the relative gap is only the solver's noise.
    assert (
        result.status == "converged" or result.summary["baseline_cost"] - result.lower_bound < 1e-7
    )
    assert result.lower_bound - 1e-5 <= best <= result.cost + 1e-5
    assert result.cost == pytest.approx(cost_of_schedule(scenario, result), abs=1e-6)


@pytest.mark.parametrize("seed", seeds(30, quick=0))
def test_homes_find_and_prove_their_cheapest_plans_and_never_understate_their_regret(seed):
    scenario = charged_scenario(seed, is_coupled=False)
    (homes, grid), price = households(scenario), np.array(scenario["cost"]["price"])
    best, rng = optimum(scenario), np.random.default_rng(seed)

    def cost():
        return grid.slot_hours * (homes.load_kw() @ price).sum() + homes.own_cost().sum()

    for size in (0, 0.1, 10) if homes.connections else ():
        homes.connections.surcharge[:] = size * rng.normal(size=homes.connections.fee.shape)
        assert cost() - homes.regret(price, search=False).sum() <= best + 1e-6
    assert homes.take_cheapest(price).max() <= 1e-4
    assert cost() == pytest.approx(best, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("billing", [{}, BLOCKS])
def test_homes_with_round_numbers_find_the_surcharge_that_proves_their_cheapest_plans(billing):
    rng, homes = np.random.default_rng(0), []
    for number in range(600):
        size = rng.integers(1, 7, 9).tolist()
        devices = [
            flexible(3 * size[0], size[1], at(0), at(size[2] + 8)),
            flexible(size[3], 3, at(size[4]), at(SLOTS)),
            battery(capacity_kwh=size[5], charge_kw=size[6], initial_kwh=1),
        ]
        terms = {key: rng.integers(0, 4, SLOTS).tolist() for key in ("load_kw", "generation_kw")}
        terms |= {"peak_price_per_kw": pick(rng, 0.1, 0.3, 10), "prior_peak_kw": size[7] - 1}
        terms |= pick(rng, {}, {"import_limit_kw": size[8], "export_price": 0.05})
        homes.append(home(*devices[: pick(rng, 0, 1, 2, 3, 3)], id=str(number), **terms))
    price = rng.integers(1, 5, SLOTS) / 10
    cost = {"price": price.tolist(), "billing_day": 15}
    agents, _ = households(document(homes, cost, SLOTS, billing=billing))
    assert agents.take_cheapest(price).max() <= 1e-5


@pytest.mark.parametrize("seed", seeds(9))
def test_the_search_finds_the_optimum_of_homes_that_are_not_convex(tmp_path, seed):
    scenario = charged_scenario(seed, count=2, on_off=True, is_coupled=False)
    best = optimum(scenario, one_way=True)
    for protocol in ("admm", "greedy"):
        result = run(tmp_path, scenario, protocol=protocol)
        assert result.cost == pytest.approx(best, abs=1e-4)
        assert result.homes["bill"].sum() + result.summary["wear_cost"] == pytest.approx(
            result.cost
        )


@pytest.mark.parametrize("seed", seeds(3))
def test_appliances_under_a_limit_keep_a_valid_bound(tmp_path, seed):
    scenario = charged_scenario(seed, on_off=True)
    best, result = optimum(scenario, one_way=True), run(tmp_path, scenario)
    assert result.summary["overload_kwh"] == 0
    assert result.lower_bound - 1e-5 <= best <= result.cost + 1e-5


@pytest.mark.slow
def test_cost_and_bills_have_each_charge_once(tmp_path):
    own = home(flexible(6, 6, at(0), at(2)), peak_price_per_kw=2, prior_peak_kw=1)
    scenario = document([own, home(id="plain", load_kw=3)], {"price": 0.2}, 2, billing=BLOCKS)
    result = run(tmp_path, scenario)
    names = "home_peak_charges", "block_charges", "cost"
    assert [result.summary[name] for name in names] == pytest.approx([6, 1.2, 9.6], abs=1e-4)
    assert [result.summary[f"baseline_{name}"] for name in names] == pytest.approx([12, 1.8, 16.2])
    assert result.homes["bill"].to_list() == pytest.approx([7.8, 1.8], abs=1e-4)
    assert result.homes["baseline_bill"].to_list() == pytest.approx([14.4, 1.8])


def rolling_home(**more):
    """Four days across the end of a month, with the highest load on the first."""
    load_kw = np.ones(96)
    load_kw[[5, 60]] = 6, 3
    own = home(load_kw=load_kw.tolist(), peak_price_per_kw=10, prior_peak_kw=2, **more)
    scenario = document([own], {"price": {"daily": [0.1, 0.3, 0.3, 0.3]}}, 96)
    scenario["time"]["start"] = datetime(2026, 1, 30)
    return scenario | {"rolling": {"every_hours": 12, "ahead_hours": 24}}


@pytest.mark.slow
def test_the_real_peak_goes_on_across_windows_and_checkpoints_until_the_month_ends():
    built = build(rolling_home() | {"forecast": {"kind": "noise"}})
    (homes,), horizon, priors_kw = built.homes.batches(), built.public.horizon, []
    planner = Planner(homes, horizon)
    for number in range(len(horizon)):
        saved, planner = planner.save(), Planner(homes, horizon)
        planner.load(saved)
        priors_kw += planner.planning(number).homes.charges.prior_peak_kw.tolist()
    assert priors_kw == [2, 6, 6, 6, 0, 1, 3, 3]


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["admm", "central", "greedy"])
def test_a_rolling_home_uses_the_room_under_each_months_own_peak(tmp_path, protocol):
    days = (datetime(2026, 1, 31), datetime(2026, 2, 2))
    jobs = [flexible(12, 7, day, day.replace(hour=12)) for day in days]
    result = run(tmp_path, rolling_home(devices=jobs), protocol=protocol)
    assert result.summary["home_peak_charges"] == pytest.approx(10 * (6 + 3), abs=0.02)
    assert result.cost == pytest.approx(90 + 24 + 0.5 + 0.6 + 2.4, abs=0.03)


@pytest.mark.parametrize(
    ("more", "own", "message"),
    [
        ({}, {"prior_peak_kw": 1}, r"homes\[0\].prior_peak_kw: needs peak_price_per_kw"),
        ({"billing": {"planned": True}}, {}, "billing.planned: needs rule"),
        ({"billing": {"rule": "blocks", "planned": True}}, {}, "billing.block_kw: is missing"),
        ({"billing": BLOCKS | {"price": 0.3}}, {}, "billing.price: differs from cost.price"),
        ({"billing": BLOCKS | {"upper_price": 0.1}}, {}, "billing.upper_price: is below"),
        ({"billing": BLOCKS, "protocol": {"name": "odc"}}, {}, "upper block.*fit: admm"),
        ({"protocol": {"name": "vcg"}}, {"peak_price_per_kw": 1}, "own peaks.*fit: admm"),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, more, own, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, document([home(battery(), **own)], {"price": 0.2}, 2, **more))


@pytest.mark.slow
def test_listed_and_generated_homes_take_their_charges_to_other_hosts(tmp_path):
    scenario = rolling_home(devices=[battery()]) | {"billing": BLOCKS}
    scenario["populations"] = [{"count": 2, "peak_price_per_kw": 1, "load": {"daily_kw": [1, 3]}}]
    here, there = (run(tmp_path, scenario, backend=each) for each in ("local", "zmq"))
    assert here.homes.equals(there.homes)
    assert here.homes["bill"][1] == pytest.approx(2 * 3 + 48 * (0.2 + 3 * 0.3 + 0.2))
