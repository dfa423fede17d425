"""The compiled device solvers against cvxpy, on seeded devices with awkward limits."""

import cvxpy as cp
import numpy as np
import pytest

from flexhive.devices.audit import audit
from support.reference import Model, at
from support.scenarios import (
    battery,
    document,
    ev,
    flexible,
    home,
    households,
    pick,
    random_flexible,
    random_store,
    schedule_of,
)


def one_device(seed, maker, lossless=False):
    rng = np.random.default_rng(seed)
    step_minutes, slots = pick(rng, (60, 1), (60, 12), (30, 24), (15, 20), (7, 9))
    hours = slots * step_minutes / 60
    device = maker(rng, hours, step_minutes / 60)
    if lossless and "efficiency" in device:
        device["efficiency"] = 1
    return rng, document([home(device)], hours=hours, step_minutes=step_minutes), slots


def check_feasible(homes, grid):
    audit(homes.homes, schedule_of(homes), grid)


def bill(homes, grid, price):
    return grid.slot_hours * homes.load_kw()[0] @ price + homes.own_cost()[0]


@pytest.mark.slow
@pytest.mark.parametrize("maker", [random_flexible, random_store])
@pytest.mark.parametrize("seed", range(60))
def test_step_is_the_proximal_optimum(seed, maker):
    rng, scenario, slots = one_device(seed, maker, lossless=seed % 3 == 0)
    device = scenario["homes"][0]["devices"][0]
    if device["kind"] == "ev":
        del device["sessions"][1:]  # each session is a block of its own
    homes, grid = households(scenario)
    range_kw = max(family.range_kw().sum() for family in homes.families) or 1
    for _ in range(2):  # the second starts warm
        # Where no loss can be turned to profit the problem is convex at any price.
        lowest = -0.2 if device.get("efficiency", 1) == 1 else 0.05
        price, penalty = rng.uniform(lowest, 0.4, slots), 10 ** rng.uniform(-2, 0.5)
        before_kw, model = homes.load_kw()[0], Model(scenario)
        weight = grid.slot_hours * penalty / (2 * range_kw)
        moved = weight * cp.sum_squares(model.load_kw - before_kw)
        best = model.minimise(grid.slot_hours * price @ model.load_kw + model.wear + moved)

        homes.step(price, penalty)

        check_feasible(homes, grid)
        reached = bill(homes, grid, price) + weight * np.sum((homes.load_kw()[0] - before_kw) ** 2)
        assert reached == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("maker", [random_flexible, random_store])
@pytest.mark.parametrize("seed", range(80))
def test_cheapest_plan_matches_a_mixed_integer_programme(seed, maker):
    rng, scenario, slots = one_device(seed, maker)
    price = rng.uniform(pick(rng, 0, -0.3, -1), 0.3, slots).round(pick(rng, 1, 6))
    scenario["cost"] = {"price": price.tolist()}
    best = Model(scenario, one_way=True).minimise()
    homes, grid = households(scenario)

    assert bill(homes, grid, price) - homes.regret(price)[0] == pytest.approx(best, abs=1e-7)
    homes.take_cheapest(price)
    check_feasible(homes, grid)
    assert bill(homes, grid, price) == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_steps_stay_feasible_and_never_go_uphill_at_any_price_and_penalty(seed):
    rng = np.random.default_rng(seed)
    devices = [maker(rng, 24, 0.25) for maker in (random_store, random_flexible) for _ in range(80)]
    listed = [home(device, id=str(number)) for number, device in enumerate(devices)]
    homes, grid = households(document(listed, step_minutes=15))
    for _ in range(12):
        price = rng.uniform(-1, pick(rng, -0.5, 0.2, 3), 96).round(pick(rng, 0, 6))
        before = 0.25 * homes.load_kw() @ price + homes.own_cost()
        homes.step(price, 10 ** rng.uniform(-4, 3))
        check_feasible(homes, grid)
        assert (0.25 * homes.load_kw() @ price + homes.own_cost() <= before + 1e-7).all()
        assert homes.regret(price).min() > -1e-7


def test_a_full_store_cycles_across_slots_and_does_not_burn_within_one():
    full = battery(capacity_kwh=4, initial_kwh=4, efficiency=0.5, charge_kw=8, discharge_kw=2)
    homes, _ = households(document([home(full)], hours=2))
    homes.take_cheapest(np.array([-1.0, -1.0]))
    assert homes.load_kw()[0] == pytest.approx([-2, 8])


def test_at_a_flat_price_devices_charge_early_and_stores_idle():
    car = ev((at(1), at(4), 10, 17), discharge_kw=7)
    listed = [home(battery(), id="a"), home(flexible(3, 2, at(0), at(4)), id="b"), home(car)]
    homes, _ = households(document(listed, hours=4))
    homes.take_cheapest(np.full(4, 0.25))
    assert homes.load_kw().tolist() == [[0, 0, 0, 0], [2, 1, 0, 0], [0, 7, 0, 0]]
