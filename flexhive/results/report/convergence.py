"""How the cost and the proof came on, round by round."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flexhive.arrays import Flags, Floats
from flexhive.results import plotting
from flexhive.results.headline import counted, money, offline_caveat
from flexhive.results.report.parts import Plot, Section, column
from flexhive.results.result import Result

_MOST_MARKERS = 40
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def convergence(result: Result) -> Section | None:
    if result.rounds.is_empty() or result.summary.get("live"):  # its rounds are slots
        return None
    windows, forecast = result.summary["windows"], result.summary["forecast"]
    if (windows > 1 or forecast != "perfect") and result.summary["gap"] is not None:
        lead = (
            f"{counted(windows, 'negotiation')}, with the forecast set to {forecast}. A proof "
            "covers one negotiation as the homes expected it to turn out, not the whole run."
        )
        plots = [_gap_plot(result)]
    elif (bound := result.summary.get("operating_cost_bound")) is not None:
        left = max(result.summary["operating_cost"] - bound, 0)
        lead = (
            f"No plan has an operating cost below {money(bound)}, so at most {money(left)} more "
            "could be saved."
        )
        plots = []
    elif result.lower_bound is None:
        lead = "This run proves no lower bound, so its distance from the optimum is unknown."
        plots = [_cost_plot(result)] if result.rounds["cost"].count() > 1 else []
    else:
        around = " that leaves the offline homes as they are" * bool(offline_caveat(result.summary))
        if result.summary["overload_kwh"]:
            around += " and" * bool(around)
            around += " that keeps to the limits, or to the least overload that was found,"
        lead = (
            f"No schedule{around} can cost less than {money(result.lower_bound)}, so at most "
            f"{money(result.cost - result.lower_bound)} more could be saved."
        )
        if result.summary.get("reward"):
            lead += " That would forgo the reward. The gap is of the cost less the reward."
        plots = [_cost_plot(result), _gap_plot(result)]
    return Section("Convergence", lead, plots)


def _cost_plot(result: Result) -> Plot:
    cost, bound = (column(result.rounds, name) for name in ("cost", "lower_bound"))
    top = max(float(np.nanmax(cost)), result.baseline_cost)
    span = top - float(np.nanmin(cost))
    if span <= 1e-6 * abs(top):
        span = 0.1 * abs(top) or 1.0
    # Early bounds can lie so low that they would flatten everything else.
    floor = top - 2 * span
    if result.lower_bound is not None:
        floor = min(floor, result.lower_bound)
    bottom = min(max(np.nanmin([cost, bound]), floor), top - span)

    estimated = _estimated(result) & np.isfinite(cost)

    def chart(axes: Axes) -> None:
        # The legend has room for three names.
        label = "" if estimated.any() else "baseline"
        axes.axhline(result.baseline_cost, color=plotting.BASELINE, lw=1.1, label=label)
        if estimated.any():
            _costs_with_estimates(axes, cost, estimated)
        else:
            _by_round(axes, cost, plotting.MAIN, label="cost", zorder=3)
        if result.lower_bound is not None:
            _by_round(axes, bound, plotting.ACCENT, label="bound", markeredgewidth=2.5)
        axes.set_ylim(bottom - 0.06 * (top - bottom), top + 0.06 * (top - bottom))
        plotting.count_axis(axes, len(cost), "round")
        plotting.heading(axes, "currency")

    caption = "The cost of the plans that the homes hold after each round."
    if result.lower_bound is not None:
        caption += " The optimum lies between it and the lower bound."
    if estimated.any():
        caption += (
            f" In {estimated.sum():,} of the rounds the coordinator had only an estimate, from "
            "late or rounded replies, which proves nothing. The baseline is grey."
        )
    if (bound < floor).any():
        caption += " The first bounds are below the plot."
    return Plot("Cost", caption, chart)


def _estimated(result: Result) -> Flags:
    if "exact" not in result.rounds.columns:  # a folder of an earlier release
        return np.zeros(len(result.rounds), bool)
    return column(result.rounds, "exact") == 0


def _costs_with_estimates(axes: Axes, cost: Floats, estimated: Flags) -> None:
    exact = np.flatnonzero(~estimated & np.isfinite(cost))
    axes.plot(exact + 1, cost[exact], "o", color=plotting.MAIN, ms=5, label="cost", zorder=4)
    _by_round(axes, cost, plotting.MAIN, label="estimate", ls=":", lw=1.2, mfc="white", zorder=3)


def _gap_plot(result: Result) -> Plot:
    gap, tolerance = column(result.rounds, "gap"), result.summary["tolerance"]
    powers = np.log10([*gap[gap > 0], tolerance])
    low, high = int(np.floor(powers.min() - 0.3)), int(np.ceil(powers.max() + 0.05))
    closed = np.flatnonzero(gap <= 0) + 1  # zero has no place on a log axis

    def chart(axes: Axes) -> None:
        ticks = range(high, low - 1, -1 - (high - low) // 7)
        labels = {10.0**n: f"10{str(n).translate(_SUPERSCRIPTS)}" if n else "1" for n in ticks}
        plotting.log_y(axes, labels)
        axes.set_ylim(10.0**low, 10.0**high)
        axes.axhline(tolerance, color=plotting.ACCENT, lw=1.1, ls="--", label="tolerance")
        _by_round(axes, np.where(gap <= 0, 10.0**low, gap), plotting.MAIN, label="gap")
        if len(closed):
            zeros = np.full(len(closed), 10.0**low)
            axes.plot(closed, zeros, "v", color=plotting.MAIN, ms=9, clip_on=False, zorder=3)
        plotting.count_axis(axes, len(gap), "round")
        plotting.heading(axes, "share of the saving")

    caption = (
        "The share of the possible saving that may still be missing, on a log scale. "
        f"A negotiation stops once it is within {tolerance:g}."
    )
    if len(closed):
        caption += " The triangle marks a gap of zero."
    return Plot("Proved gap", caption, chart)


def _by_round(axes: Axes, values: Floats, colour: str, **style: Any) -> None:
    known = np.flatnonzero(np.isfinite(values))
    marker = "o" if len(known) <= _MOST_MARKERS else ""
    axes.plot(known + 1, values[known], color=colour, marker=marker, markersize=3.5, **style)
