"""The plots of a sweep: a figure's means and intervals along one key, in a series for the rest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flexhive.results import plotting
from flexhive.results.legends import legend_below, look, shortened, size_with_legend
from flexhive.results.report.parts import Plot
from flexhive.studies.intervals import Estimate
from flexhive.studies.sweep.grid import Axis
from flexhive.studies.sweep.plan import Case

_MOST_SERIES = 14
_LOG_FROM = 20  # the ratio of the largest value to the least
_MOST_LETTERS = 20

Series = Mapping[int, Estimate]  # by the place on the axis


def plot(grid: Sequence[Axis], means: Mapping[Case, Estimate], label: str) -> Plot:
    """Along the first key that has numbers, or else the first of all."""
    varied = [place for place, axis in enumerate(grid) if len(axis.values) > 1]
    along = min(varied, key=lambda place: not grid[place].numeric)
    axis, others = grid[along], [place for place in varied if place != along]
    by_rest: dict[tuple[str, ...], dict[int, Estimate]] = {}
    for case, mean in means.items():
        rest = tuple(grid[place].labels[case[place]] for place in others)
        by_rest.setdefault(rest, {})[case[along]] = mean
    series = list(by_rest.values())[:_MOST_SERIES]
    labels = [", ".join(rest) for rest in by_rest if rest][:_MOST_SERIES]

    def chart(axes: Axes) -> None:
        handles = (_lines if axis.numeric else _dots)(axes, axis, series)
        legend_below(axes, handles, labels)
        if axis.numeric:
            plotting.heading(axes, label, legend=False)
        else:
            plotting.number_axis(axes, label)

    caption = f"By {axis.key}"
    if others:
        caption += f", with a colour for each {' and '.join(grid[place].key for place in others)}"
    if len(by_rest) > len(series):
        caption += f"; only the first {len(series)} of {len(by_rest):,} are drawn"
    height = plotting.SIZE[1] if axis.numeric else 80 + len(axis.values) * (20 + 5 * len(series))
    size = size_with_legend(labels, (plotting.SIZE[0], height))
    return Plot(label[0].upper() + label[1:], f"{caption}.", chart, size)


def _lines(axes: Axes, axis: Axis, series: Sequence[Series]) -> list[Any]:
    handles = []
    for number, own in enumerate(series):
        places = sorted(own, key=lambda place: axis.values[place])
        x, (y, margins) = [axis.values[place] for place in places], _bars(own, places)
        handles.append(axes.errorbar(x, y, margins, **look(number), ms=4.5, capsize=3, lw=1.4)[0])
    values, name = sorted(axis.values), shortened(axis.key, 44)
    if values[0] > 0 and values[-1] >= _LOG_FROM * values[0]:
        ticks = [values[0]]
        for value in values:  # as many as have room for their labels
            if np.log(value / ticks[-1]) > np.log(values[-1] / values[0]) / 7:
                ticks.append(value)
        plotting.log_x(axes, ticks, name)
    else:
        plotting.number_axis(axes, name, whole=all(type(value) is int for value in values))
    return handles


def _dots(axes: Axes, axis: Axis, series: Sequence[Series]) -> list[Any]:
    """A row for each value, since names need more room than a horizontal axis has."""
    handles = []
    for number, own in enumerate(series):
        y = np.array(list(own)) + 0.7 * ((number + 0.5) / len(series) - 0.5)
        x, margins = _bars(own, list(own))
        bars = axes.errorbar(x, y, xerr=margins, **look(number), ls="", ms=5, capsize=3, lw=1.4)
        handles.append(bars[0])
    names = [shortened(label, _MOST_LETTERS) for label in axis.labels]
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    box, left = axes.get_position(), (16 + 7.2 * max(map(len, names))) / plotting.SIZE[0]
    axes.set_position((left, box.y0, box.x1 - left, box.height))
    return handles


def _bars(own: Series, places: Sequence[int]) -> tuple[list[float], list[float]]:
    return [own[place].mean for place in places], [own[place].margin or np.nan for place in places]
