"""Heat and power: against exhaustive search, closed forms and table 4.2 of Wang (2016)."""

import re
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog

import flexhive
from flexhive import FlexhiveError, InputError
from flexhive.cli.studying import compare, sweep
from flexhive.protocols.chp.coordinator import Dispatch, Duty, audit
from flexhive.protocols.chp.coordinator.unit_commitment import state
from flexhive.protocols.chp.options import Generators
from flexhive.results.headline import OPERATING_COST_CAVEAT
from flexhive.studies.compare.plan import plan
from flexhive.studies.folder import StudyFolder
from flexhive.studies.reproduce import wang_chp
from support.scenarios import document, home, run, write

SLOTS = 3
ENGINE = {"max_kw": 10, "min_kw": 2, "heat_ratio": 2, "cost_per_kwh": 0.3}
pytestmark = pytest.mark.usefixtures("no_report")


def random_duty(seed, slots=SLOTS):
    """Two generators, which are twins for odd seeds."""
    rng = np.random.default_rng(seed)
    kinds = [
        Generators(
            count=count,
            max_kw=rng.uniform(5, 9),
            min_kw=rng.uniform(0, 4),
            heat_ratio=rng.uniform(0, 2),
            cost_per_kwh=rng.uniform(0.1, 0.3),
            cost_per_hour=rng.uniform(0, 0.6),
            cost_per_start=rng.uniform(0, 0.4),
            initially_on=int(rng.integers(2)),
        )
        for count in ([2] if seed % 2 else [1, 1])
    ]
    power_kw, heat_kw = rng.uniform(-2, 22, slots), rng.uniform(0, 20, slots)
    price, price_range = rng.uniform(-0.05, 0.3, slots), rng.uniform(0, 0.4, slots)
    prices = price, 0 * price, price_range, 1 + seed // 2 % 2, rng.uniform(0, 0.1, slots)
    return Duty(kinds, power_kw, heat_kw, *prices, slot_hours=0.5)


def searched(duty, strategy):
    """Every generator's every pattern, each against every choice of the dear slots."""
    units = [(kind, n < kind.initially_on) for kind in duty.generators for n in range(kind.count)]
    (a, _), (b, _) = units
    one, none, hours = np.eye(SLOTS), np.zeros((SLOTS, SLOTS)), duty.slot_hours
    # Each unit's power, the import, the boiler, and the worst surcharge.
    rules = -np.block([[one, one, one, none], [a.heat_ratio * one, b.heat_ratio * one, none, one]])
    rules, limits = np.pad(rules, ((0, 0), (0, 1))), [*-duty.power_kw, *-duty.heat_kw]
    for dear in combinations(range(SLOTS), duty.price_budget):
        surcharge = hours * duty.price_range * np.isin(range(SLOTS), dear)
        rules = np.vstack((rules, [0] * 2 * SLOTS + [*surcharge] + [0] * SLOTS + [-1]))
        limits.append(0)
    fuel = np.repeat([a.cost_per_kwh, b.cost_per_kwh], SLOTS)
    prices = [*hours * np.concatenate((fuel, duty.price, duty.heat_price)), 1]
    level = np.pad(np.kron(np.eye(2), np.diff(one, axis=0)), ((0, 0), (0, 2 * SLOTS + 1)))
    steady = {"A_eq": level, "b_eq": np.zeros(len(level))} if strategy == "fixed-choice" else {}
    patterns = [p for p in product((0, 1), repeat=SLOTS) if strategy == "robust" or len({*p}) == 1]
    costs = []
    for pair in product(patterns, repeat=2):
        bounds, fixed = [], 0
        for (kind, was_on), pattern in zip(units, pair, strict=True):
            bounds += [(on * kind.min_kw, on * kind.max_kw) for on in pattern]
            fixed += hours * kind.cost_per_hour * sum(pattern)
            fixed += kind.cost_per_start * (np.diff([was_on, *pattern]) > 0).sum()
        bounds += [(0, max(kw, 0)) for kw in duty.power_kw] + [(0, None)] * (SLOTS + 1)
        costs.append(fixed + linprog(prices, rules, limits, bounds=bounds, **steady).fun)
    return min(costs)


def least_cost(duty, strategy="robust"):
    programme, read = state(duty, strategy)
    solution = programme.solve(1000)
    total = audit(duty, read(solution.values)).total()
    assert solution.bound == pytest.approx(total, abs=1e-6)
    return total


@pytest.mark.parametrize("seed", range(4))
def test_each_strategy_matches_exhaustive_search(seed):
    duty = random_duty(seed)
    for strategy in ("robust", "deterministic", "fixed-choice"):
        assert least_cost(duty, strategy) == pytest.approx(searched(duty, strategy), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_cost_rises_with_the_budget_from_the_nominal_case_to_the_worst(seed):
    duty = random_duty(seed, slots=6)
    costs = [least_cost(replace(duty, price_budget=budget)) for budget in (0, 0.5, *range(1, 7))]
    nominal, worst = (
        least_cost(replace(duty, price=price, price_range=0 * price))
        for price in (duty.price, duty.price + duty.price_range)
    )
    assert np.diff(costs).min() >= -1e-7
    assert [costs[0], costs[-1]] == pytest.approx([nominal, worst], abs=1e-6)
    assert nominal < worst


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"on": [[0.5]]}, "0.5 of generators"),
        ({"on": [[2]]}, "2 of generators"),
        ({"on": [[0]]}, "is 5 kW, above 0"),
        ({"generated_kw": [[1]]}, "is 1 kW, below 2"),
        ({"import_kw": [2.9]}, "supply of electricity"),
        ({"import_kw": [9]}, "the import"),
        ({"boiler_kw": [1.9]}, "supply of heat"),
        ({"boiler_kw": [np.nan]}, "the boiler"),
    ],
)
def test_the_audit_finds_each_breach(changes, cause):
    one = np.ones(1)
    duty = Duty([Generators(**ENGINE)], 8 * one, 12 * one, one, 0 * one, one, 1, one, 1)
    sound = Dispatch(one[None], 5 * one[None], 3 * one, 2 * one)
    assert audit(duty, sound).total() == pytest.approx(1.5 + 3 + 3 + 2)
    with pytest.raises(FlexhiveError, match=cause):
        audit(duty, replace(sound, **{key: np.array(own) for key, own in changes.items()}))


def two_homes(**options):
    homes = [home(load_kw=[9, 1]), home(id="g", load_kw=3, generation_kw=[0, 6])]
    protocol = {"name": "chp", "tolerance": 1e-5, "generators": [ENGINE], **options}
    return document(homes, {"price": 0.1, "quadratic": 0.02}, hours=2, protocol=protocol)


def test_the_homes_net_load_is_imported_until_its_marginal_cost_is_the_generators(tmp_path):
    result = run(tmp_path, two_homes())
    assert result.status == "converged"
    assert result.slots["demand_kw"].to_list() == pytest.approx([12, -2])
    assert result.slots["import_kw"].to_list() == pytest.approx([5, 0], abs=0.02)
    assert result.summary["operating_cost"] == pytest.approx(0.5 + 0.5 + 2.1, abs=1e-5)
    assert result.summary["baseline_operating_cost"] == pytest.approx(1.2 + 2.88)
    assert result.cost == result.baseline_cost


def test_a_given_demand_costs_no_message_and_the_first_generators_are_those_on(tmp_path):
    kinds = [ENGINE | {"cost_per_hour": 5}, ENGINE | {"count": 3}]
    options = {"generators": kinds, "strategy": "deterministic", "always_on": 2}
    result = run(tmp_path, two_homes(electricity={"mean_kw": 30}, **options))
    assert (result.status, result.summary["messages"]) == ("converged", 0)
    assert result.slots.select("threshold_kw", "kind_0_on", "kind_1_on").rows() == [(30, 1, 1)] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"generators": [ENGINE | {"min_kw": 11}]}, r"generators\[0\].min_kw: is above"),
        ({"heat": {"mean_kw": 1}}, "heat_price: is missing"),
        ({"always_on": 1}, "always_on: goes only with"),
        ({"always_on": 2, "strategy": "deterministic"}, "always_on: is above"),
        ({"price_range": -1}, "price_range"),
    ],
)
def test_bad_keys_are_named(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, two_homes(**options))


def test_without_generators_it_does_not_fit():
    settings = {"protocol.max_nodes": 5}
    planned = plan("samadi-ten", [], None, None, settings, lambda prepared: None)
    assert planned.unfit["chp"] == "chp needs the key protocol.generators"
    with pytest.raises(InputError, match="did you mean 'generators'"):
        flexhive.run("street", protocol="chp", set={"protocol.generator": [ENGINE]})


def test_table_4_2_follows_but_for_the_daytime_rows_of_electricity():
    findings = wang_chp.thresholds()
    assert [claim.holds for claim in findings.claims] == [True, True, False]
    rows = np.array(findings.tables[0].rows, float)
    assert rows[rows[:, 2] - rows[:, 1] > 0.5, 0].tolist() == list(range(8, 18))


def test_resizing_scales_the_plant_and_its_demand_with_the_homes():
    whole, tenth = (flexhive.run("wang-chp", backend="local", homes=n) for n in (None, 100))
    for name in ("threshold_kw", "heat_threshold_kw"):
        assert (10 * tenth.slots[name]).to_list() == pytest.approx(whole.slots[name].to_list())
    for name in ("operating_cost", "baseline_operating_cost"):
        assert 10 * tenth.summary[name] == pytest.approx(whole.summary[name], rel=1e-3)


def test_bits_repeat_however_homes_are_packed_or_masked():
    noisy = {"populations[0].load.noise": 0.3}
    first, *others = (
        flexhive.run("wang-chp", backend="local", homes=6, hosts=hosts, set=noisy | more)
        for hosts, more in ((1, {}), (4, {}), (3, {"privacy.aggregation": "masked"}))
    )
    assert first.slots["generators_on"].n_unique() > 2
    for other in others:
        assert other.slots.equals(first.slots)
        assert other.summary["operating_cost"] == first.summary["operating_cost"]


def test_studies_show_the_operating_cost_apart_from_the_cost(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(StudyFolder, "write_page", lambda *_: None)
    path = str(write(tmp_path, two_homes()))
    compare(path, "uncoordinated,chp", backend="local", out=tmp_path / "compared")
    shown = capsys.readouterr().out
    assert "operating cost of chp is 3.10, against 4.08" in shown
    assert OPERATING_COST_CAVEAT in shown
    costs = pl.read_csv(tmp_path / "compared/compare.csv")["operating_cost"].to_list()
    assert costs == [None, pytest.approx(3.1, abs=1e-5)]
    sweep(path, ["protocol.generators[0].count=0,1"], backend="local", out=tmp_path / "swept")
    assert re.search(r"\b3\.10 +4\.08\b", capsys.readouterr().out)
