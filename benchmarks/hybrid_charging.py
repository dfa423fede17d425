"""The solvers of `hybrid-charging` against each other, and how a day's run grows with the cars."""

import time

import flexhive
from flexhive.protocols.hybrid_charging.coordinator import solodov_svaiter
from flexhive.protocols.hybrid_charging.coordinator.stackelberg import Leader
from flexhive.studies.reproduce.wang_hybrid import followers


def cpu_s(work, each):
    started_s = time.process_time()
    for one in each:
        work(one)
    return time.process_time() - started_s


def day(cars):
    flexhive.run("wang-hybrid", backend="local", homes=cars, schedules=False)


def main():
    leader = Leader(1.6, 1e-3, 300)
    games = {
        "Solodov-Svaiter over the direct price": (
            lambda fleet: solodov_svaiter.solve(fleet, 700),
            lambda fleet: fleet.price(700),
        ),
        "the gradient search over the exact one": (leader.climb, leader.best_cap),
    }
    for name, ways in games.items():
        slow_s, quick_s = (cpu_s(way, followers(50)) for way in ways)
        print(f"100 cars, {name}: {slow_s / quick_s:,.0f} times")
    day(20)  # loads the solvers
    small_s, large_s = (cpu_s(day, [cars]) for cars in (1_000, 10_000))
    print(f"a day of 10,000 cars over one of 1,000: {large_s / small_s:.1f} times, {large_s:.1f} s")


if __name__ == "__main__":
    main()
