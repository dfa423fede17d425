"""`admm` on ordinary tariffs: meters, the price step, congestion prices and local optima."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from test_central import LONE_HOMES

import flexhive
from flexhive.coordinator.clearing import Quote, clear
from flexhive.coordinator.congestion import PRICES_SETTLED
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.limits import Limits
from flexhive.coordinator.response import LoadResponse
from support.reference import Model, at
from support.scenarios import (
    SHARED,
    battery,
    build,
    document,
    ev,
    flexible,
    home,
    households,
    needs_shared,
    pick,
    random_elastic,
    random_homes,
    random_saturating,
    run,
)

SLOTS = 8


def metered_homes(rng, count, export_prices):
    homes = random_homes(rng, count, SLOTS, 60)
    for each in homes:
        each["generation_kw"] = (rng.uniform(0, 5, SLOTS) * (rng.random(SLOTS) < 0.5)).tolist()
        each["devices"] += [{"kind": "curtailment"}] * pick(rng, 0, 0, 1)
        each["export_price"] = rng.uniform(*export_prices, SLOTS).tolist()
        for store in (d for d in each["devices"] if "capacity_kwh" in d):
            store["self_discharge_per_hour"] = pick(rng, 0, 0, 0.02)
    return homes


def with_limits_that_can_be_held(scenario, rng, tables):
    """Around the loads of the optimum at other prices, so that they bind. Some are series."""
    other = Model(scenario, one_way=True)
    loads_kw = other.home_kw | {None: other.load_kw}
    other.minimise(rng.normal(size=SLOTS) @ other.load_kw + 0 * other.cost())
    for table in tables:
        load_kw = loads_kw[table.get("id")].value
        for key, sign in (("import_limit_kw", 1), ("export_limit_kw", -1)):
            limit_kw = (sign * load_kw).clip(0) + rng.uniform(0.05, 2, SLOTS)
            table[key] = pick(rng, limit_kw.tolist(), float(limit_kw.max()))
    return scenario


def optimum(scenario):
    model = Model(scenario, one_way=True)
    return model.hold(model.home_limits + model.grid_limits).minimise()


@pytest.mark.parametrize("seed", range(12))
def test_a_step_behind_a_meter_is_the_exact_proximal_step(seed):
    rng = np.random.default_rng(seed)
    owner = random_homes(rng, 1, SLOTS, 60, lossless=True)[0] | {"id": "h"}
    # The reference has one power for all of a car's sessions, and a step has one for each.
    owner["devices"] = [each for each in owner["devices"] if each["kind"] != "ev"]
    owner["devices"] += [flexible(9, 4, at(0), at(SLOTS)), battery()]
    owner["devices"] += pick(rng, [], [random_elastic(rng, SLOTS)], [random_saturating(rng, SLOTS)])
    # The fuse is often too small, and is then widened to leave next to no room.
    owner |= {"export_price": 0.05, "import_limit_kw": pick(rng, 1.5, 4, 7), "export_limit_kw": 1}
    owner["generation_kw"] = (rng.uniform(0, 6, SLOTS) * (rng.random(SLOTS) < 0.5)).tolist()
    scenario = document([owner], {"price": 0.3}, SLOTS)
    homes, _ = households(scenario)
    price, penalty = rng.uniform(0.2, 0.6, SLOTS), pick(rng, 0.05, 0.5, 5)
    homes.step(price, penalty)
    model, pull = Model(scenario), 0
    for place in range(len(owner["devices"])):
        ((family, row),) = (
            (f, row) for f in homes.families for row in np.flatnonzero(f.rows["device"] == place)
        )
        moved_kw = model.device_kw["h", place] - family.plan_kw[row]
        pull += penalty / (2 * max(family.range_kw()[row], 1e-6)) * cp.sum_squares(moved_kw)
    tied, net_kw = homes.connections, model.home_kw["h"]
    model.hold([net_kw - tied.highest_kw[0], tied.lowest_kw[0] - net_kw])
    model.minimise(price @ net_kw + model.wear - model.utility + pull)
    before_kw = homes.load_kw()[0]

    homes.step(price, penalty)

    load_kw, moved_kw = homes.load_kw()[0], np.abs(net_kw.value - before_kw).max()
    assert load_kw == pytest.approx(net_kw.value, abs=0.05 * moved_kw + 2e-3)
    assert (load_kw <= tied.highest_kw[0] + 1e-7).all()
    assert (load_kw >= tied.lowest_kw[0] - 1e-7).all()


@pytest.mark.parametrize("seed", range(3))
def test_homes_with_round_numbers_find_the_surcharge_that_proves_their_cheapest_plans(seed):
    """Round numbers put plans on several bounds at once, and often leave a fuse no room at all."""
    rng, homes = np.random.default_rng(seed), []
    for number in range(400):
        size = rng.integers(1, 7, 8).tolist()
        devices = [
            flexible(2 * size[0], size[1], at(0), at(size[2] + 2)),
            flexible(size[3], 3, at(size[4]), at(SLOTS)),
            battery(
                capacity_kwh=size[5], charge_kw=size[6], initial_kwh=1, efficiency=pick(rng, 1, 0.9)
            ),
        ]
        series = {key: rng.integers(0, 4, SLOTS).tolist() for key in ("load_kw", "generation_kw")}
        terms = {"import_limit_kw": size[7], "export_price": pick(rng, 0.1, 0.05)}
        homes.append(home(*devices[: pick(rng, 1, 2, 3, 3)], id=str(number), **series, **terms))
    price = rng.integers(1, 5, SLOTS) / 10
    agents, _ = households(document(homes, {"price": price.tolist()}, SLOTS))
    assert agents.take_cheapest(price).max() <= 1e-5


@pytest.mark.parametrize("name", LONE_HOMES)
def test_a_lone_home_that_is_not_convex_gets_its_optimum(tmp_path, name):
    scenario, cost, bill = LONE_HOMES[name]
    result = run(tmp_path, scenario)
    assert (result.status, result.summary["rounds"]) == ("converged", 2)
    assert (result.cost, result.homes["bill"][0]) == pytest.approx((cost, bill), abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_independent_homes_get_their_exact_optimum_whatever_their_terms(tmp_path, seed):
    rng = np.random.default_rng(seed)
    homes = metered_homes(rng, 3, (-0.1, 0.35))
    scenario = document(homes, {"price": rng.uniform(-0.2, 0.4, SLOTS).tolist()}, SLOTS)
    best = optimum(with_limits_that_can_be_held(scenario, rng, homes[:2]))
    result = run(tmp_path, scenario)
    assert result.status == "converged"
    assert (result.lower_bound, result.cost) == pytest.approx((best, best), abs=1e-4)
    assert result.overloads.is_empty()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_all_terms_together_under_a_shared_limit_keep_a_true_proof(tmp_path, seed):
    rng = np.random.default_rng([seed, 1])
    homes, cost = (
        metered_homes(rng, 3, (-0.1, 0.35)),
        {"price": rng.uniform(-0.1, 0.5, SLOTS).tolist()},
    )
    scenario = with_limits_that_can_be_held(document(homes, cost, SLOTS), rng, [*homes[:2], cost])
    best, result = optimum(scenario), run(tmp_path, scenario)
    assert "home" not in result.overloads.get_column("limit", default=[])
    assert result.summary["rounds"] < 1000
    assert result.status == "converged" or "not convex" in " ".join(result.summary["notes"])
    if result.overloads.is_empty():
        assert result.lower_bound - 1e-5 <= best <= result.cost + 1e-5
    else:
        assert "not proved to be the least" in " ".join(result.summary["notes"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_congestion_prices_are_the_duals_of_a_central_solve(tmp_path, seed):
    rng = np.random.default_rng([seed, 2])
    homes = metered_homes(rng, 8, (0, 0.1))
    cost = {"price": rng.uniform(0.2, 0.6, SLOTS).tolist(), "quadratic": pick(rng, 0, 1e-3)}
    scenario = document(homes, cost, SLOTS)
    model = Model(scenario)
    model.minimise()
    free_kw = model.load_kw.value.max()
    cost["import_limit_kw"] = max(0.7 * model.minimise(cp.max(model.load_kw)) + 0.3 * free_kw, 0.1)
    model.constraints.append(limit := model.load_kw <= cost["import_limit_kw"])
    model.minimise()

    result = run(tmp_path, scenario)

    prices = result.aggregate["congestion_price"].to_numpy()
    assert (result.status, result.summary[PRICES_SETTLED]) == ("converged", True)
    assert prices.max() > 0
    assert prices == pytest.approx(limit.dual_value, abs=0.01 * np.mean(cost["price"]))
    assert (
        result.aggregate["load_kw"].to_numpy()[prices > 0] > 0.998 * cost["import_limit_kw"]
    ).all()


def test_a_limit_that_costs_nothing_has_no_price(tmp_path):
    devices = flexible(14, 7, at(5), at(19)), battery(charge_kw=5, discharge_kw=5, efficiency=0.95)
    cost = {"price": 0.25, "import_limit_kw": [100] * 5 + [3] * 2 + [100] * 17}
    result = run(tmp_path, document([home(*devices, load_kw=1)], cost))
    assert result.aggregate["congestion_price"].to_list() == [0] * 24
    assert result.homes["bill"][0] == pytest.approx(38 * 0.25, abs=1e-4)
    assert result.summary["congestion_caveat"] is None


def test_prices_that_are_not_unique_are_said_to_be_so(tmp_path):
    """The job fills two slots exactly, so their prices can be anything from the second's to 0.3."""
    cost = {"price": [0.1, 0.2, 0.3], "import_limit_kw": 3}
    result = run(tmp_path, document([home(flexible(6, 6, at(0), at(3)))], cost, 3))
    assert (result.status, result.summary[PRICES_SETTLED]) == ("converged", False)
    assert "not unique" in result.summary["congestion_caveat"]


def test_the_least_overload_of_cars_is_flat(tmp_path):
    cars = [
        ev((at(4), at(20), 20 + 3 * n, 50), capacity_kwh=60, charge_kw=11, efficiency=0.95)
        for n in range(6)
    ]
    homes = [home(car | {"discharge_kw": 11}, id=str(n)) for n, car in enumerate(cars)]
    price = [0.22] * 4 + [0.38] * 4 + [0.22] * 4 + [0.1] * 6 + [0.22] * 6
    result = run(tmp_path, document(homes, {"price": price, "import_limit_kw": 8}))
    assert result.status == "converged"
    assert (result.summary["overload_kwh"], result.cost) == pytest.approx(
        (14.105, 30.553), rel=2e-3
    )


def test_lossy_stores_under_too_small_an_export_limit_come_near_the_least_overload(tmp_path):
    sun_kw = np.array([0, 2, 5, 6, 6, 5, 2, 0])
    homes = [
        home(battery(capacity_kwh=3 + n, initial_kwh=1, efficiency=0.9), id=str(n), load_kw=0.5)
        | {"generation_kw": (sun_kw * (1 + n / 10)).tolist()}
        for n in range(4)
    ]
    scenario = document(homes, {"price": 0.2, "export_limit_kw": 6}, SLOTS)
    model = Model(scenario, one_way=True)
    problem = cp.Problem(cp.Minimize(cp.norm(cp.pos(model.grid_limits[0]))), model.constraints)
    least_kw = problem.solve(solver=cp.SCIP)

    result = run(tmp_path, scenario)

    found_kw = np.linalg.norm(result.overloads["overload_kw"].to_numpy())
    assert least_kw - 1e-3 <= found_kw <= 1.03 * least_kw
    assert result.summary["rounds"] < 1000


@pytest.mark.parametrize("seed", range(6))
def test_the_coordinators_step_minimises_its_programme(seed):
    rng, shape = np.random.default_rng(seed), (3, SLOTS)
    terms = {"price": rng.uniform(0.1, 0.5, SLOTS).tolist(), "quadratic": pick(rng, 0, 0.01)}
    terms["fluctuation"] = pick(rng, 0, 0.02)
    highest_kw = np.array([[20.0], [6], [7]]).repeat(SLOTS, axis=1)
    cost = SupplyCost.of(build(document([home()], terms, SLOTS)).public)
    cost, load_kw = replace(cost, limits=Limits(-highest_kw, highest_kw)), rng.uniform(2, 10, shape)
    last, response = (
        Quote(load_kw.sum(axis=0), np.zeros(shape)),
        LoadResponse(np.full(shape, 30.0), load_kw, 1),
    )
    response.observe(last.prices(cost), 1.0, load_kw, rng.uniform(0, 30, shape))
    give, shifts = response.at(last.prices(cost), 1.0)

    quote = clear(cost, last, load_kw, give, 0.0, shifts)

    supply_kw = cp.Variable(shape)
    total_kw, falls = cp.sum(supply_kw, axis=0), give[:, :, None] * np.eye(SLOTS) - shifts
    value = cost.price @ total_kw + cost.quadratic @ cp.square(total_kw)
    value += cost.fluctuation * cp.sum_squares(total_kw - cp.sum(total_kw) / SLOTS)
    for own_kw, asked_kw, price, fall in zip(
        supply_kw, load_kw, last.prices(cost), falls, strict=True
    ):
        value += (
            cp.quad_form(own_kw - asked_kw, cp.psd_wrap(np.linalg.inv(fall))) / 2 - price @ own_kw
        )
    limits = [total_kw <= highest_kw[0], supply_kw[1:] <= highest_kw[1:]]
    cp.Problem(cp.Minimize(value), limits).solve(solver=cp.CLARABEL)
    change = np.linalg.solve(falls, (load_kw - supply_kw.value)[:, :, None])[:, :, 0]
    assert quote.prices(cost) - last.prices(cost) == pytest.approx(
        change, abs=0.02 * np.abs(change).max()
    )


def retail(homes=60, **changes):
    return flexhive.run("retail", backend="local", homes=homes, schedules=False, set=changes)


@pytest.fixture(scope="module")
def retail_optimum():
    return retail(protocol={"name": "central"}).cost


def test_the_safeguard_rescues_a_step_that_expects_no_response(monkeypatch, retail_optimum):
    monkeypatch.setattr(LoadResponse, "_expected", lambda self, *_: (1e-3 * self.range_kw, None))
    monkeypatch.setattr("flexhive.coordinator.response._CALMING", 0.0)
    result = retail()
    assert result.status == "converged"
    assert result.lower_bound - 1e-6 <= retail_optimum <= result.cost + 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"privacy": {"aggregation": "masked"}},
        {"compression": {}},
        {"network": {"loss": 0.2, "on_fault": "deadline"}},
        {"feeders": [{"name": "all", "import_limit_kw": 7250}], "populations[0].feeder": "all"},
    ],
    ids=lambda changes: next(iter(changes), "plain"),
)
def test_retail_is_proved_in_few_rounds_however_messages_travel(changes, retail_optimum):
    result = retail(**changes)
    assert result.status == "converged"
    assert result.lower_bound - 1e-6 <= retail_optimum <= result.cost + 1e-6
    assert result.summary["rounds"] - result.summary["settling_rounds"] <= 70


@needs_shared
def test_sydney_retail_is_proved_in_35_rounds():
    result = flexhive.run(SHARED / "scenarios/sydney-retail.toml", backend="local")
    assert (result.status, result.summary[PRICES_SETTLED]) == ("converged", True)
    assert result.lower_bound <= 945.46652 <= result.cost
    assert result.summary["rounds"] <= 35
    assert result.overloads.is_empty()


@pytest.mark.parametrize("energy_kwh", [0, 1e-12, 1e-9, 1e-6])
def test_a_home_with_next_to_nothing_to_move_still_proves_its_export_fee(tmp_path, energy_kwh):
    """A rolling window inherits such a request from one that was served but for rounding."""
    sunny = home(flexible(energy_kwh, 2, at(0), at(4)), generation_kw=2, export_price=0.05)
    other = home(flexible(3, 2, at(1), at(4)), id="other", load_kw=1)
    cost = {"price": [0.2, 0.3, 0.2, 0.3], "import_limit_kw": 9}
    result = run(tmp_path, document([sunny, other], cost, 4))
    assert (result.status, result.cost) == ("converged", pytest.approx(1.3, abs=1e-3))


@pytest.mark.parametrize("seed", range(6))
def test_bills_are_not_called_settled_while_a_steep_cost_creeps_towards_a_limit(tmp_path, seed):
    rng = np.random.default_rng([seed, 3])
    cost = {"price": rng.uniform(0.2, 0.6, SLOTS).tolist(), "quadratic": 0.2}
    model = Model(scenario := document(metered_homes(rng, 8, (0, 0.1)), cost, SLOTS))
    model.minimise()
    cost["import_limit_kw"] = 0.98 * model.load_kw.value.max()
    admm, central = (run(tmp_path, scenario, protocol=name) for name in ("admm", "central"))
    prices, right = (each.aggregate["price"].to_numpy() for each in (admm, central))
    is_right = np.abs(prices - right).max() <= 0.03 * np.abs(right).mean()
    assert is_right or admm.summary["congestion_caveat"]
