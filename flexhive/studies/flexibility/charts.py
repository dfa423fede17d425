"""The plots of a curve and of an envelope."""

import numpy as np
from matplotlib.axes import Axes

from flexhive.results import plotting
from flexhive.scenario.flexibility import SIGNS
from flexhive.studies.flexibility.findings import Findings

_COLOURS = {"shed": plotting.MAIN, "add": plotting.ACCENT}


def extra_cost(findings: Findings, axes: Axes) -> None:
    for way in filter(findings.points, findings.plan.directions):
        x, y = ([0, *(row[name] for row in findings.curve(way))] for name in ("kw", "extra_cost"))
        axes.plot(x, y, "o-", ms=4, color=_COLOURS[way], label=way)
    plotting.number_axis(axes, "kW")
    plotting.heading(axes, "cost")


def further(findings: Findings, axes: Axes) -> None:
    for way in findings.plan.directions:
        if rows := findings.curve(way):
            costs = np.array([row["cost_per_further_kw"] for row in rows], float)
            edges_kw = [0, *(row["kw"] for row in rows)]
            axes.stairs(costs, edges_kw, baseline=None, color=_COLOURS[way], label=way, lw=1.8)
    plotting.number_axis(axes, "kW")
    plotting.heading(axes, "cost per kW")


def load(findings: Findings, way: str, axes: Axes) -> None:
    axes.axvspan(*findings.plan.spans[0], color=plotting.RULE, zorder=0)
    plotting.steps(axes, findings.points(way)[-1].total_kw, _COLOURS[way], way)
    _with_reference(findings, axes)


def envelope(findings: Findings, axes: Axes) -> None:
    lengths = [stop - first for first, stop in findings.plan.spans]
    for way in findings.plan.directions:
        moved_kw = np.repeat([row["kw"] for row in findings.largest(way)], lengths)
        total_kw = findings.reference.total_kw[: len(moved_kw)] - SIGNS[way] * moved_kw
        plotting.steps(axes, total_kw, _COLOURS[way], way)
    _with_reference(findings, axes)


def _with_reference(findings: Findings, axes: Axes) -> None:
    plotting.steps(axes, findings.reference.total_kw, plotting.BASELINE, "cheapest", fill=True)
    plotting.time_axis(axes, findings.plan.grid)
    plotting.heading(axes, "kW")
