"""Charts in one style. A chart is a function that draws on axes; `svg` and `png` render it."""

import html
import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from flexhive.arrays import Floats
from flexhive.timegrid import TimeGrid, occurrences_s

Chart: TypeAlias = Callable[[Axes], None]
Size: TypeAlias = tuple[int, int]  # in points, which a page shows as about a pixel each

INK, MUTED, RULE = "#1d2b30", "#5d6b70", "#e6eaea"
BASELINE, MAIN, PALE, ACCENT = "#98a3a8", "#0b7a75", "#9fd0cb", "#d07a1f"

# Narrow enough that its text stays legible on a phone. A wide page sets two side by side.
SIZE: Size = (400, 250)
MOST_STEPS = 400

_MARGINS = {"left": 54, "right": 20, "top": 34, "bottom": 42}  # a layout engine would draw twice
_STYLE: dict[Any, Any] = {
    **{key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"},
    "axes.axisbelow": True,
    "axes.edgecolor": BASELINE,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": MUTED,
    "axes.spines.left": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titley": 1.0,  # or every tick is measured to place a title
    "font.size": 12,
    "grid.color": RULE,
    "lines.linewidth": 1.8,
    "svg.fonttype": "none",  # text stays text, in the page's font
    "text.color": INK,
    "text.parse_math": False,
    "xtick.color": BASELINE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
}
_STYLE_LOCK = threading.RLock()  # rcParams are global, so threads could restore each other's


@contextmanager
def _drawn(chart: Chart, size: Size, salt: str = "") -> Iterator[Figure]:
    width, height = size
    left, right, top, bottom = _MARGINS.values()
    with _STYLE_LOCK, matplotlib.rc_context({**_STYLE, "svg.hashsalt": salt}):
        figure = Figure((width / 72, height / 72))
        spans = 1 - (left + right) / width, 1 - (top + bottom) / height
        axes = figure.add_axes((left / width, bottom / height, *spans))
        axes.yaxis.set_major_locator(round_ticks(6))
        axes.yaxis.set_major_formatter(lambda value, _: number(value))
        axes.xaxis.set_label_coords(0.5, -26 / (height - top - bottom))
        axes.yaxis.set_label_coords(0, 0.5)
        chart(axes)
        yield figure


def svg(chart: Chart, description: str, size: Size = SIZE) -> str:
    """An element for an HTML page. Charts on one page need different descriptions."""
    file = io.StringIO()
    with _drawn(chart, size, salt=description) as figure, warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure.savefig(file, format="svg")
    body = file.getvalue().partition("</defs>")[2]  # past the metadata and a rule for all elements
    body = re.sub(r'<g id="[^"]*"', "<g", body)  # these would repeat from chart to chart
    body = re.sub(r"font-family: [^;\"]*;? ?", "", body)
    body = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(\.\d\d)\d+|\n", r"\1", path[0]), body)
    return (
        f'<svg viewBox="0 0 {size[0]} {size[1]}" role="img" stroke-linejoin="round" '
        f'aria-label="{html.escape(description)}">{body}'
    )


def png(chart: Chart, path: Path, size: Size = SIZE) -> None:
    """Two pixels to a point, for dense screens."""
    with _drawn(chart, size) as figure:
        figure.savefig(path, format="png", dpi=144)


def number(value: float) -> str:
    """A tick's label, short enough for the margin."""
    value = round(value, 12) + 0.0  # ticks carry rounding error, and zero has no sign
    scale, suffix = next(
        (pair for pair in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= pair[0]),
        (1.0, ""),
    )
    return f"{value / scale:,.6g}{suffix}".replace("-", "−")


def scaled(largest: float, units: Sequence[str]) -> tuple[float, str]:
    """A divisor and its unit, from units that are each a thousand of the one before."""
    place = sum(largest >= 2 * 1000**power for power in range(1, len(units)))
    return 1000.0**place, units[place]


def heading(axes: Axes, unit: str, legend: bool = True) -> None:
    """The vertical unit and the legend, in a line above the plot."""
    width, height = (pixels * 72 / axes.figure.dpi for pixels in axes.bbox.size)
    corner = 2 - _MARGINS["left"], 1 + 20 / height
    axes.text(
        corner[0] / width, corner[1], unit, color=MUTED, va="center", transform=axes.transAxes
    )
    if legend:
        axes.legend(
            loc="center right",
            bbox_to_anchor=(1, corner[1]),
            ncols=4,
            frameon=False,
            borderaxespad=0,
            borderpad=0,
            columnspacing=0.8,
            handlelength=1.2,
            handletextpad=0.4,
        )


def slots_per_step(slots: int) -> int:
    return -(-slots // MOST_STEPS)


def steps(axes: Axes, values: Floats, colour: str, label: str, fill: bool = False) -> None:
    """A value for each slot. Too many to see become means in a band, which keeps the peaks."""
    firsts = np.arange(0, len(values), slots_per_step(len(values)))
    edges = np.append(firsts, len(values))
    x, means = edges.repeat(2)[1:-1], np.add.reduceat(values, firsts) / np.diff(edges)
    if len(firsts) < len(values):
        low, high = (end.reduceat(values, firsts).repeat(2) for end in (np.minimum, np.maximum))
        axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
    elif fill:
        axes.fill_between(x, means.repeat(2), color=colour, alpha=0.18, linewidth=0)
    thin = fill or len(firsts) > 150
    axes.plot(x, means.repeat(2), color=colour, label=label, linewidth=1.1 if thin else 1.8)


def round_ticks(most: int, whole: bool = False) -> MaxNLocator:
    return MaxNLocator(most, integer=whole, steps=[1, 2, 5, 10])


def number_axis(axes: Axes, label: str, most_ticks: int = 5, whole: bool = False) -> None:
    axes.xaxis.set_major_locator(round_ticks(most_ticks, whole))
    axes.xaxis.set_major_formatter(lambda value, _: number(value))
    axes.set_xlabel(label)


def log_x(
    axes: Axes, ticks: Sequence[float], label: str, text: Callable[[float], str] = number
) -> None:
    axes.set_xscale("log")
    axes.set_xticks(ticks, [text(tick) for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(label)


def log_y(axes: Axes, labels: Mapping[float, str]) -> None:
    axes.set_yscale("log")
    axes.set_yticks(list(labels), list(labels.values()))
    axes.yaxis.set_minor_locator(NullLocator())


def count_axis(axes: Axes, count: int, label: str) -> None:
    """A horizontal axis for things numbered from 1."""
    pad = max(0.5, 0.02 * count)
    axes.set_xlim(1 - pad, count + pad)
    ticks = round_ticks(6, whole=True).tick_values(0, count)
    axes.set_xticks(sorted({1, *(int(tick) for tick in ticks if 1 <= tick <= count)}))
    axes.set_xlabel(label)


def time_axis(axes: Axes, grid: TimeGrid, most_ticks: int = 7) -> None:
    """A horizontal axis that runs in slots of elapsed time and is labelled by the clock."""
    ticks = clock_ticks(grid, most_ticks)
    # Labels of one line and of two would not sit level.
    labels = [label if "\n" in label else f"{label}\n " for label in ticks.values()]
    axes.set_xticks(list(ticks), labels)
    axes.set_xlim(0, grid.slots)


def clock_ticks(grid: TimeGrid, most: int) -> dict[float, str]:
    """Labels by position. A second line gives the date or year, and marks a clock change."""
    least_minutes = grid.slots * grid.step_minutes / (most - 1)
    first, last = (grid.clock(end).replace(tzinfo=None) for end in (0, grid.slots))
    moments, minutes = _round_moments(first, last, least_minutes)
    ticks: dict[float, str] = {}
    before_s, before = -np.inf, None
    for instant_s in sorted({at for moment in moments for at in occurrences_s(moment, grid.zone)}):
        crowded = instant_s - before_s < 0.6 * 60 * minutes  # by a repeated or skipped hour
        if crowded or not grid.start_s <= instant_s <= grid.end_s:
            continue
        position = (instant_s - grid.start_s) / grid.slot_s
        clock = grid.clock(position)
        ticks[position] = _tick_label(clock, before, minutes)
        before_s, before = instant_s, clock
    return ticks


_DAY, _MONTH = 1440, 44_640  # in minutes
_TICK_MINUTES = (
    1,
    5,
    10,
    15,
    30,
    60,
    120,
    180,
    240,
    360,
    720,
    *(_DAY * n for n in (1, 2, 4, 7, 14)),
)
_TICK_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120, 600)


def _round_moments(first: datetime, last: datetime, least: float) -> tuple[list[datetime], int]:
    """Round clock times that cover a span, and the minutes between them."""
    midnight = datetime(first.year, first.month, first.day)
    if minutes := next((minutes for minutes in _TICK_MINUTES if minutes >= least), None):
        step = timedelta(minutes=minutes)
        # Across a repeated hour, the last time on the clock need not be the latest.
        count = (last + timedelta(hours=1) - midnight) // step + 1
        return [midnight + place * step for place in range(count)], minutes
    months = next(months for months in _TICK_MONTHS if months * _MONTH >= least)
    places = range(first.year * 12, last.year * 12 + 12, months)
    return [datetime(place // 12, place % 12 + 1, 1) for place in places], months * _MONTH


def _tick_label(clock: datetime, before: datetime | None, minutes: int) -> str:
    date = f"{clock.day} {clock:%b}"
    if minutes >= _DAY:
        label = f"{clock:%b}" if minutes >= _MONTH else date
        return label if before and before.year == clock.year else f"{label}\n{clock.year}"
    if before is None or before.date() != clock.date():
        return f"{clock:%H:%M}\n{date}"
    changed = before.utcoffset() != clock.utcoffset()
    return f"{clock:%H:%M}\n{clock:%Z}" if changed else f"{clock:%H:%M}"
