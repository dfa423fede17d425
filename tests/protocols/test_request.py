"""A scenario's `[flexibility]` request, against an independent programme."""

import cvxpy as cp
import polars as pl
import pytest

import flexhive
from flexhive import InputError
from flexhive.cli.studying import compare, sweep
from flexhive.protocols import bundled
from flexhive.results.headline import figures
from flexhive.simulation.describe import describe
from flexhive.simulation.prepare import prepare
from support.flexibility import FROM, KINDS, SIGNS, SLOTS, UNTIL, least_cost, scenario_of, stated
from support.scenarios import battery, document, home, run, write

ONE = document([home(battery(wear_per_kwh=0.1), load_kw=2.0)], {"price": 0.2})
REQUEST = {"from": FROM, "until": UNTIL, "kw": 2, "reward_per_kwh": 0.3}


@pytest.mark.slow
@pytest.mark.parametrize(("reward", "kwh"), [(0, 0), (0.05, 0), (0.3, 6), (1000, 6)])
def test_a_battery_delivers_where_the_reward_pays_its_wear(tmp_path, reward, kwh):
    summary = run(tmp_path, ONE | {"flexibility": REQUEST | {"reward_per_kwh": reward}}).summary
    assert summary["status"] == "converged"
    assert summary["delivered_kwh"] == pytest.approx(kwh, abs=0.01)
    assert summary["reward"] == pytest.approx(reward * summary["delivered_kwh"])
    assert {"delivered, kWh", "reward"} <= {figure.label for figure in figures(summary)}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("direction", SIGNS)
@pytest.mark.parametrize(("seed", "kw", "reward"), [(0, 1e6, 0.15), (1, 3, 0.5), (2, 50, 4)])
def test_it_delivers_as_far_as_the_reward_pays(tmp_path, seed, kw, reward, direction, kind):
    scenario = scenario_of(seed, kind)
    request = REQUEST | {"kw": kw, "reward_per_kwh": reward, "direction": direction}
    result = run(tmp_path, scenario | {"flexibility": request})
    summary, reference_kw = result.summary, result.slots["reference_kw"].to_numpy()
    moved_kw = SIGNS[direction] * (reference_kw - result.aggregate["load_kw"].to_numpy())
    assert (result.status, summary["overload_kwh"]) == ("converged", 0)
    assert summary["delivered_kwh"] == pytest.approx(
        3 * moved_kw[SLOTS].min().clip(0, kw), abs=1e-6
    )

    model, cost, delivered_kw = stated(scenario, reference_kw, direction)
    cheapest = least_cost(scenario)
    best = model.minimise(cost - 3 * reward * cp.minimum(delivered_kw, min(kw, 1000)))
    best, net = min(best, cheapest), result.cost - summary["reward"]
    at_stake = abs(result.baseline_cost - cheapest) + cheapest - best
    assert -1e-5 <= net - best <= 1.01 * summary["gap"] * at_stake + 1e-5
    assert result.lower_bound <= cheapest + 1e-6


@pytest.mark.slow
def test_a_run_that_is_cut_off_before_the_request_has_not_converged(tmp_path):
    for rounds in range(1, 8):
        result = run(tmp_path, ONE | {"flexibility": REQUEST}, set={"protocol.max_rounds": rounds})
        assert result.status == "round_limit" or result.summary["delivered_kwh"] > 5.9


@pytest.mark.slow
def test_backends_change_no_bit_and_the_request_grows_with_the_homes():
    options = {"homes": 12, "set": {"flexibility": REQUEST | {"kw": 2500}}, "hosts": 2}
    local, apart = (flexhive.run("city", backend=name, **options) for name in ("local", "zmq"))
    assert local.summary["reward"] == apart.summary["reward"]
    assert local.summary["delivered_kw"] == pytest.approx(3, rel=0.01)


@pytest.mark.slow
def test_a_comparison_counts_the_reward(tmp_path):
    """Delivery costs 0.6 in wear, so by cost alone the baseline would win."""
    path = write(tmp_path, ONE | {"flexibility": REQUEST})
    compare(str(path), backend="local", out=(out := tmp_path / "out"))
    verdict = "admm has the lowest cost, counting its reward of 1.80. Without it: 10.20"
    assert verdict in (out / "report.html").read_text()
    assert "That leaves out a reward of 1.80." in (out / "admm" / "report.html").read_text()


@pytest.mark.slow
def test_a_sweep_shows_what_each_reward_buys(tmp_path):
    path, out = write(tmp_path, ONE | {"flexibility": REQUEST}), tmp_path / "out"
    sweep(str(path), ["flexibility.reward_per_kwh=0.05,0.3"], backend="local", out=out)
    rows = pl.read_csv(out / "sweep.csv")
    assert rows["delivered_kw"].to_list() == pytest.approx([0, 2], abs=0.01)
    assert rows["reward"].to_list() == pytest.approx([0, 1.8], abs=0.01)


def test_check_says_how_the_terms_were_understood():
    cost = {"peak_price_per_kw": 2, "billing_day": 15, "carbon_kg_per_kwh": 0.4}
    said = dict(describe(prepare(ONE | {"flexibility": REQUEST, "cost": ONE["cost"] | cost})))
    assert said["demand charge"] == "2 per kW, in 2 billing periods"
    assert said["carbon"] == "0.4 to 0.4 kg/kWh"
    assert said["flexibility"].startswith(f"shed up to 2 kW, 2026-01-14T{FROM}")


def test_other_protocols_refuse_it_and_name_admm():
    taking = [name for name, kind in bundled().items() if not kind.objection(["flexibility"])]
    assert taking == ["admm", "uncoordinated"]
    baseline = prepare(ONE | {"flexibility": REQUEST}, "uncoordinated")
    assert "uncoordinated delivers nothing" in baseline.scenario.notes[0]
    with pytest.raises(InputError, match=r"request for flexibility. These protocols fit: admm"):
        prepare(ONE | {"flexibility": REQUEST}, "central")


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"flexibility": REQUEST | {"until": "19:30"}}, r"flexibility\.until: .* edge of a slot"),
        ({"flexibility": REQUEST, "rolling": {}}, r"flexibility: cannot go with \[rolling\]"),
    ],
)
def test_bad_requests_are_named(change, complaint):
    with pytest.raises(InputError, match=complaint):
        prepare(ONE | change)
