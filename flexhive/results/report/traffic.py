"""What was sent, and what the coordinator learnt from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flexhive.arrays import Flags, Floats
from flexhive.results import plotting
from flexhive.results.headline import size
from flexhive.results.report.parts import Plot, Section, Table, column
from flexhive.results.result import Result

_MOST_BARS = 60


def traffic(result: Result) -> Section:
    lead = f"The coordinator learns {result.summary['discloses']}."
    if result.rounds.is_empty():
        return Section("Traffic", f"No messages were sent. {lead}")
    return Section("Traffic", lead, [_bytes_plot(result)], [_totals(result.summary)])


def _bytes_plot(result: Result) -> Plot:
    down, up = (column(result.rounds, name) for name in ("bytes_down", "bytes_up"))
    divisor, unit = plotting.scaled((down + up).max(), ("B", "kB", "MB", "GB", "TB"))

    def chart(axes: Axes) -> None:
        # One outline for each direction, since a patch for each bar is slow.
        half = 0.38 if len(down) <= _MOST_BARS else 0.5
        x = (np.arange(1, len(down) + 1)[:, None] + [-half, -half, half, half]).ravel()
        raised = [0, 1, 1, 0] if half < 0.5 else [1, 1, 1, 1]
        middle, top = (np.outer(sent / divisor, raised).ravel() for sent in (down, down + up))
        kept = np.r_[True, _turns(middle) | _turns(top), True]
        x, middle, top = x[kept], middle[kept], top[kept]
        axes.fill_between(x, middle, color=plotting.MAIN, lw=0, label="down to homes")
        axes.fill_between(x, middle, top, color=plotting.PALE, lw=0, label="up from homes")
        axes.set_ylim(bottom=0)
        plotting.count_axis(axes, len(down), "round")
        plotting.heading(axes, unit)

    caption = "Encoded messages in both directions, as if each home had its own link."
    return Plot("Bytes by round", caption, chart)


def _turns(heights: Floats) -> Flags:
    """The inner points of an outline that are not on a level stretch."""
    return (heights[1:-1] != heights[:-2]) | (heights[1:-1] != heights[2:])


def _totals(summary: Mapping[str, Any]) -> Table:
    homes, crossed = summary["homes"], summary["transport"]
    each = f"{summary['messages'] / homes:,.1f}".removesuffix(".0")
    rows = [
        ("Counted, with a link to each home", f"{summary['messages']:,}", size(summary["bytes"])),
        ("Counted, for the mean home", each, size(summary["bytes"] / homes)),
        ("Really crossed between processes", f"{crossed['messages']:,}", size(crossed["bytes"])),
    ]
    if summary["backend"] == "local":
        caption = "This run kept every home in one process, so nothing had to cross."
    else:
        rows.append(("Of that, on the coordinator's links", "", size(crossed["coordinator_bytes"])))
        caption = (
            "Homes on one host share its link, so what crosses depends on how they are packed."
        )
    return Table("Totals", caption, ("", "messages", "bytes"), rows)
