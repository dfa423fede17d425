"""Each protocol against an independent central solve, or a closed form."""

import itertools

import numpy as np
import polars as pl
import pytest

import flexhive
from support.reference import Model, at
from support.scenarios import (
    SHARED,
    battery,
    device_kw,
    document,
    flexible,
    home,
    needs_shared,
    pick,
    random_homes,
    run,
)

KINDS = ["mixed", "linear", "fluctuation", "no devices", "single", "cents", "partly curved"]


def random_scenario(kind, seed):
    """A scenario whose relaxation is exact, so that cvxpy gives its true optimum."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    step_minutes, hours = pick(rng, (60, 24), (30, 12), (15, 6), (5, 2), (45, 12))
    slots, count = hours * 60 // step_minutes, 1 if kind == "single" else rng.integers(2, 9)
    homes = random_homes(rng, count, hours, step_minutes, lossless=kind == "fluctuation")
    cost = {"price": rng.uniform(0.2, 0.6, slots), "quadratic": 10 ** rng.uniform(-4, -2.3)}
    if kind == "mixed":
        cost["fluctuation"] = 0.001
    elif kind == "linear":
        del cost["quadratic"]
    elif kind == "fluctuation":
        cost = {"fluctuation": 10 ** rng.uniform(-3, 1)}
    elif kind == "no devices":
        homes = [each | {"devices": []} for each in homes]
    elif kind == "partly curved":
        cost["quadratic"] *= rng.random(slots) < 0.5
    elif kind == "cents":
        cost = {key: 100 * value for key, value in cost.items()}
    cost = {key: np.asarray(value).tolist() for key, value in cost.items()}
    return document(homes, cost, hours, step_minutes)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_and_the_cost_enclose_the_optimum(tmp_path, kind, seed):
    scenario = random_scenario(kind, seed)
    model = Model(scenario)
    best = model.minimise()
    noise = 1e-7 * max(1, abs(best))  # the reference solver's
    for protocol, tolerance in (("admm", 1e-3), ("admm", 1e-5), ("central", 1e-5)):
        result = run(tmp_path, scenario, protocol=protocol, tolerance=tolerance)
        assert result.status == "converged"
        assert result.lower_bound - noise <= best <= result.cost + noise
        saving = result.baseline_cost - result.lower_bound
        assert 0 <= result.cost - result.lower_bound <= tolerance * saving + noise / 100
        assert result.summary["shortfall_kwh"] == pytest.approx(model.shortfall_kwh, abs=1e-9)
        assert (result.rounds["lower_bound"].drop_nulls() <= best + noise).all()


def test_the_unit_of_money_changes_neither_plans_nor_rounds(tmp_path):
    scenario = random_scenario("mixed", 0)
    for each in scenario["homes"]:
        for device in each["devices"]:
            device.pop("wear_per_kwh", None)
    usual = run(tmp_path, scenario)
    for factor in (1e-6, 1e6):
        cost = {key: np.multiply(value, factor).tolist() for key, value in scenario["cost"].items()}
        scaled = run(tmp_path, scenario | {"cost": cost})
        assert scaled.summary["rounds"] == usual.summary["rounds"]
        assert scaled.cost == pytest.approx(usual.cost * factor, rel=1e-6)


@pytest.mark.parametrize("protocol", ["admm", "central"])
@pytest.mark.parametrize("cost", [{}, {"price": 0.2}, {"fluctuation": 1}, {"quadratic": 1}])
def test_a_run_with_nothing_to_save_converges(tmp_path, cost, protocol):
    steady = home(flexible(24, 1, at(0), at(24)), battery(efficiency=0.9), load_kw=1 / 3)
    result = run(tmp_path, document([steady], cost), protocol=protocol)
    assert result.status == "converged"
    assert result.cost == pytest.approx(result.baseline_cost, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("protocol", ["admm", "central", "greedy"])
def test_negative_linear_prices_give_the_mixed_integer_optimum(tmp_path, protocol, seed):
    rng = np.random.default_rng(seed)
    cost = {"price": rng.uniform(-0.8, 0.3, 12).tolist()}
    scenario = document(random_homes(rng, 4, 12, 60), cost, hours=12)
    result = run(tmp_path, scenario, protocol=protocol)
    assert result.cost == pytest.approx(Model(scenario, one_way=True).minimise(), abs=1e-5)
    assert result.status == ("finished" if protocol == "greedy" else "converged")


@pytest.mark.parametrize("seed", range(4))
def test_with_curvature_and_negative_prices_the_bound_is_below_every_choice_of_directions(
    tmp_path, seed
):
    rng = np.random.default_rng(seed)
    cost = {"price": rng.uniform(-1, 0, 4).tolist(), "quadratic": 0.02}
    scenario = document([home(battery(capacity_kwh=6, efficiency=0.8))], cost, hours=4)
    costs = []
    for signs in itertools.product((0, 1), repeat=4):
        model = Model(scenario)
        charge, discharge = model.load_kw.variables()
        model.constraints += [(discharge, charge)[s][slot] == 0 for slot, s in enumerate(signs)]
        costs.append(model.minimise())
    for protocol in ("admm", "central"):
        result = run(tmp_path, scenario, protocol=protocol, set={"protocol.max_rounds": 100})
        assert result.lower_bound - 1e-7 <= min(costs) <= result.cost + 1e-7
        assert (result.status == "converged") == (result.summary["gap"] <= 1e-3)


@needs_shared
@pytest.mark.parametrize("wear", [0, 0.02])
def test_a_day_of_real_negative_prices(wear):
    prices = pl.read_csv(SHARED / "data/aemo-nsw-2025-01.csv")["RRP"].to_numpy() / 1000
    day = prices.reshape(31, 288)[np.argmin(prices) // 288]
    changes = {
        "time.step_minutes": 5,
        "cost.price": np.roll(day, 144).tolist(),
        "cost.quadratic": 2e-5,
        "meters[0].devices[0].wear_per_kwh": wear,
    }
    scenario = SHARED / "scenarios/sydney-street.toml"
    result = flexhive.run(scenario, backend="local", set=changes)
    central = flexhive.run(scenario, backend="local", set=changes, protocol="central")

    assert result.status == "converged"
    assert result.aggregate["price"].min() < -0.5
    assert result.lower_bound <= central.cost
    assert central.lower_bound <= result.cost
    for meter in result.homes["home"][:53]:
        power_kw = device_kw(result, meter)
        level_kwh = 2.5 + np.cumsum(np.where(power_kw > 0, power_kw * 0.95, power_kw / 0.95)) / 12
        assert -1e-7 < level_kwh.min() <= level_kwh.max() < 5 + 1e-7


@needs_shared
@pytest.mark.parametrize(
    ("name", "homes", "baseline", "baseline_peak", "best", "peak", "shortfall"),
    [
        ("three-homes", 3, 21.66111, 13.800, 11.76668, 7.381, 0),
        ("sydney-street", 154, 420.01225, 329.292, 328.40653, 161.462, 7.7466),
    ],
)
@pytest.mark.parametrize("protocol", ["admm", "central"])
def test_reference_values(protocol, name, homes, baseline, baseline_peak, best, peak, shortfall):
    path = SHARED / f"scenarios/{name}.toml"
    summary = flexhive.run(path, backend="local", protocol=protocol, tolerance=1e-8).summary
    assert summary["homes"] == homes
    assert summary["baseline_cost"] == pytest.approx(baseline, abs=1e-5)
    assert summary["baseline_peak_kw"] == pytest.approx(baseline_peak, abs=1e-3)
    assert summary["cost"] == pytest.approx(best, abs=1e-5)
    # A curvature of at least Δ·quadratic = 0.0002 bounds how far any slot is from its optimum.
    reach_kw = ((summary["cost"] - summary["lower_bound"]) / 0.0002) ** 0.5
    assert summary["peak_kw"] == pytest.approx(peak, abs=1e-3 + reach_kw)
    assert summary["shortfall_kwh"] == pytest.approx(shortfall, abs=1e-4)


def test_admm_fills_a_valley_level(tmp_path):
    valley = home(flexible(5, 10, at(0), at(4)), load_kw=[5, 1, 2, 6])
    result = run(tmp_path, document([valley], {"quadratic": 1}, hours=4), tolerance=1e-9)
    assert result.aggregate["load_kw"].to_list() == pytest.approx([5, 4, 4, 6], abs=1e-4)


@pytest.mark.parametrize("rating_kw", [1e3, 1e7])
def test_a_generous_rating_does_not_slow_admm(tmp_path, rating_kw):
    store = battery(charge_kw=rating_kw, discharge_kw=rating_kw)
    owner = home(flexible(6, rating_kw, at(0), at(4)), store, load_kw=[5, 1, 2, 6])
    result = run(tmp_path, document([owner], {"quadratic": 1}, hours=4))
    assert result.cost == pytest.approx(4 * 5**2, rel=1e-3)
    assert result.summary["rounds"] < 40


def test_greedy_homes_all_crowd_into_the_cheapest_slot(tmp_path):
    homes = [home(flexible(2, 2, at(0), at(3)), id=str(number)) for number in range(5)]
    cost = {"price": [0.3, 0.1, 0.2], "quadratic": 1}
    result = run(tmp_path, document(homes, cost, hours=3), protocol="greedy")
    assert result.aggregate["load_kw"].to_list() == [0, 10, 0]
    assert (result.status, result.lower_bound, result.summary["rounds"]) == ("finished", None, 1)


@pytest.mark.parametrize("solver", ["clarabel", "osqp"])
def test_central_takes_other_solvers(tmp_path, solver):
    scenario = random_scenario("mixed", 1)
    result = run(tmp_path, scenario, protocol="central", set={"protocol.solver": solver})
    assert result.cost == pytest.approx(Model(scenario).minimise(), rel=1e-6)


def test_central_solves_the_street_whose_requests_are_often_at_their_limits():
    assert flexhive.run("street", backend="local", protocol="central").summary["gap"] < 1e-7


def test_the_city_is_proved_within_25_rounds():
    result = flexhive.run("city", backend="local", schedules=False)
    assert result.status == "converged"
    assert result.summary["rounds"] <= 25
