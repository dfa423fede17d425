"""A flexibility curve against one run: `python benchmarks/flexibility.py [SCENARIO [HOMES]]`.

Each is a whole command on `--backend local`, and is measured in processor time.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl

MOST_RATIO = 5
TIMES = ["--from", "17:00", "--until", "19:00"]
CASES = {
    "one run": ["run"],
    "shed": ["flexibility", *TIMES, "--direction", "shed"],
    "add": ["flexibility", *TIMES, "--direction", "add"],
    "both": ["flexibility", *TIMES],
    "envelope": ["flexibility"],
}


def measure(words: list[str], scenario: str, homes: str) -> tuple[float, int]:
    """The seconds and the rounds."""
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as out:
        options = ["--homes", homes, "--backend", "local", "--out", out, "--quiet"]
        subprocess.run(["flexhive", *words, scenario, *options], check=True, capture_output=True)
        rounds = pl.read_csv(Path(out, "ledger.csv"))["round"].n_unique()
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s, rounds


def main(scenario: str = "city", homes: str = "10000") -> None:
    measure(["run"], scenario, "20")  # compiles the solvers
    run_s = 0.0
    for name, words in CASES.items():
        seconds, rounds = measure(words, scenario, homes)
        run_s = run_s or seconds
        verdict = f"  above {MOST_RATIO}" * (seconds > MOST_RATIO * run_s)
        print(f"{name:9}{seconds:7.1f} s{rounds:6} rounds{seconds / run_s:6.1f} times{verdict}")


if __name__ == "__main__":
    main(*sys.argv[1:])
