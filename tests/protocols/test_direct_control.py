"""Direct control of appliances for the lowest peak, against exhaustive search."""

import numpy as np
import pytest

import flexhive
from support.reference import at
from support.scenarios import appliance, document, every_plan, flexible, home, pick, run

SLOTS = 6
pytestmark = pytest.mark.usefixtures("no_report")


def small_case(seed):
    """A scenario, and its least peak."""
    rng = np.random.default_rng(seed)
    totals_kw, devices = (fixed_kw := rng.uniform(0, 2, SLOTS))[None], []
    for _ in range(5):
        mode = pick(rng, "must-run", *["interruptible", "non-interruptible"] * 2)
        count, opens = int(rng.integers(1, 4)), int(rng.integers(3))
        closes = int(rng.integers(opens + count, SLOTS + 1))
        cycles_kw = pick(rng, rng.uniform(0.5, 3, count), np.full(count, rng.uniform(0.5, 3)))
        devices.append(appliance(mode, cycles_kw.tolist(), opens, closes))
        plans_kw = np.array(list(every_plan(mode, cycles_kw, opens, closes, SLOTS)))
        totals_kw = (totals_kw[:, None] + plans_kw).reshape(-1, SLOTS)
    homes = [home(*devices[:2], load_kw=fixed_kw.tolist()), home(*devices[2:], id="g")]
    return document(homes, hours=SLOTS), totals_kw.max(axis=1).min()


@pytest.mark.parametrize("seed", range(8))
def test_the_peak_is_the_least_and_a_loose_run_brackets_it(tmp_path, seed):
    scenario, least_kw = small_case(seed)
    exact, loose = (
        run(tmp_path, scenario, protocol="direct-control", set={"protocol.peak_gap": gap}).summary
        for gap in (0, 0.5)
    )
    assert [exact["peak_kw"], exact["peak_bound_kw"]] == pytest.approx([least_kw] * 2, abs=1e-5)
    assert loose["peak_bound_kw"] - 1e-6 <= least_kw <= loose["peak_kw"] + 1e-6
    assert loose["peak_kw"] <= loose["baseline_peak_kw"]


def test_other_devices_run_uncoordinated_and_count_towards_the_peak(tmp_path):
    homes = [
        home(appliance("interruptible", 2, 0, 3, energy_kwh=2)),
        home(flexible(6, 3, at(0), at(3)), id="g"),
    ]
    result = run(tmp_path, document(homes, hours=3), protocol="direct-control")
    assert result.aggregate["load_kw"].to_list() == pytest.approx([3, 3, 2])


def test_fifty_homes_come_within_the_gap_of_a_bound_near_the_thesis():
    summary = flexhive.run("samadi-tariff", backend="local", protocol="direct-control").summary
    assert summary["par_bound"] <= summary["par"] <= summary["par_bound"] / 0.99
    assert summary["par_bound"] == pytest.approx(1.2, abs=0.1)
