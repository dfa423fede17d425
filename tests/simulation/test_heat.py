"""Whole runs with heat pumps and tanks."""

import cvxpy as cp
import numpy as np
import polars as pl
import pytest

import flexhive
from flexhive.devices.thermal.keys import DrawnHeatPump
from support.reference import Model
from support.scenarios import SHARED, battery, device_kw, document, home, needs_shared, run
from support.thermal import Thermal, heat_pump, random_thermal, water_heater

PRICE = [0.1] * 6 + [0.3] * 10 + [0.5] * 4 + [0.2] * 4
slow = pytest.mark.slow


def street(seed, cost, **terms):
    rng = np.random.default_rng(seed)
    homes = [
        home(
            *(random_thermal(rng, 12) for _ in range(2)),
            *[battery(efficiency=0.9)] * (number == 0),
            id=f"h{number}",
            load_kw=rng.uniform(0, 1, 12).tolist(),
            generation_kw=rng.uniform(0, 3, 12).tolist(),
            **terms,
        )
        for number in range(4)
    ]
    return document(homes, {"price": rng.uniform(0.1, 0.5, 12).tolist(), **cost}, hours=12)


def least_cost(scenario):
    model, cost = Model(scenario), scenario["cost"]
    model.hold(model.home_limits + model.grid_limits)
    supply = cost["price"] @ model.load_kw + cost.get("quadratic", 0) * cp.sum_squares(
        model.load_kw
    )
    problem = cp.Problem(cp.Minimize(supply + model.wear - model.utility), model.constraints)
    return problem.solve(cp.CLARABEL)


def objective(result):
    return result.cost - (result.summary["utility"] or 0)


@needs_shared
@pytest.mark.parametrize(("limit_kw", "optimum"), [(70, 185.28866), (1000, 178.82804)])
def test_denver_proves_its_reference_optimum(limit_kw, optimum):
    path, limit = SHARED / "scenarios/denver-heat.toml", {"cost.import_limit_kw": limit_kw}
    result = flexhive.run(path, backend="local", tolerance=1e-6, set=limit)
    assert result.status == "converged"
    assert result.baseline_cost == pytest.approx(228.72887, abs=1e-5)
    assert [result.lower_bound, result.cost] == pytest.approx([optimum] * 2, abs=1e-4)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in range(1, 6))])
@pytest.mark.parametrize(
    "terms", [{}, pytest.param({"export_price": 0.03, "import_limit_kw": 13}, marks=slow)]
)
@pytest.mark.parametrize(
    "protocol",
    [
        "admm",
        "central",
        "greedy",
        *(pytest.param(name, marks=slow) for name in ("best-response", "odc")),
    ],
)
def test_protocols_reach_the_optimum_of_an_independent_model(tmp_path, protocol, terms, seed):
    scenario = street(seed, {} if protocol == "greedy" else {"quadratic": 0.01}, **terms)
    result = run(tmp_path, scenario, protocol=protocol, tolerance=1e-5)
    assert result.status != "round_limit"
    assert objective(result) == pytest.approx(least_cost(scenario), abs=1e-3)


@slow
@pytest.mark.parametrize("seed", range(4))
def test_the_exact_search_states_houses_and_tanks(tmp_path, seed):
    scenario = street(seed, {}, export_price=0.35)
    model = Model(scenario, one_way=True)
    total = scenario["cost"]["price"] @ model.load_kw + model.wear - model.utility
    optimum = cp.Problem(cp.Minimize(total), model.constraints).solve(cp.HIGHS, mip_rel_gap=1e-8)
    result = run(tmp_path, scenario, protocol="greedy")
    assert objective(result) == pytest.approx(optimum, abs=1e-3)


def test_the_run_folder_has_the_temperatures_and_what_was_missed(tmp_path):
    small, tank = heat_pump(max_kw=0.5), water_heater(draw_kwh=[0.3] * 24)
    homes = [home(small, tank), home(battery(), id="none")]
    result = run(tmp_path, document(homes, {"price": PRICE}, weather={"temperature_c": -5}))
    for place, device in enumerate((small, tank)):
        rows = result.temperatures.filter(home="h", device=place)
        expected_c = Thermal(device, 24, 1, -5).replay_c(device_kw(result, device=place))
        assert rows["temperature_c"].to_numpy() == pytest.approx(expected_c)
    rooms = result.temperatures.filter(device=0)
    missed_kh = (rooms["min_c"] - rooms["temperature_c"]).clip(0).sum()
    assert missed_kh > 10
    assert result.homes["room_degree_hours"].to_list() == pytest.approx([missed_kh, 0])
    assert result.summary["baseline_room_degree_hours"] == pytest.approx(missed_kh, abs=1e-3)
    assert result.summary["tank_degree_hours"] == 0
    assert result.lower_bound == pytest.approx(result.cost, rel=1e-3)


@pytest.mark.parametrize(
    "forecast", [{"kind": "yesterday"}, {"kind": "gaussian", "temperature_error_k": 5}]
)
def test_each_window_starts_from_the_real_temperature(tmp_path, forecast):
    outside_c, device = np.repeat([5.0, -8.0, 8.0], 24), heat_pump(max_kw=8)
    more = {"weather": {"temperature_c": outside_c.tolist()}}
    more["rolling"] = {"every_hours": 6, "ahead_hours": 24}
    scenario = document([home(device)], {"price": PRICE * 3}, hours=72, **more)
    wrong = run(tmp_path, scenario | {"forecast": forecast})
    level_c = Thermal(device, 72, 1, outside_c).replay_c(device_kw(wrong))
    assert wrong.temperatures["temperature_c"].to_numpy() == pytest.approx(level_c)
    assert level_c == pytest.approx(level_c.clip(19.5, 22), abs=1e-5)
    assert level_c[-1] >= 20.5 - 1e-5
    right = run(tmp_path, scenario)
    del scenario["rolling"]
    best = least_cost(scenario)
    assert best - 1e-4 <= right.cost < best * 1.01
    assert right.cost + 0.01 < wrong.cost < wrong.baseline_cost


@slow
def test_generated_homes_are_the_same_however_they_are_cut(tmp_path):
    whole = flexhive.run("winter", backend="local", homes=30)
    masked = {"privacy.aggregation": "masked"}
    cut = flexhive.run("winter", backend="local", hosts=3, homes=30, set=masked)
    assert whole.status == "converged"
    assert whole.temperatures.equals(cut.temperatures)
    rooms = whole.temperatures.filter(device=0)
    assert rooms["min_c"].n_unique() == 30
    assert rooms.filter(pl.col("temperature_c") < pl.col("min_c") - 1e-5).is_empty()


@slow
def test_metered_homes_share_a_tank_whose_draws_are_in_a_file(tmp_path):
    times = [f"2026-01-14 {12 + n // 4}:{15 * (n % 4):02}" for n in range(16)]
    (tmp_path / "m.csv").write_text("time,a,b\n" + "".join(f"{t},1,2\n" for t in times))
    (tmp_path / "d.csv").write_text("time,litres\n" + "".join(f"{t},5\n" for t in times))
    tank = water_heater(draw_litres={"file": "d.csv"}, loss_w_per_k=0)
    meters = [{"load": {"file": "m.csv", "unit": "kW"}, "devices": [tank]}]
    result = run(tmp_path, document([], {"price": 0.3}, 4, 30, meters=meters))
    heat_kwh = 80 * 35 * 4.186 / 3600
    assert result.homes["energy_kwh"].to_list() == pytest.approx([4 + heat_kwh, 8 + heat_kwh])


@slow
@pytest.mark.parametrize("protocol", ["price-taking", "price-anticipating", "tiered-game", "vcg"])
def test_the_games_move_heat(protocol):
    cost = {"cost": {"price": 0.1, "quadratic": 0.002}}
    result = flexhive.run("winter", backend="local", homes=8, protocol=protocol, set=cost)
    assert result.status != "round_limit"
    assert result.cost < 0.98 * result.baseline_cost
    assert result.summary["room_degree_hours"] == 0


@pytest.mark.parametrize(("resistance", "capacity"), [(5.8, 16), (0.0058, 16), (5.8, 16_000)])
def test_a_house_in_other_units_is_noted(tmp_path, resistance, capacity):
    pump = heat_pump(resistance_k_per_kw=resistance, capacity_kwh_per_k=capacity, outside_c=0)
    notes = run(tmp_path, document([home(pump)], {"price": PRICE})).summary["notes"]
    assert any("R·C" in note for note in notes) == ((resistance, capacity) != (5.8, 16))


def test_a_drawn_resistance_may_not_reach_zero():
    pump = heat_pump(resistance_k_per_kw={"normal": [5.8, 2.5]})
    with pytest.raises(ValueError, match="tail below 0"):
        DrawnHeatPump.model_validate(pump)
    DrawnHeatPump.model_validate(pump | {"resistance_k_per_kw": {"normal": [5.8, 2.5], "min": 1}})
