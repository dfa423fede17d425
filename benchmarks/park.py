"""Compression against OSQP, and whole days of a park: `python benchmarks/park.py [CARS...]`.

All are timed in processor time. Each day runs in a process of its own, after a small one.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import osqp
from scipy import sparse

import flexhive
from flexhive.protocols.two_stage_charging.compression import Continuous
from flexhive.runtime.placement import run_bytes
from flexhive.simulation.prepare import prepare
from flexhive.studies.reproduce.wang_park import SCENARIO, sized

SHARES = (0.05, 0.1, 0.2, 0.4, 0.8)  # the limit, as a share of what the cars could take


def parked(cars: int) -> Continuous:
    """Cars of section 5.4 at noon, at one-minute steps."""
    rng = np.random.default_rng(cars)
    left_kwh = rng.uniform(20, 50, cars) * rng.uniform(0, 1, cars)
    hours = np.maximum(np.abs(rng.normal(2, 1.3, cars)), left_kwh / 62.5)
    most_kw = np.minimum(60 * left_kwh, 62.5)
    least_kw = (60 * (left_kwh - 62.5 * (hours - 1 / 60))).clip(0, most_kw)
    return Continuous(left_kwh / hours, np.full(cars, 62.5), least_kw, most_kw)


def limits_kw(cars: Continuous) -> list[float]:
    least_kw, most_kw = cars.least_kw.sum(), cars.most_kw.sum()
    return [least_kw + share * (most_kw - least_kw) for share in SHARES]


def compressed(cars: Continuous, repeats: int, by_kinks: bool = False):
    level, limits = cars._level_among_kinks if by_kinks else cars.level, limits_kw(cars)
    cars.level(limits[0])
    started_s = time.process_time()
    for _ in range(repeats):
        powers_kw = [cars.power_kw(level(limit_kw)) for limit_kw in limits]
    return (time.process_time() - started_s) / repeats / len(limits), np.array(powers_kw)


def by_osqp(cars: Continuous, tolerance: float):
    """Set up for each solve, as the cars change in every slot. Matrices are not timed."""
    count, powers_kw = len(cars.urgency), []
    weights = sparse.diags(cars.urgency, format="csc")
    rows = sparse.vstack([sparse.eye(count), np.ones((1, count))], format="csc")
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 10**5, "verbose": False}
    started_s = time.process_time()
    for limit_kw in limits_kw(cars):
        solver = osqp.OSQP()
        bounds = np.append(cars.least_kw, -np.inf), np.append(cars.most_kw, limit_kw)
        solver.setup(weights, -cars.urgency * cars.rated_kw, rows, *bounds, **settings)
        powers_kw.append(solver.solve(raise_error=True).x)
    return (time.process_time() - started_s) / len(SHARES), np.array(powers_kw)


def day(cars: int) -> tuple[float, str]:
    def keys(count: int) -> dict:
        return sized(count) | {"time.hours": 24}

    flexhive.run(SCENARIO, backend="local", set=sized(20), schedules=False)
    started_s = time.process_time()
    summary = flexhive.run(SCENARIO, backend="local", set=keys(cars), schedules=False).summary
    seconds, prepared = time.process_time() - started_s, prepare(SCENARIO, settings=keys(cars))
    used_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    expected_gb = run_bytes(prepared.scenario.homes, prepared.protocol) / 1e9
    memory = f"{used_gb:.2f} GB of {expected_gb:.2f} expected"
    return seconds, f"{summary['messages']:,} messages, {memory}"


def main() -> None:
    cars = parked(3000)
    own_s, own_kw = compressed(cars, 200)
    print(f"compression of 3,000 cars: {1e6 * own_s:.0f} µs")
    by_osqp(parked(30), 1e-3)
    for tolerance in (1e-3, 1e-6):
        seconds, powers_kw = by_osqp(cars, tolerance)
        print(
            f"OSQP at {tolerance:g}: {1e3 * seconds:.1f} ms, {seconds / own_s:,.0f} times as long, "
            f"up to {np.abs(powers_kw - own_kw).max():.1e} kW apart"
        )
    for count in (3000, 30_000, 300_000):
        usual, worst = (
            1e9 * compressed(parked(count), 300_000 // count, by_kinks)[0] / count
            for by_kinks in (False, True)
        )
        print(f"{count:7,} cars: {usual:.0f} ns each, or {worst:.0f} by sorting alone")
    first_s = None
    for count in map(int, sys.argv[1:] or (10_000, 100_000)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, more = pool.submit(day, count).result()
        first_s = first_s or seconds
        print(f"a day of {count:7,} cars: {seconds:.1f} s, {seconds / first_s:.1f} times; {more}")


if __name__ == "__main__":
    main()
