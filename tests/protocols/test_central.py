"""`central` and the other planners where homes are not convex, solvers fail, or limits bind."""

import numpy as np
import pytest

from flexhive.coordinator.congestion import PRICES_SETTLED
from flexhive.kit.central import solvers
from support.reference import Model, at
from support.scenarios import (
    battery,
    device_kw,
    document,
    ev,
    flexible,
    home,
    pick,
    random_homes,
    run,
)

pytestmark = pytest.mark.usefixtures("no_report")

STEPPING = ["best-response", "price-anticipating", "odc", "admm-classic", "tiered-game"]
FULL = battery(charge_kw=5, discharge_kw=5, efficiency=0.9, initial_kwh=10)
EMPTY = battery(charge_kw=5, discharge_kw=5, initial_kwh=0, wear_per_kwh=0.15)
# Each with its cost and its bill.
LONE_HOMES = {
    # Give 4.05 kWh at −0.1, take 5 at −0.1, and give 5 at 0.2.
    "idle fuse": (
        document(
            [home(FULL | {"final_kwh": 0}, import_limit_kw=17)], {"price": [-0.1, -0.1, 0.2]}, 3
        ),
        -1.095,
        -1.095,
    ),
    # Give 2.43 kWh to make room for 3 kWh of sun, so that 5.43 are exported.
    "negative export price": (
        document([home(FULL, generation_kw=3, export_price=-0.05)], {"price": 0.2}, 2),
        0.2715,
        0.2715,
    ),
    # Buy 5 kWh at 0.1 and sell them at 0.6, with a wear of 0.15 that is not in the bill.
    "high export price": (
        document([home(EMPTY, export_price=[0.05, 0.6])], {"price": [0.1, 0.2]}, 2),
        -1.75,
        -2.5,
    ),
}


def under(protocol, folder, scenario, **options):
    return run(folder, scenario | {"protocol": {"name": protocol, **options}})


def noted(result, words):
    return any(words in note for note in result.summary["notes"])


def street(seed, **cost):
    """Three homes with lossy stores, prices of both signs, and export prices on both sides."""
    rng = np.random.default_rng(seed)
    homes = random_homes(rng, 3, 5, 60)
    for each in homes:
        each["devices"].append(battery(efficiency=0.8, initial_kwh=pick(rng, 5, 10)))
        each |= pick(rng, {}, {"import_limit_kw": 40})
        each |= pick(rng, {}, *[{"export_price": rng.uniform(-0.2, 0.4, 5).tolist()}] * 2)
    return document(homes, {"price": rng.uniform(-0.3, 0.3, 5).tolist(), **cost}, 5)


def optimum(scenario):
    model = Model(scenario, one_way=True)
    return model.hold(model.home_limits + model.grid_limits).minimise()


@pytest.mark.parametrize("case", LONE_HOMES)
@pytest.mark.parametrize("protocol", ["central", "vcg", "price-taking", *STEPPING])
def test_a_lone_home_leaves_its_local_optimum(tmp_path, protocol, case):
    scenario, cost, bill = LONE_HOMES[case]
    result = under(protocol, tmp_path, scenario)
    assert result.status == "converged"
    assert result.summary["cost"] == pytest.approx(cost, abs=1e-6)
    assert result.homes["bill"][0] == pytest.approx(bill, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_independent_homes_get_their_proved_optimum(tmp_path, seed):
    result = under("central", tmp_path, scenario := street(seed), tolerance=1e-6)
    assert result.status == "converged"
    assert result.summary["cost"] == pytest.approx(best := optimum(scenario), abs=1e-5)
    assert result.summary["lower_bound"] == pytest.approx(best, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_under_a_shared_limit_the_optimum_lies_in_the_gap(tmp_path, seed):
    model = Model(scenario := street(seed), one_way=True)
    model.minimise()
    free_kw = model.load_kw.value.max()
    least_kw = model.minimise(model.load_kw.max())
    scenario["cost"]["import_limit_kw"] = max(0.0, float(least_kw + free_kw) / 2)
    result, best = under("central", tmp_path, scenario), optimum(scenario)
    summary = result.summary
    assert summary["overload_kwh"] == 0
    assert summary["lower_bound"] - 1e-6 <= best <= summary["cost"] + 1e-6
    assert (result.status == "converged") != noted(result, "not convex")
    assert summary["cost"] - best <= 0.02 * abs(summary["baseline_cost"] - best)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("protocol", STEPPING)
def test_steps_and_restarts_reach_the_optimum_of_a_linear_cost(tmp_path, protocol, seed):
    result, best = under(protocol, tmp_path, scenario := street(seed)), optimum(scenario)
    summary = result.summary
    assert result.status == "converged"
    proved = summary["gap"] * abs(summary["baseline_cost"] - best) * 1.01
    assert -1e-5 <= summary["cost"] - best <= proved + 1e-5


@pytest.mark.parametrize("protocol", ["central", "vcg", "best-response", "odc", "admm-classic"])
def test_a_gap_that_no_prices_close_ends_soon_with_a_note(tmp_path, protocol):
    # Selling x kWh costs 0.1·x² − 0.35·x, and at its prices selling all or none is better.
    scenario = LONE_HOMES["high export price"][0]
    devices = [battery(charge_kw=5, discharge_kw=5, initial_kwh=0, wear_per_kwh=0.15)]
    homes = [home(*devices, load_kw=[0, 1], export_price=[0.1, 0.6])]
    scenario = scenario | {"homes": homes, "cost": {"price": [0.1, 0.2], "quadratic": 0.05}}
    x = np.linspace(0, 5, 5001)
    costs = 0.25 * x + 0.2 * (1 - x) - 0.4 * (x - 1).clip(0) + 0.05 * (x**2 + (1 - x) ** 2)
    result = under(protocol, tmp_path, scenario)
    assert result.status == "round_limit"
    assert noted(result, "not convex")
    assert result.summary["rounds"] < 200
    assert result.summary["lower_bound"] <= costs.min()
    assert result.summary["cost"] == pytest.approx(costs.min(), abs=1e-3)


@pytest.mark.parametrize("cost", [{}, {"depreciation": 0.001}])
def test_the_gain_of_a_home_in_a_local_optimum_is_not_understated(tmp_path, cost):
    scenario = LONE_HOMES["high export price"][0]
    scenario = scenario | {"cost": scenario["cost"] | cost}
    result = under("best-response", tmp_path, scenario, max_rounds=3)
    assert result.summary["cost"] == 0
    assert result.homes["deviation_gain"][0] == pytest.approx(1.75)


@pytest.mark.parametrize("protocol", ["robust-game", "robust-welfare"])
def test_robust_homes_sell_and_say_that_their_proof_is_weak(tmp_path, protocol):
    elastic = {"kind": "elastic", "weight": 0.3, "min_kw": 0.1, "max_kw": 1}
    scenario = LONE_HOMES["high export price"][0]
    scenario = scenario | {"homes": [*scenario["homes"], home(elastic, id="other")]}
    result = under(protocol, tmp_path, scenario)
    assert device_kw(result) == pytest.approx([5, -5], abs=1e-4)
    assert result.summary["rounds"] < 200
    assert noted(result, "no exact search")


def test_peak_load_pricing_pays_the_export_price(tmp_path):
    device = {"kind": "saturating", "value_per_kwh": 0.4, "saturation": 0.1, "max_kw": 2}
    scenario = document([home(device, generation_kw=3, export_price=0.5)], {"price": 0.2}, 1)
    assert under("peak-load-pricing", tmp_path, scenario).homes["bill"][0] == pytest.approx(-1.5)


def overloaded_cars():
    sizes = {"capacity_kwh": 60, "charge_kw": 11, "discharge_kw": 11, "efficiency": 0.95}
    cars = [home(ev((at(4), at(20), 20 + 3 * n, 50), **sizes), id=f"c{n}") for n in range(6)]
    price = [0.22] * 4 + [0.38] * 4 + [0.22] * 4 + [0.1] * 6 + [0.22] * 6
    return document(cars, {"price": price, "import_limit_kw": 8})


def test_the_least_overload_is_found_where_it_leaves_a_sliver_of_plans(tmp_path):
    summary, flat_kw = under("central", tmp_path, overloaded_cars()).summary, 135 / 0.95 / 16
    assert summary["overload_kwh"] == pytest.approx(16 * (flat_kw - 8), abs=1e-3)
    assert summary["cost"] == pytest.approx(flat_kw * (4 * 0.38 + 6 * 0.22 + 6 * 0.1), abs=1e-3)
    assert summary[PRICES_SETTLED] is False


def test_another_solver_takes_over_and_a_note_names_both(tmp_path, monkeypatch):
    monkeypatch.setitem(solvers._SETTINGS, "piqp", {"max_iter": 1})
    result = under("central", tmp_path, overloaded_cars())
    assert result.status == "converged"
    assert noted(
        result, "piqp did not solve the central programme (it ran out of iterations), so clarabel"
    )


@pytest.mark.parametrize("more", [{}, {"rolling": {"every_hours": 24, "ahead_hours": 24}}])
def test_a_limit_that_is_just_met_has_no_overload_and_no_price(tmp_path, more):
    car = home(ev((at(18), at(30), 20, 44), capacity_kwh=60), load_kw=1)
    cost = {"price": 0.2, "import_limit_kw": ([7] * 18 + [1] * 6) * 2}
    result = under("central", tmp_path, document([car], cost, 48, **more))
    assert result.status == "converged"
    assert result.summary["overload_kwh"] == 0
    if not more:  # a window that would rather keep pace does price the limit
        assert result.homes["bill"][0] == pytest.approx(0.2 * (48 + 24), abs=1e-5)


def test_an_overload_as_small_as_a_solvers_noise_is_still_reported(tmp_path):
    job = home(flexible(6.001, 6, at(0), at(2)))
    result = under("central", tmp_path, document([job], {"price": 0.2, "import_limit_kw": 3}, 2))
    assert result.status == "converged"
    assert result.summary["overload_kwh"] == pytest.approx(0.001, abs=2e-5)


@pytest.mark.parametrize(("energy_kwh", "settled"), [(5, True), (6, False), (7, True)])
def test_prices_are_settled_only_if_they_are_unique(tmp_path, energy_kwh, settled):
    job, cost = (
        flexible(energy_kwh, 6, at(0), at(3)),
        {"price": [0.1, 0.2, 0.3], "import_limit_kw": 3},
    )
    result = under("central", tmp_path, document([home(job)], cost, 3))
    assert result.summary[PRICES_SETTLED] is settled
    if settled:  # every kWh costs what the last one does
        last_price = 0.2 if energy_kwh < 6 else 0.3
        assert result.homes["bill"][0] == pytest.approx(energy_kwh * last_price, abs=1e-6)


def test_one_loose_price_among_unique_ones_is_not_settled(tmp_path):
    jobs = flexible(5, 6, at(0), at(2)), flexible(3, 6, at(2), at(4))
    cost = {"price": [0.1, 0.2, 0.3, 0.5], "import_limit_kw": 3}
    assert not under("central", tmp_path, document([home(*jobs)], cost, 4)).summary[PRICES_SETTLED]


def test_prices_of_a_problem_that_is_not_convex_are_not_settled(tmp_path):
    scenario = LONE_HOMES["high export price"][0]
    scenario = scenario | {"cost": scenario["cost"] | {"import_limit_kw": 3}}
    summary = under("central", tmp_path, scenario).summary
    assert summary["cost"] == pytest.approx(-1.05, abs=1e-6)
    assert summary[PRICES_SETTLED] is False
