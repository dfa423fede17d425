"""Speed and memory, as ratios within one run: `python benchmarks/speed.py [GROUP]...`.

Run it on a quiet machine. A time is the least of a few runs, since noise only ever adds.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

from flexhive.agents.households import Households
from flexhive.coordinator.cost import SupplyCost
from flexhive.kit.central.programme import Programme
from flexhive.scenario.homes import Homes
from flexhive.simulation.prepare import prepare

COMMAND = [sys.executable, str(Path(__file__).parents[1] / "launch.py")]


@dataclass(frozen=True)
class Measured:
    rounds: int
    coordinate_s: float
    wall_s: float
    memory_bytes: int


def run_once(arguments: list[str], watch_memory: bool) -> Measured:
    with tempfile.TemporaryDirectory() as out:
        command = [*COMMAND, "run", *arguments, "--no-schedules", "-q", "--out", out]
        started_s, peak_bytes = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while watch_memory and process.poll() is None:
            with suppress(psutil.Error):  # shared pages count once
                family = [process, *process.children(recursive=True)]
                peak_bytes = max(peak_bytes, sum(p.memory_full_info().pss for p in family))
            time.sleep(0.5)
        if process.wait():
            sys.exit(f"did not converge: {arguments}")
        wall_s, summary = (
            time.perf_counter() - started_s,
            json.loads(Path(out, "summary.json").read_text()),
        )
    return Measured(summary["rounds"], summary["seconds"]["coordinate"], wall_s, peak_bytes)


@cache
def best_of(runs: int, *arguments: object) -> Measured:
    """With one run, memory is watched as well, which takes a little of the processor."""
    words = list(map(str, arguments))
    measured = [run_once(words, watch_memory=runs == 1) for _ in range(runs)]
    best = min(measured, key=lambda each: each.coordinate_s)
    print(f"  {' '.join(words)}: {best}", file=sys.stderr)
    return best


def city(homes: int, backend: str, hosts: int, step_minutes: int = 60, runs: int = 3) -> Measured:
    where = "--backend", backend, "--hosts", hosts
    return best_of(
        runs, "city", "--homes", homes, *where, f"--set=time.step_minutes={step_minutes}"
    )


def piqp_s(homes: int) -> float:
    """PIQP's own time on the same homes, without cvxpy's."""
    scenario = prepare("city", homes=homes).scenario
    everyone = Households(Homes.join(list(scenario.homes.batches())), slot_hours=1)
    programme = Programme([everyone], SupplyCost.of(scenario.public), "piqp")
    programme.solve()
    print(f"  {homes:,} homes, PIQP: {programme.solvers.seconds:.2f} s", file=sys.stderr)
    return programme.solvers.seconds


def show(what: str, value: float, least: float | None = None, most: float | None = None) -> None:
    target = f"≥ {least:g}" if most is None else f"≤ {most:g}"
    met = value >= (least or 0) and (most is None or value <= most)
    print(f"{what:<62}{value:>8.3g}   {target:<8}{'' if met else 'MISSED'}", flush=True)


def small() -> None:
    local = city(10_000, "local", 1, runs=5)
    show("10,000 homes: rounds", local.rounds, most=25)
    show("10,000 homes: PIQP / coordination, local", piqp_s(10_000) / local.coordinate_s, least=20)


def medium() -> None:
    two, one, zmq = city(100_000, "ray", 2), city(100_000, "ray", 1), city(100_000, "zmq", 2)
    show("100,000 homes: one host / two", one.coordinate_s / two.coordinate_s, least=1.7)
    show("100,000 homes: Ray / zmq", two.coordinate_s / zmq.coordinate_s, most=1.15)
    fine = city(100_000, "zmq", 2, step_minutes=15)
    show("100,000 homes: 96 slots / 24", fine.coordinate_s / zmq.coordinate_s, most=6)
    show("100,000 homes: PIQP / coordination", piqp_s(100_000) / two.coordinate_s, least=50)


def large() -> None:
    million, tenth = city(1_000_000, "ray", 2, runs=1), city(100_000, "ray", 2, runs=1)
    show("1,000,000 homes: seconds, the whole command", million.wall_s, most=60)
    show("1,000,000 homes: GB over all processes", million.memory_bytes / 1e9, most=6)
    show("1,000,000 homes: whole command / PIQP on 30,000", million.wall_s / piqp_s(30_000), most=2)
    show("ten times the homes: coordination", million.coordinate_s / tenth.coordinate_s, most=11)
    show("ten times the homes: memory", million.memory_bytes / tenth.memory_bytes, most=11)
    show("ten times the homes: more rounds", max(million.rounds - tenth.rounds, 0), most=3)


def retail() -> None:
    admm = best_of(5, "retail", "--backend", "local")
    central = best_of(2, "retail", "--backend", "local", "--protocol", "central")
    show("retail, 5,000 homes: central / admm", central.coordinate_s / admm.coordinate_s, least=20)


def retail_large() -> None:
    million = best_of(1, "retail", "--homes", 1_000_000, "--hosts", 2)
    show("retail, 1,000,000 homes: seconds, the whole command", million.wall_s, most=180)
    show("retail, 1,000,000 homes: GB over all processes", million.memory_bytes / 1e9, most=6)


def heat() -> None:
    winter = "winter", "--homes", 10_000, "--backend", "local"
    admm, central = best_of(2, *winter), best_of(1, *winter, "--protocol", "central")
    show("winter, 10,000 homes: rounds", admm.rounds, most=45)
    show("winter, 10,000 homes: central / admm", central.coordinate_s / admm.coordinate_s, least=20)


def answers() -> None:
    def seconds(*arguments: str) -> float:
        started_s = time.perf_counter()
        subprocess.run([*COMMAND, *arguments], capture_output=True)
        return time.perf_counter() - started_s

    show("--help: seconds", seconds("--help"), most=1)
    show("a misspelt key: seconds", seconds("run", "street", "--set", "cost.prize=1"), most=2)


GROUPS = {
    group.__name__: group for group in (answers, small, medium, large, retail, retail_large, heat)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or GROUPS:
        GROUPS[name]()
