"""The few kinds of chart that experiments need. Each takes its series by their short labels."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes

from flexhive.arrays import Floats
from flexhive.results import plotting
from flexhive.results.plotting import ACCENT, BASELINE, INK, MAIN, PALE, Chart
from flexhive.results.report.parts import grid_of
from flexhive.results.result import Result

Values: TypeAlias = Sequence[float] | Floats
Series: TypeAlias = Mapping[str, Values]  # up to four fit the legend; put the reference first


def _colours(series: Series) -> Sequence[str]:
    few = {1: (MAIN,), 2: (BASELINE, MAIN), 3: (BASELINE, ACCENT, MAIN)}
    return few.get(len(series), (BASELINE, ACCENT, MAIN, INK, PALE) * len(series))


def lines(x: Values, series: Series, x_label: str, unit: str, log: bool = False) -> Chart:
    """Series over x. One that is shorter than x ends early. `log` is for the vertical axis."""

    def chart(axes: Axes) -> None:
        marker = "o" if len(x) <= 12 else ""
        for (label, values), colour in zip(series.items(), _colours(series), strict=False):
            axes.plot(x[: len(values)], values, color=colour, label=label, marker=marker, ms=4)
        if log:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
            axes.minorticks_off()
        whole = all(float(each).is_integer() for each in x)
        axes.xaxis.set_major_locator(plotting.round_ticks(6, whole))
        axes.set_xlabel(x_label)
        plotting.heading(axes, unit, legend=len(series) > 1)

    return chart


def steps(result: Result, series: Series, unit: str = "kW") -> Chart:
    """Series with a value for each of a run's slots, by the clock."""
    grid = grid_of(result, result.aggregate)

    def chart(axes: Axes) -> None:
        for (label, values), colour in zip(series.items(), _colours(series), strict=False):
            plotting.steps(axes, np.asarray(values, dtype=float), colour, label)
        axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
        # The works name no date, so the scenario's is left out.
        ticks = plotting.clock_ticks(grid, 7)
        axes.set_xticks(list(ticks), [label.partition("\n")[0] for label in ticks.values()])
        axes.set_xlim(0, grid.slots)
        plotting.heading(axes, unit, legend=len(series) > 1)

    return chart


def bars(groups: Sequence[str], series: Series, unit: str, x_label: str = "") -> Chart:
    """A group of bars for each name in `groups`, with a bar from each series."""

    def chart(axes: Axes) -> None:
        width, places = 0.8 / len(series), np.arange(len(groups))
        for place, (label, colour) in enumerate(zip(series, _colours(series), strict=False)):
            offset = (place + 0.5) * width - 0.4
            axes.bar(places + offset, series[label], width * 0.92, color=colour, label=label)
        axes.set_xticks(places, groups)
        axes.set_xlabel(x_label)
        plotting.heading(axes, unit, legend=len(series) > 1)

    return chart
