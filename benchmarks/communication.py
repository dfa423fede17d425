"""What the ledger, faults and compression cost: `python benchmarks/communication.py`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from speed import show

import flexhive
from flexhive.results import folder
from flexhive.runtime.coordinator import fleet
from flexhive.runtime.coordinator.channel import Channel
from flexhive.runtime.coordinator.ledger import Ledger
from flexhive.runtime.coordinator.links import Links

LOSSY = {"loss": 0.2, "on_fault": "deadline"}


def city(homes: int, **changes: Any) -> flexhive.Result:
    return flexhive.run("city", backend="local", homes=homes, schedules=False, set=changes)


def ledger_share(homes: int, **changes: Any) -> float:
    """Of a whole run: counting and timing every round, and writing the table by home."""
    spent_s, by_home = [], folder.ledger_by_home

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started_s, result = time.perf_counter(), function(*arguments)
            spent_s.append(time.perf_counter() - started_s)
            return result

        return call

    @contextmanager
    def timed_by_home(*arguments: Any) -> Iterator[Callable[..., Any]]:
        with by_home(*arguments) as add_homes:
            yield timed(add_homes)

    with (
        patch.multiple(Channel, prepare=timed(Channel.prepare), complete=timed(Channel.complete)),
        patch.object(fleet, "legs_of", timed(fleet.legs_of)),
        patch.object(Links, "carry_round", timed(Links.carry_round)),
        patch.object(Ledger, "enter", timed(Ledger.enter)),
        patch.object(folder, "ledger_by_home", timed_by_home),
    ):
        total_s = city(homes, **changes).summary["seconds"]["total"]
    return sum(spent_s) / total_s


if __name__ == "__main__":
    plain, lossy, small = city(10_000), city(10_000, network=LOSSY), city(10_000, compression={})
    assert {plain.status, lossy.status, small.status} == {"converged"}
    show("20% loss and a deadline: rounds / without", len(lossy.rounds) / len(plain.rounds), most=3)
    before, after = (each.summary["traffic"]["up"] for each in (plain, small))
    show("uplink payload / compressed", before["payload_bytes"] / after["payload_bytes"], least=4)
    before, after = (each["payload_bytes"] + each["framing_bytes"] for each in (before, after))
    print(f"  with framing: {before / after:.3g}")
    down, up = (small.summary["traffic"][way]["payload_bytes"] / 1e7 for way in ("down", "up"))
    show("compressed payload a home, both ways, kB", down + up, most=1.5)
    print(f"  {down:.3g} down and {up:.3g} up, in {len(small.rounds)} rounds")
    show("500,000 homes: the ledger, % of the run", 100 * ledger_share(500_000), most=5)
    simulated = ledger_share(500_000, network={"preset": "rf-mesh"})
    print(f"  with the links of rf-mesh simulated too: {100 * simulated:.3g}")
