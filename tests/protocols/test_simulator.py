"""The system simulator: its census, its decisions and its weights, against other computations."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import flexhive
from flexhive.agents.present import Timeline
from flexhive.protocols.price_search.coordinator import fitted_weights
from flexhive.protocols.price_search.home import count_kinds, statistics_rows
from flexhive.protocols.price_search.home.decision import decide, ranked_blocks
from flexhive.protocols.price_search.home.simulator import Simulator, add_products
from flexhive.protocols.price_search.statistics import HabitStatistics
from flexhive.scenario import draws
from flexhive.scenario.billing import Blocks
from flexhive.simulation.prepare import prepare
from support.scenarios import appliance, build, document

HOURS = np.arange(24)
PRICE = 0.08 - 0.03 * np.cos(HOURS * np.pi / 12 - 0.3)
TARIFF = np.array([PRICE, 1.5 * PRICE, np.full(24, 3.5)])


def census_of(scenario):
    (homes,) = scenario.homes.batches()
    present = Timeline(homes, scenario.public.horizon, ["appliances"]).present
    kinds = np.flatnonzero(count_kinds(present).sum(axis=0))
    return HabitStatistics.of(kinds, statistics_rows(present, kinds).mean(axis=0), present.slots)


def keys(count):
    return draws.numbered_keys(draws.named_keys(0, ["test"]), 0, count)[0]


@pytest.fixture(scope="module")
def census():
    return census_of(prepare("samadi-tariff").scenario)


def cost_of_choice(on, now, power_kw, jobs, base_kw, tariff, weights):
    """Equation 4.21, with problem 4.25 as a linear programme."""
    slots, load_kw, owed = len(base_kw), base_kw.copy(), jobs[:, 0].copy()
    for job in np.flatnonzero(on):
        begun = owed[job] if jobs[job, 2] else 1
        load_kw[now : now + begun] += power_kw[job]
        owed[job] -= begun
    weights = np.where(np.arange(slots) == now, 1, weights * (np.arange(slots) > now))
    price, upper_price, block_kw = tariff
    shares = [(0, int(now < slot < closes)) for closes in jobs[:, 1] for slot in range(slots)]
    adds_kw = np.kron(power_kw, np.eye(slots))
    found = linprog(
        np.append(weights * price @ adds_kw, weights * (upper_price - price)),
        np.hstack((adds_kw, -np.eye(slots))),
        block_kw - load_kw,
        np.pad(np.kron(np.eye(len(jobs)), np.ones(slots)), ((0, 0), (0, slots))),
        owed,
        shares + [(0, None)] * slots,
    )
    return found.fun + weights * price @ load_kw


@pytest.mark.parametrize("seed", range(20))
def test_a_decision_is_the_best_of_all_on_and_off_choices(seed):
    rng, slots, now, count = np.random.default_rng(seed), 8, seed % 2, 4
    cycles = rng.integers(1, 4, count)
    closes = rng.integers(now + cycles + 1, slots + 1)
    jobs = np.column_stack((cycles, closes, rng.random(count) < 0.4))
    power_kw, base_kw = rng.uniform(0.3, 3, count), rng.uniform(-1, 3, slots)
    price, weights = rng.uniform(-0.2, 1, slots), rng.uniform(0.7, 1.3, slots)
    price[now] *= 0.6
    tariff = np.array([price, price + rng.uniform(0, 1.5, slots), rng.uniform(0, 5, slots)])
    plan_kw, ranked = base_kw.copy(), ranked_blocks(tariff[None], weights)[0]
    chosen = decide(now, power_kw, jobs, base_kw, tariff, weights, ranked, plan_kw)
    for slot in range(now + 1, closes.max()):  # the chord from no job to the smallest
        ends_kw = base_kw[slot] + np.array([0, power_kw[closes > slot].min()])
        if ends_kw[0] < tariff[2, slot] < ends_kw[1]:
            (slope,) = np.diff(Blocks(*tariff[:, slot]).per_hour(ends_kw)) / np.diff(ends_kw)
            tariff[[0, 2], slot] = slope, ends_kw[1]
    problem = now, power_kw, jobs, base_kw, tariff, weights
    costs = {on: cost_of_choice(on, *problem) for on in product((0, 1), repeat=count)}
    assert costs[tuple(chosen)] == pytest.approx(min(costs.values()), abs=1e-7)
    paid = Blocks(*tariff).per_hour(plan_kw)
    assert paid[now] + paid[now + 1 :] @ weights[now + 1 :] == pytest.approx(min(costs.values()))


def test_a_lone_appliance_runs_now_just_if_this_is_among_its_cheapest_slots():
    rng, even, jobs = np.random.default_rng(0), np.ones(8), np.array([[3, 8, 0]])
    for _ in range(100):
        price, base_kw = rng.random((2, 8))
        tariff = np.array([price, price + rng.random(8), rng.uniform(0, 9, 8)])
        costs = Blocks(*tariff).per_hour(base_kw + 7) - Blocks(*tariff).per_hour(base_kw)
        terms = tariff, even, ranked_blocks(tariff[None], even)[0]
        (on,) = decide(0, np.array([7.0]), jobs, base_kw, *terms, base_kw.copy())
        assert on == (0 in costs.argsort()[:3])


def test_tariffs_that_are_simulated_together_give_the_loads_that_they_give_alone(census):
    tariffs = np.repeat(TARIFF[None], 25, axis=0)
    tariffs[1 + HOURS, HOURS % 3, HOURS] *= np.array([0.6, 1.5, 0.4])[HOURS % 3]

    def loads_kw(some):
        days = Simulator(census, some, np.ones(24), HOURS).days(keys(10))
        return np.array([day.load_kw for day in days])

    together_kw = loads_kw(tariffs)
    assert (together_kw == np.hstack([loads_kw(each[None]) for each in tariffs])).all()
    assert len(np.unique(together_kw.sum(axis=0), axis=0)) > 15


def test_the_weights_are_those_of_a_regression_on_what_the_homes_observed(census):
    days = list(Simulator(census, TARIFF[None], np.ones(24), HOURS).days(keys(60)))
    products = np.zeros((25, 26))
    for day in days:
        add_products(day.observations, products)
        paid = Blocks(*TARIFF).per_hour(day.load_kw[0])
        assert day.observations[:, -1] == pytest.approx(paid.sum() - paid.cumsum())
    seen = np.vstack([day.observations for day in days])
    features, cost_to_go = seen[:, 1:-1], seen[:, -1]  # the first slot is never a later one
    regression = np.linalg.lstsq(features, cost_to_go)[0][:-1]
    assert fitted_weights(products, 0) == pytest.approx([1, *regression.clip(0.1)], abs=1e-6)
    pull = np.sqrt(2 * (seen[:, :24] ** 2).sum(axis=0).mean()) * np.eye(23, 24)
    ridge = np.linalg.lstsq(np.vstack((features, pull)), np.append(cost_to_go, pull.sum(axis=1)))
    assert fitted_weights(products, 2)[1:] == pytest.approx(ridge[0][:-1], abs=1e-6)


def test_with_no_choice_and_no_surprise_the_expected_cost_is_the_real_one():
    device = appliance("must-run", 2, energy_kwh=6, wakes=["15:00", "16:00"])
    census = census_of(build(document([], populations=[{"count": 2, "devices": [device]}])))
    (day,) = Simulator(census, TARIFF[None], np.ones(24), HOURS).days(keys(1))
    assert day.observations[:, :-1].sum(axis=1) == pytest.approx(day.observations[:, -1])
    assert day.observations[0, -2] == day.observations[0, -1] > 0


def test_stand_ins_make_requests_like_those_of_a_mixed_population_over_two_days():
    habit = {"wakes": ["14:00", "19:30"], "chance": 0.7, "scale": {"uniform": [0.5, 2]}}
    devices = [
        appliance("interruptible", 2, energy_kwh=3, within_hours=6, share=0.6, **habit),
        appliance("non-interruptible", [1, 3], until="23:00", random_deadline=True, **habit),
    ]
    population = {"count": 600, "devices": devices}
    scenario = build(document([], hours=48, step_minutes=30, populations=[population]))
    census = census_of(scenario)
    rows = next(scenario.homes.batches()).tables["appliances"]
    rows = rows[rows["owed_slots"] > 0]
    opens, closes = census.requests(keys(4000))
    made = opens < 96
    assert made.sum() / 4000 == pytest.approx(len(rows) / 600, rel=0.05)
    assert opens[made].mean() == pytest.approx(rows["opens"].mean(), abs=2)
    windows = rows["closes"] - rows["opens"]
    assert (closes - opens)[made].mean() == pytest.approx(windows.mean(), rel=0.04)
    energy = np.where(rows["mode"] == 1, 1, 2) * rows["power_kw"] * rows["owed_slots"]
    assert census.uncontrolled_kw().sum() == pytest.approx(energy.sum() / 600, rel=0.05)


def test_the_simulated_load_is_near_that_of_real_homes_under_ecc(census, no_report):
    tariff = dict(zip(("price", "upper_price", "block_kw"), TARIFF.tolist(), strict=True))
    real = flexhive.run(
        "samadi-tariff",
        backend="local",
        protocol="ecc",
        homes=300,
        set={"billing": tariff | {"rule": "blocks"}},
    ).aggregate
    days = Simulator(census, TARIFF[None], np.ones(24), HOURS).days(keys(2000))
    simulated_kw = 300 * np.mean([day.load_kw[0] for day in days], axis=0)
    miss, moved = (
        np.abs(real["load_kw"].to_numpy() - np.array(kw)).sum()
        for kw in (simulated_kw, real["baseline_kw"])
    )
    assert miss < 0.05 * real["load_kw"].sum()
    assert miss < 0.2 * moved
