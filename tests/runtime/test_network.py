"""The simulated links and their clock, and what protocols make of faults."""

import heapq

import numpy as np
import polars as pl
import pytest

import flexhive
from flexhive import InputError
from flexhive.runtime.coordinator.links import Leg, Links, replay
from flexhive.scenario.communication import Network
from flexhive.scenario.network_presets import PRESETS
from support.processes import assert_same_bits
from support.reference import Model
from support.scenarios import device_kw, document, random_homes, run, valued_scenario

DEADLINE = {"on_fault": "deadline", "latency_ms": 50}


def street(network=None, **options):
    changes = options.pop("set", {}) | ({"network": network} if network else {})
    return flexhive.run("street", backend="local", set=changes, **options)


@pytest.fixture(scope="module")
def plain():
    return street()


def leg(size, common=0, name="m"):
    sizes = np.atleast_1d(size)
    return Leg(name, sizes, 0 * sizes, common)


def small_street(seed, **tables):
    rng = np.random.default_rng(seed)
    cost = {"price": rng.uniform(0.3, 0.5, 12).tolist(), "quadratic": 0.003}
    return document(random_homes(rng, 20, 12, 60), cost, hours=12, seed=seed, **tables)


def cost_of_schedules(scenario, result):
    model = Model(scenario)
    model.set_plans(lambda home, device: device_kw(result, home, device))
    return model.cost().value


def test_a_round_takes_two_latencies_two_transmissions_and_the_slowest_answer():
    keys = {"latency_ms": 40, "down_kbps": 80, "up_kbps": 8, "compute_ms": 5, "slow_homes": 0.5}
    network = Network(**keys, slow_ms=700, packet_bytes=600, packet_overhead_bytes=50)
    seconds = Links(network, 30, 0).carry(1, leg(900), leg(450)).seconds
    assert seconds == pytest.approx(0.08 + 1000 / 10_000 + 500 / 1000 + 0.705)


@pytest.mark.parametrize(("broadcast", "questions"), [(False, 50), (True, 1)])
def test_a_concentrator_carries_its_homes_messages_one_at_a_time(broadcast, questions):
    network = Network(concentrator_kbps=8, homes_per_concentrator=50, broadcast=broadcast)
    seconds = Links(network, 120, 0).carry(1, leg(300, common=1), leg(100)).seconds
    assert seconds == pytest.approx(questions * 0.3 + 50 * 0.1)


@pytest.mark.parametrize("seed", range(5))
def test_the_queue_agrees_with_a_simulation_of_events(seed):
    sizes = np.random.default_rng(seed).integers(1, 400, 23)
    keys = {"slow_homes": 0.4, "slow_ms": 900, "homes_per_concentrator": 7}
    links = Links(Network(concentrator_kbps=8, **keys), 23, seed)
    last_s = 0
    for first in range(0, 23, 7):
        events = list(zip(links._thinking_s[first:], sizes[first : first + 7], strict=False))
        heapq.heapify(events)
        free_s = 0
        while events:
            ready_s, size = heapq.heappop(events)
            free_s = max(free_s, ready_s) + size / 1000
        last_s = max(last_s, free_s)
    assert links.carry(1, None, leg(sizes)).seconds == pytest.approx(last_s)


def test_faults_come_at_their_rates():
    homes, links = 200_000, Links(Network(loss=0.2, duplicates=0.05, **DEADLINE), 200_000, 1)
    copies = links.carry(1, leg(10), leg(10)).up
    assert copies.lost.mean() == pytest.approx(0.2 / 0.8, rel=0.02)
    assert copies.duplicates.mean() == pytest.approx(0.05, rel=0.04)
    assert (copies.sent - copies.lost - copies.duplicates == 1).all()
    first, second = (links.missing(number, leg(10), leg(10)) for number in (2, 3))
    assert first.sum() / homes == pytest.approx(1 - 0.8**2, rel=0.01)
    assert (first & second).mean() == pytest.approx(0.36**2, rel=0.02)


def test_jitter_makes_a_round_wait_for_the_unluckiest_home():
    links = Links(Network(jitter_ms=1000), 100, 0)
    mean_s = np.mean([links.carry(number, leg(1), None).seconds for number in range(1000)])
    assert mean_s == pytest.approx(sum(1 / n for n in range(1, 101)), rel=0.03)


def test_a_baton_crosses_two_links_for_each_home():
    result = street({"latency_ms": 10, "compute_ms": 3}, protocol="best-response", homes=20)
    turns = result.rounds.filter(messages=21)
    assert len(turns) > 1
    assert turns["network_seconds"].to_numpy() == pytest.approx(20 * 0.023)


def test_resending_changes_the_traffic_and_the_time_but_no_result(plain):
    faults = {"loss": 0.2, "duplicates": 0.1, "offline": 0.1, "offline_for_s": 60, "latency_ms": 1}
    result = street(faults)
    assert_same_bits(result.folder, plain.folder)
    traffic = result.summary["traffic"]
    assert (
        traffic["lost"]
        == traffic["resent"]
        == pytest.approx(0.25 * plain.summary["messages"], rel=0.1)
    )
    extra = result.summary["messages"] - plain.summary["messages"]
    assert extra == traffic["resent"] + traffic["duplicates"]
    assert 60 < result.rounds["network_seconds"][1] < result.summary["network"]["seconds"] < 61


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("protocol", ["admm", "best-response"])
def test_a_ledger_can_be_timed_on_a_network_afterwards(preset, protocol):
    options = {"homes": 30, "protocol": protocol, "set": {"seed": 4}}
    expected = street({"preset": preset}, **options).summary["network"]["seconds"]
    assert replay(street(**options).ledger, 30, Network(preset=preset), 4) == pytest.approx(
        expected
    )


def test_a_ledger_is_timed_without_the_homes_that_were_silent():
    network = {"latency_ms": 20, "concentrator_kbps": 16}
    options = {"backend": "local", "homes": 40, "protocol": "average-rate"}
    expected = flexhive.run("wang-hybrid", set={"network": network}, **options).summary
    ledger = flexhive.run("wang-hybrid", **options).ledger
    assert ledger["messages"].min() < expected["homes"]
    seconds = replay(ledger, expected["homes"], Network(**network), 0)
    assert seconds == pytest.approx(expected["network"]["seconds"], rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_at_a_fifth_lost_admm_proves_its_gap_within_three_times_the_rounds(seed):
    clean, lossy = (street(n, set={"seed": seed}) for n in (None, {"loss": 0.2, **DEADLINE}))
    assert lossy.status == "converged"
    assert lossy.summary["rounds"] <= 3 * clean.summary["rounds"]
    assert lossy.rounds.filter(exact=False)["missed_homes"].mean() == pytest.approx(36, abs=4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("protocol", ["admm", "admm-classic"])
def test_whatever_is_lost_or_rounded_the_proof_and_the_cost_are_true(tmp_path, seed, protocol):
    faults = {"loss": 0.3, "slow_homes": 0.1, "jitter_ms": 30, "duplicates": 0.1, **DEADLINE}
    scenario = small_street(
        seed, network=faults, **({"compression": {"bits": 3}} if seed % 2 else {})
    )
    result, optimum = run(tmp_path, scenario, protocol=protocol), Model(scenario).minimise()
    assert result.status == "converged"
    assert result.cost == pytest.approx(cost_of_schedules(scenario, result), abs=1e-7)
    assert result.rounds["cost"][-1] == pytest.approx(result.cost, abs=1e-6)
    assert result.rounds["lower_bound"].max() <= optimum + 1e-6
    assert result.cost - optimum <= 1e-3 * (result.baseline_cost - optimum)
    assert result.rounds.filter(exact=False)["gap"].is_null().all()


def test_a_run_that_is_cut_short_reports_the_plans_that_homes_hold(tmp_path):
    scenario = small_street(0, network={"loss": 0.4, **DEADLINE}, protocol={"max_rounds": 4})
    result = run(tmp_path, scenario)
    assert (result.status, result.summary["gap"]) == ("round_limit", None)
    assert result.cost == pytest.approx(cost_of_schedules(scenario, result), abs=1e-7)
    assert result.rounds["cost"][-1] == pytest.approx(result.cost, abs=1e-6)


@pytest.mark.parametrize("after_s", [0, 0.35])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_others_are_optimal_around_homes_that_are_offline(tmp_path, seed, after_s):
    network = {"offline": 0.1, "offline_after_s": after_s, "loss": 0.1, **DEADLINE}
    scenario = small_street(seed, network=network)
    result, model = run(tmp_path, scenario, tolerance=1e-5), Model(scenario)
    replies = result.ledger_homes.filter(message="Response")
    offline = replies.filter(pl.col("messages") <= 4)["home"].to_list()
    assert len(offline) == result.summary["network"]["offline_homes"] > 0
    assert "stayed offline" in result.summary["notes"][-1]
    for (home, device), power in model.device_kw.items():
        if home in offline:
            off_by = power - device_kw(result, home, device)
            model.constraints += [off_by <= 1e-8, off_by >= -1e-8]
    optimum = model.minimise()
    assert result.status == "converged"
    assert result.lower_bound <= optimum + 1e-6
    assert result.cost - optimum <= 1e-5 * (result.baseline_cost - optimum) + 1e-6


def test_a_bound_around_absent_homes_is_dropped_when_they_return(plain):
    result = street({"offline": 0.5, "offline_for_s": 0.85, **DEADLINE})
    away, back = (
        result.rounds.filter(c) for c in (pl.col("offline_homes") > 0, pl.col("round") > 10)
    )
    assert away["lower_bound"].max() > plain.cost > back["lower_bound"].max()
    assert result.cost == pytest.approx(plain.cost, abs=1e-3 * (plain.baseline_cost - plain.cost))
    assert result.summary["network"]["offline_homes"] == 0


def test_homes_too_slow_for_every_deadline_still_take_part_in_the_proof(plain):
    result = street({"slow_homes": 0.2, "slow_ms": 5000, "deadline_s": 1, **DEADLINE})
    assert result.status == "converged"
    assert result.cost - plain.lower_bound <= 2e-3 * (plain.baseline_cost - plain.lower_bound)
    seconds = [result.rounds.filter(exact=exact)["network_seconds"] for exact in (False, True)]
    assert [each.unique().to_list() for each in seconds] == [[1.0], [pytest.approx(5.1)]]


@pytest.mark.parametrize("protocol", ["odc", "price-taking", "tiered-game", "greedy"])
def test_other_protocols_meet_faults_with_no_code_of_their_own(tmp_path, protocol):
    scenario, options = valued_scenario(1), {"protocol": protocol, "tolerance": 1e-2}
    clean = run(tmp_path, scenario, **options)
    faulty = run(
        tmp_path, scenario | {"network": {"loss": 0.1, **DEADLINE}, "compression": {}}, **options
    )
    assert faulty.status == clean.status != "round_limit"
    gain = clean.summary["welfare"] - clean.summary["baseline_welfare"]
    assert faulty.summary["welfare"] == pytest.approx(
        clean.summary["welfare"], abs=0.05 * abs(gain)
    )


def test_faults_limits_feeders_and_windows_give_the_same_bits_however_homes_are_packed():
    changes = {
        "time.hours": 48,
        "rolling": {},
        "feeders": [{"name": "a", "import_limit_kw": 200}],
        "populations[0].feeder": "a",
        "compression": {},
    }
    network = {"preset": "rf-mesh", "loss": 0.1, "offline": 0.1, "on_fault": "deadline"}
    packed, apart = (street(network, homes=12, set=changes, hosts=hosts) for hosts in (1, 12))
    assert packed.status == "converged"
    assert_same_bits(packed.folder, apart.folder)
    assert packed.rounds.drop("seconds").equals(apart.rounds.drop("seconds"))
    by_home = [each.ledger_homes.sort("home", "message") for each in (packed, apart)]
    assert by_home[0].equals(by_home[1])
    for count in ("messages", "payload_bytes", "framing_bytes"):
        assert by_home[0][count].sum() == packed.ledger[count].sum()


def test_a_common_question_is_broadcast_once_and_an_order_is_not(plain):
    down, up = (plain.ledger.filter(direction=way) for way in ("down", "up"))
    assert (100 * down["broadcast_payload_bytes"]).equals(down["payload_bytes"])
    assert up["broadcast_messages"].equals(up["messages"])
    orders = street(protocol="central", homes=5).ledger.filter(message="Order")
    assert orders["broadcast_payload_bytes"].equals(orders["payload_bytes"])


@pytest.mark.parametrize(
    ("network", "protocol", "cause"),
    [
        (DEADLINE, "central", "central cannot go on without a reply.*These protocols fit: admm,"),
        (DEADLINE, "best-response", "best-response cannot go on without a reply"),
        ({"preset": "rf-mash"}, "admm", r"network\.preset: unknown preset.*rf-mesh"),
        ({"loss": 1}, "admm", r"network\.loss"),
        ({"offline": 0.1}, "admm", r"network\.offline: resending would wait .* for ever"),
        ({"deadline_s": 1}, "admm", r"network\.deadline_s: needs on_fault"),
        ({"offline_for_s": {"uniform": [-1, 1]}}, "admm", r"network\.offline_for_s: must lie"),
    ],
)
def test_a_network_that_cannot_work_is_refused(network, protocol, cause):
    with pytest.raises(InputError, match=cause):
        street(network, protocol=protocol)
