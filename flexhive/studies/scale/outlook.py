"""The sections about the model: its check first, and then what it projects."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from flexhive.results.headline import counted, size
from flexhive.results.report.parts import Alert, Plot, Section, Table
from flexhive.studies.scale import charts, wording
from flexhive.studies.scale.findings import Findings
from flexhive.studies.scale.projection import CHECKED, MISS, PROJECTED_HOMES, Check

_PROJECTED = {
    "rounds": "rounds",
    "startup_s": "start-up",
    "solving_s": "solving",
    "encoding_s": "encoding",
    "waiting_s": "waiting",
    "coordinate_s": "coordination, those three together",
    "host_memory_bytes": "memory of a host",
    "memory_bytes": "memory in all",
    "bytes": "bytes, a link to each home",
    "transport_bytes": "bytes between hosts",
}
_TERMS = {
    "startup_s": "start-up",
    "startup_s_per_home": "start-up, per home",
    "solving_s_per_home_round": "solving, per home and round",
    "encoding_s_per_home_round": "encoding, per home and round",
    "waiting_s_per_home_round": "waiting, per home and round",
    "waiting_s_per_level_round": "waiting, per level and round",
    "host_memory_bytes": "memory, per host",
    "host_memory_bytes_per_home": "memory, per home",
    "bytes_per_home_round": "bytes, per home and round",
}


def plots(findings: Findings) -> dict[str, Plot]:
    found, projections = {}, findings.projections
    if checked := [each for each in projections if each.checks]:
        caption = (
            f"A mark for each held-out case. Outside the band of {MISS:.0%} is a miss, and below "
            "zero the model is too hopeful."
        )
        found["check"] = Plot("Predicted against measured", caption, charts.errors(checked))
    if projections:
        caption = "By the size of the cluster. The marks are the size assumed."
        chart = charts.over_cores(projections, findings.cluster_cores)
        found["projection"] = Plot("Projected coordination time", caption, chart)
    return found


def sections(findings: Findings, drawn: Mapping[str, Plot]) -> list[Section]:
    title, projections = f"Projection to {PROJECTED_HOMES:,} homes", findings.projections
    if not projections:
        return [Section(title, wording.projected(findings))]
    header = ["", *(each.backend for each in projections)]
    most_homes = max(case.homes for each in projections for case in each.fitted)
    terms = _rows(_TERMS, [vars(each.model) for each in projections])
    caption = f"Fitted to cases of up to {most_homes:,} homes. projection.json has every term."
    tables = [Table("The model's main terms", caption, header, terms)]
    if findings.checks:
        tables.append(_check_table(findings.checks))
    check_plots = [drawn["check"]] if findings.checks else []

    costs = _rows(_PROJECTED, [each.on(findings.cluster_cores).record() for each in projections])
    cluster = f"Projected for {counted(findings.cluster_cores, 'core')}"
    reach = PROJECTED_HOMES / max(each.case.homes for each in findings.measured)
    caution = f"It is for {reach:,.0f} times the largest size run, on the assumptions below."
    if not all(each.checks for each in projections):
        caution += " The model is unchecked."
    if any(check.missed for check in findings.checks):
        caution += " The model missed part of its check."
    return [
        Section("The model and its check", wording.checked(findings), check_plots, tables),
        Section(
            title,
            wording.projected(findings),
            [drawn["projection"]],
            [Table(cluster, "", header, costs)],
            wording.assumptions(findings),
            alert=Alert("This is a projection, not a measurement.", caution),
        ),
    ]


def _check_table(checks: Sequence[Check]) -> Table:
    rows: dict[str, list[str]] = {}
    for check in checks:
        cell = f"{_shown(check.quantity)(check.measured)} ({check.error:+z.0%})"
        rows.setdefault(str(check.case), []).append("✗ " * check.missed + cell)
    caption = "What was measured, with the model's error in brackets. ✗ marks a miss."
    cells = [[case, *row] for case, row in rows.items()]
    return Table("Held-out cases", caption, ["", *CHECKED.values()], cells, wide=True)


def _rows(labels: Mapping[str, str], columns: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    return [[label, *(_shown(key)(each[key]) for each in columns)] for key, label in labels.items()]


def _shown(name: str) -> Callable[[float], str]:
    """How to write a quantity, by the unit in its name."""
    words = name.split("_")
    return wording.duration if "s" in words else size if "bytes" in words else "{:,}".format
