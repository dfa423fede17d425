"""Rounds of `admm` on ordinary tariffs: `python benchmarks/rounds.py [HOMES]...`."""

import sys
import tomllib
from statistics import median
from typing import Any

from speed import show

import flexhive
from flexhive.scenario.document import locate

SEEDS = range(10)
RETAIL_PRICE = tomllib.loads(locate("retail").read_text())["cost"]["price"]
LIMIT = {"cost.import_limit_kw": 14_500}  # 1.45 kW for each of `city`'s homes
LINEAR = LIMIT | {"cost.quadratic": 0}
RETAIL = LINEAR | {"cost.price": RETAIL_PRICE}
# Changes to `city`, and the most rounds that the median may take.
CASES = {
    "city": ({}, 15),
    "with a limit": (LIMIT, 18),
    "its prices alone, with a limit": (LINEAR, 30),
    "retail, with a limit": (RETAIL, 35),
    "retail, 1.2 kW a home": (RETAIL | {"cost.import_limit_kw": 12_000}, 70),
}


def summary(homes: int, changes: dict[str, Any]) -> dict[str, Any]:
    return flexhive.run("city", backend="local", homes=homes, schedules=False, set=changes).summary


def measure(name: str, homes: int) -> None:
    changes, most = CASES[name]
    runs = [summary(homes, changes | {"seed": seed}) for seed in SEEDS]
    assert {run["status"] for run in runs} == {"converged"}
    settling = [run.get("settling_rounds", 0) for run in runs]
    proving = [run["rounds"] - spent for run, spent in zip(runs, settling, strict=True)]
    show(f"{name}, {homes:,} homes: median rounds", median(proving), most=most)
    show("  the slowest run / the median", max(proving) / median(proving), most=3)
    labels = (
        f"{first}+{then}{' (overload)' * (run['overload_kwh'] > 0)}"
        for first, then, run in zip(proving, settling, runs, strict=True)
    )
    print(f"  settling prices: median {median(settling):g}. Each run: {', '.join(labels)}")


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or (30, 500, 5000)):
        for case in CASES:
            measure(case, size)
