"""Kernels as plain Python give the bits of compiled ones, and spare a small host Numba."""

import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest

import flexhive
from flexhive.agents.households import FAMILIES
from flexhive.compiled import Kernel, kernel
from flexhive.devices.appliance.solver import Appliances
from flexhive.devices.elastic.solver import Elastics
from flexhive.runtime.deployment import host_specs
from flexhive.runtime.placement import Placement
from flexhive.simulation.prepare import prepare
from support.scenarios import ROOT, appliance, battery, households, valued_scenario, write
from support.thermal import heat_pump

pytestmark = pytest.mark.slow


def both_ways(monkeypatch, work):
    compiled = work()
    monkeypatch.setattr(Kernel, "are_plain", True)
    plain = work()
    assert Kernel.are_plain  # no heavy kernel has ended it
    return compiled, plain


def every_kind(seed):
    scenario = valued_scenario(seed, ties=True)
    first, second, third, last = scenario["homes"]
    second["devices"].append(battery(self_discharge_per_hour=0.03, efficiency=0.9))
    third["devices"].append(battery(efficiency=0.8, wear_per_kwh=0.01))
    last["devices"].append(battery(self_discharge_per_hour=0.1, final_kwh=7))
    first |= {"generation_kw": 2.0, "export_limit_kw": 1.0}
    first["devices"].append({"kind": "curtailment"})
    return scenario


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_every_kind_of_device_takes_the_same_steps(monkeypatch, seed):
    unmetered = valued_scenario(seed)  # behind a meter, an appliance needs a heavy kernel
    unmetered["homes"][2]["devices"].append(appliance("interruptible", [1, 2], 0, 5))
    house = heat_pump(outside_c=0, comfort_price=0.02)
    unmetered["homes"][0]["devices"] += [house, battery(taper_from_kwh=6)]

    def work():
        rng, seen, kinds = np.random.default_rng(seed), [], set()
        for homes, grid in map(households, (every_kind(seed), unmetered)):
            kinds |= set(map(type, homes.families))
            appliances, elastics = homes.family(Appliances), homes.family(Elastics)
            half = np.full(elastics.plan_kw.shape, 0.5)
            odds = [(half, -half / 5), (half, half / 5)]
            with (
                appliances.relaxed(np.ones(len(appliances.rows), bool)),
                elastics.expecting(odds) if seed % 2 else nullcontext(),
            ):
                for lowest in (0.1, -0.2, 0.0, -1.0):  # below zero, burning energy pays
                    price = rng.uniform(lowest, 0.5, grid.slots)
                    homes.step(price, penalty=rng.uniform(0.1, 2))
                    seen += [*homes.plans_kw(), homes.own_cost()]
            seen += [homes.regret(price), homes.take_cheapest(price), *homes.plans_kw()]
        assert kinds == set(FAMILIES)
        return [each.tobytes() for each in seen]

    compiled, plain = both_ways(monkeypatch, work)
    assert compiled == plain


@pytest.mark.parametrize(
    "protocol",
    [
        "admm",
        "admm-classic",
        "odc",
        "best-response",
        "price-taking",
        "vcg",
        "tiered-game",
        "robust-welfare",
    ],
)
def test_a_run_has_the_same_bits(monkeypatch, tmp_path, protocol):
    path = write(tmp_path, every_kind(0) | {"protocol": {"max_rounds": 12}})
    compiled, plain = both_ways(
        monkeypatch, lambda: flexhive.run(path, protocol=protocol, backend="local")
    )
    assert compiled.schedules.equals(plain.schedules)
    assert compiled.homes.equals(plain.homes)
    assert compiled.rounds.drop("seconds").equals(plain.rounds.drop("seconds"))


@kernel
def divide(rows, by):
    rows[0].base = rows[0].size / by
    return 1 / by


def test_records_and_division_by_zero_are_as_compiled(monkeypatch):
    def work():
        rows = np.ones(1, [("base", float), ("size", float)])
        return repr(divide(rows, 0.0)), rows.tolist()

    assert both_ways(monkeypatch, work) == (("inf", [(np.inf, 1.0)]),) * 2


HOST = """
import sys
from flexhive.runtime.node import Node
from flexhive.runtime.observer import Prepare, Usage
from flexhive.runtime.wire.codec import decode, encode
decode(Node(sys.stdin.buffer.read(), [], is_alone=True).handle(encode(Prepare())), Usage)
print(*sys.modules)
"""
LARGE = {"numba", "scipy", "polars", "pyarrow", "cryptography", "flexhive.runtime.coordinator"}


def loaded_by_a_host(*run):
    prepared = prepare(*run)
    (spec,), _ = host_specs(
        prepared.scenario.homes, prepared.recipe, Placement("ray", None, 1, 9), 0
    )
    command = [sys.executable, "-c", HOST]
    return set(
        subprocess.check_output(command, input=b"".join(spec.setup), cwd=ROOT).decode().split()
    )


@pytest.mark.parametrize("protocol", ["admm", "admm-classic", "best-response"])
def test_a_small_host_imports_nothing_large(protocol):
    assert not LARGE & loaded_by_a_host("city", protocol, 2)


@pytest.mark.parametrize("run", [("city", "admm", 50), ("samadi-appliances", "ecc", 1)])
def test_many_homes_or_a_search_are_compiled(run):
    assert "numba" in loaded_by_a_host(*run)
