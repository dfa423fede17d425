"""What a least charging power costs `admm`: `python benchmarks/chargers.py [HOMES]...`."""

import sys
import time
from typing import Any

from rounds import CASES
from speed import show

import flexhive

LEAST = {"populations[0].devices[1].min_charge_kw": 1.4}
SCENARIOS = {
    "city with a limit": ("city", CASES["with a limit"][0]),
    "retail prices with a limit": ("city", CASES["retail, with a limit"][0]),
    "retail, with fuses and export prices too": ("retail", {}),
}


def timed(name: str, homes: int, changes: dict[str, Any]) -> tuple[dict[str, Any], float]:
    """The better of two, since the first may compile."""
    seconds = []
    for _ in range(2):
        started_s = time.process_time()
        result = flexhive.run(name, backend="local", homes=homes, schedules=False, set=changes)
        seconds.append(time.process_time() - started_s)
    return result.summary, min(seconds)


if __name__ == "__main__":
    for homes in map(int, sys.argv[1:] or (150, 1000)):
        for title, (name, changes) in SCENARIOS.items():
            plain, plain_s = timed(name, homes, changes)
            least, least_s = timed(name, homes, changes | LEAST)
            lost = (least["cost"] - plain["cost"]) / (plain["baseline_cost"] - plain["cost"])
            overloads = f"{least['overload_kwh']:.3g} against {plain['overload_kwh']:.3g}"
            print(f"{title}, {homes:,} homes: {least['status']}; overload in kWh {overloads}")
            show("  the saving that is lost, per cent", 100 * lost, most=1)
            show("  the proved gap", least["gap"] or float("inf"), most=1e-3)
            show(f"  rounds, against {plain['rounds']}", least["rounds"], most=100)
            show("  processor time / that without it", least_s / plain_s, most=5)
