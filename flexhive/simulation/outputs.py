"""From a finished negotiation to the files of the run folder."""

import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.results.accounts import Outcome
from flexhive.results.folder import write_homes, write_scenario, write_table
from flexhive.runtime.deployment import Deployment
from flexhive.runtime.placement import Placement
from flexhive.simulation.negotiation import Negotiation
from flexhive.simulation.prepare import Prepared
from flexhive.version import __version__


def write_tables(
    folder: Path,
    prepared: Prepared,
    deployment: Deployment,
    negotiation: Negotiation,
    schedules: bool,
) -> Outcome:
    """Audit the plans, and bill them at the marginal price of their total."""
    outcome, public = deployment.outcome(), prepared.scenario.public
    cost, grid = SupplyCost(public), public.grid
    price, baseline_price = cost.marginal(outcome.load_kw), cost.marginal(outcome.baseline_kw)
    write_homes(folder, deployment.accounts(price, baseline_price, schedules), grid)
    aggregate = {
        "time": list(map(grid.label, range(grid.slots))),
        "load_kw": outcome.load_kw,
        "baseline_kw": outcome.baseline_kw,
        "price": price,
        "baseline_price": baseline_price,
    }
    write_table(folder, "aggregate.csv", aggregate)
    write_table(folder, "rounds.csv", negotiation.columns())
    write_scenario(folder, prepared.scenario.document)
    return outcome


def summarise(
    prepared: Prepared, placement: Placement, negotiation: Negotiation, outcome: Outcome
) -> dict[str, Any]:
    scenario, cost = prepared.scenario, SupplyCost(prepared.scenario.public)
    crossed = placement.backend != "local"
    return {
        "name": scenario.name,
        "status": negotiation.status,
        "protocol": prepared.protocol.name,
        "discloses": prepared.protocol.discloses,
        "homes": len(scenario.homes),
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
        "messages": negotiation.total("messages"),
        "bytes": negotiation.total("bytes_down") + negotiation.total("bytes_up"),
        "backend": placement.backend,
        "hosts": placement.hosts,
        "transport": {
            "messages": negotiation.total("transport_messages") * crossed,
            "bytes": negotiation.total("transport_bytes") * crossed,
            "coordinator_bytes": negotiation.total("coordinator_bytes") * crossed,
        },
        "versions": {
            "flexhive": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in ("numpy", "numba", "ray", "cvxpy")},
        },
    }


def _peak_to_average(load_kw: Floats) -> float | None:
    return float(load_kw.max() / load_kw.mean()) if load_kw.mean() > 0 else None
