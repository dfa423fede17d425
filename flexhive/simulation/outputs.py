"""From a finished negotiation to the files of the run folder."""

import platform
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.results.accounts import Outcome
from flexhive.results.folder import write_homes, write_scenario, write_summary, write_table
from flexhive.results.result import Result
from flexhive.runtime.machines import peak_bytes
from flexhive.runtime.observer import Observer, Usage
from flexhive.runtime.placement import Placement
from flexhive.scenario.load import Scenario
from flexhive.simulation.negotiation import Negotiation
from flexhive.simulation.prepare import Prepared
from flexhive.version import __version__


def write_tables(
    folder: Path,
    scenario: Scenario,
    negotiation: Negotiation,
    outcome: Outcome,
    observer: Observer | None,
    schedules: bool,
) -> None:
    """Bill the observer's homes at the marginal price of the total, and write all the tables."""
    cost, grid = SupplyCost(scenario.public), scenario.public.grid
    price, baseline_price = cost.marginal(outcome.load_kw), cost.marginal(outcome.baseline_kw)
    if observer:
        accounts = observer.accounts(negotiation.mark, price, baseline_price, schedules)
        write_homes(folder, accounts, grid)
    aggregate = {
        "time": list(map(grid.label, range(grid.slots))),
        "load_kw": outcome.load_kw,
        "baseline_kw": outcome.baseline_kw,
        "price": price,
        "baseline_price": baseline_price,
    }
    write_table(folder, "aggregate.csv", aggregate)
    write_table(folder, "rounds.csv", negotiation.columns())
    write_scenario(folder, scenario.document)


def summarise(
    prepared: Prepared, placement: Placement, negotiation: Negotiation, outcome: Outcome, homes: int
) -> dict[str, Any]:
    scenario, cost = prepared.scenario, SupplyCost(prepared.scenario.public)
    crossed = placement.backend != "local"
    return {
        "name": scenario.name,
        "status": negotiation.status,
        "protocol": prepared.protocol.name,
        "discloses": prepared.protocol.discloses,
        "homes": homes,
        "slots": scenario.public.grid.slots,
        "step_minutes": scenario.public.grid.step_minutes,
        "zone": scenario.public.grid.zone,
        "cost": cost(outcome.load_kw) + outcome.wear_cost,
        "wear_cost": outcome.wear_cost,
        "baseline_cost": cost(outcome.baseline_kw),
        "lower_bound": negotiation.lower_bound,
        "gap": negotiation.gap,
        "tolerance": prepared.protocol.options.tolerance,
        "peak_kw": float(outcome.load_kw.max()),
        "baseline_peak_kw": float(outcome.baseline_kw.max()),
        "par": _peak_to_average(outcome.load_kw),
        "baseline_par": _peak_to_average(outcome.baseline_kw),
        "shortfall_kwh": outcome.shortfall_kwh,
        "rounds": len(negotiation.ledger),
        "resumed_rounds": negotiation.resumed_rounds,
        "messages": negotiation.total("messages"),
        "bytes": negotiation.total("bytes_down") + negotiation.total("bytes_up"),
        "backend": placement.backend,
        "hosts": placement.hosts,
        "transport": {
            "messages": negotiation.total("transport_messages") * crossed,
            "bytes": negotiation.total("transport_bytes") * crossed,
            "coordinator_bytes": negotiation.total("coordinator_bytes") * crossed,
        },
        "seconds": {"coordinate": negotiation.seconds},
        "versions": {
            "flexhive": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in ("numpy", "numba", "ray", "cvxpy")},
        },
    }


def resources(
    placement: Placement, hosts: list[Usage], coordinator: Usage, coordinate_s: float
) -> tuple[dict[str, float], dict[str, int]]:
    """How the coordination's time divides on the busiest host, and the peaks of memory."""
    largest_bytes = max(host.peak_bytes for host in hosts)
    if placement.backend == "local":  # hosts take turns in one process
        busiest, total_bytes = hosts, peak_bytes()
    else:
        busiest = [max(hosts, key=lambda host: host.solving_s + host.encoding_s)]
        total_bytes = peak_bytes() + sum(node.peak_bytes for node in (*hosts, coordinator))
    solving_s = sum(host.solving_s for host in busiest)
    encoding_s = sum(host.encoding_s for host in busiest)
    waiting_s = max(coordinate_s - solving_s - encoding_s, 0)
    seconds = {"solving": solving_s, "encoding": encoding_s, "waiting": waiting_s}
    return seconds, {"total": total_bytes, "largest_host": largest_bytes}


def conclude(
    folder: Path, summary: dict[str, Any], started_s: float, notes: list[str], report: bool
) -> None:
    """Write the summary, and the report that is drawn from it."""
    seconds = summary["seconds"] | {"total": time.perf_counter() - started_s}
    write_summary(folder, summary | {"seconds": seconds, "notes": notes})
    if report:
        from flexhive.results.report import write_report  # slow to import

        write_report(Result(folder))


def _peak_to_average(load_kw: Floats) -> float | None:
    return float(load_kw.max() / load_kw.mean()) if load_kw.mean() > 0 else None
