"""A study's findings in words and tables, for the terminal, the page and the JSON alike."""

import math

from flexhive.results.headline import counted, size
from flexhive.results.report.parts import Table
from flexhive.runtime.wire.tree import FAN_OUT
from flexhive.studies.scale.findings import Findings
from flexhive.studies.scale.model import levels
from flexhive.studies.scale.projection import CHECKED, MISS, PROJECTED_HOMES, ROUND_TRIP_S

CROWDED = "* More hosts than the cores that they can use; left out of the model and its check."


def duration(seconds: float) -> str:
    units = ((3600, "h", 2), (60, "min", 2), (1, "s", 0.1), (1e-3, "ms", 1), (1e-6, "µs", 0))
    unit_s, unit = next((s, name) for s, name, least in units if seconds >= s * least)
    return f"{float(f'{seconds / unit_s:.3g}'):,g} {unit}" if seconds else "0"


def cases_table(findings: Findings, brief: bool = False) -> Table:
    rows = []
    for each in findings.measured:
        case, costs = each.case, each.costs
        parts_s = {
            "start-up": costs.startup_s,
            "solving": costs.solving_s,
            "encoding": costs.encoding_s,
            "waiting": costs.waiting_s,
        }
        row = {
            "backend": case.backend,
            "homes": f"{case.homes:,}",
            "hosts": f"{'*' * case.crowded}{case.hosts:,}",
            "rounds": f"{costs.rounds:,}",
            **{name: f"{seconds:,.2f}" for name, seconds in parts_s.items()},
            "finishing": f"{each.finishing_s:,.2f}",
            "memory": size(costs.memory_bytes),
            "bytes": size(costs.bytes),
            "crossed": size(costs.transport_bytes),
            "model": findings.role(case),
        }
        kept = ("backend", "homes", "hosts", *parts_s, "memory") if brief else row
        rows.append({name: row[name] for name in kept})
    caption = "Times are in seconds."
    if any(each.case.crowded for each in findings.measured):
        caption += f" {CROWDED}"
    return Table("Cases", caption, list(rows[0]), [list(row.values()) for row in rows], wide=True)


def projected(findings: Findings) -> str:
    if findings.central:
        name = findings.plan.prepared.protocol.name
        return f"No projection: under {name} the coordinator's own work grows with the homes."
    if not findings.projections:
        return "No projection: it needs two sizes measured with no more hosts than cores."
    first = findings.projections[0]
    costs = first.on(findings.cluster_cores)
    return (
        f"Projected, not measured: {PROJECTED_HOMES:,} homes on "
        f"{counted(findings.cluster_cores, 'core')} ({first.backend}) would take "
        f"{duration(costs.startup_s)} to start, {duration(costs.coordinate_s)} to coordinate and "
        f"{size(costs.memory_bytes)} of memory. Auditing and writing the results come on top."
    )


def checked(findings: Findings) -> str:
    checks = findings.checks
    if not checks:
        return "The model is unchecked: that needs a third, larger size to be measured."
    unseen = " and ".join(f"{homes:,}" for homes in sorted({c.case.homes for c in checks}))
    text = f"At {unseen} homes, which it was not fitted to, the model "
    if misses := [check for check in checks if check.missed]:
        worst = max(misses, key=lambda check: abs(check.error))
        text += (
            f"missed {len(misses)} of {len(checks)} figures by more than {MISS:.0%}. The worst is "
            f"{CHECKED[worst.quantity]} for {worst.case}, at {worst.error:+.0%}."
        )
    else:
        text += f"came within {MISS:.0%} of all {len(checks)} figures."
    # Rounds, memory and bytes are easy to predict, so the count alone would flatter the model.
    errors = sorted(check.error for check in checks if check.quantity == "coordinate_s")
    span = " to ".join(dict.fromkeys(f"{error:+z.0%}" for error in (errors[0], errors[-1])))
    text += f" Its error in coordination time was {span}."
    if unchecked := [each.backend for each in findings.projections if not each.checks]:
        text += f" It is unchecked for {' and '.join(unchecked)}."
    return text


def assumptions(findings: Findings) -> list[str]:
    cores, projections = findings.cluster_cores, findings.projections
    fitted = [case for each in projections for case in each.fitted]
    most_held = max(math.ceil(case.homes / case.hosts) for case in fitted)
    most_hosts = max(case.hosts for case in fitted)
    finishing_s_per_home = min(each.finishing_s / each.case.homes for each in findings.measured)
    points = [
        f"Each of {counted(cores, 'core')} runs one host of "
        f"{counted(math.ceil(PROJECTED_HOMES / cores), 'home')}, as fast as the cores measured. "
        f"The fit saw at most {counted(most_hosts, 'host')}, and {most_held:,} homes on one.",
        "The rounds stay as many as at the largest size fitted.",
        f"Hosts form a tree of {counted(levels(cores), 'level')} with a fan-out of {FAN_OUT}. "
        f"A level costs what it did in the fit, which saw {counted(levels(most_hosts), 'level')}, "
        f"plus an assumed network round trip of {ROUND_TRIP_S * 1000:g} ms. Bandwidth is no limit.",
        "The slowest of all hosts lags no more than the slowest of those measured, and none fails.",
        "The cluster is already up, and its hosts all start at once. Placing many takes longer.",
        "Auditing and writing are left out. Every home's row passes through the caller, so more "
        "hosts help little: at the best rate measured, fixed costs included, they would add "
        f"{duration(PROJECTED_HOMES * finishing_s_per_home)}, and schedules more.",
        "Memory is the sum of the processes' peaks. Shared libraries count in each, and Ray's own "
        "processes are left out.",
    ]
    if any(each.model.startup_s_per_home == 0 for each in projections):
        points.append("Noise hid how start-up grows with the homes, so it is projected too low.")
    if any(each.backend == "zmq" for each in projections):
        points.append("zmq spans machines only through serve and join, which were not measured.")
    if any(each.backend == "local" for each in projections):
        points.append("local runs on no cluster: it stands for hosts whose messages cost nothing.")
    if findings.stopped_short:
        points.append("Some cases stopped at the round limit, and so would the projected run.")
    return points


def shortcomings(findings: Findings) -> list[str]:
    points = [f"{case} failed: {cause}." for case, cause in findings.failures.items()]
    if left := len(findings.plan.cases) - len(findings.measured) - len(findings.failures):
        points.append(f"It was stopped with {counted(left, 'case')} to go.")
    if short := findings.stopped_short:
        points.append(f"{counted(len(short), 'case')} stopped short of the tolerance.")
    return points
