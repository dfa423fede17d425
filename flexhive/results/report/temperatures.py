"""Rooms and hot-water tanks: how far they left their bands, and a few of them over time."""

import polars as pl
from matplotlib.axes import Axes

from flexhive.results import plotting
from flexhive.results.headline import money
from flexhive.results.report.homes import DAY_SIZE, shown_days
from flexhive.results.report.parts import Plot, Section, column, grid_of
from flexhive.results.result import Result

_MOST_DEVICES = 6
_COLUMNS = "baseline_temperature_c", "temperature_c"


def temperatures(result: Result) -> Section | None:
    summary, path = result.summary, result.folder / "temperatures.parquet"
    missed = [
        f"{kind}s are outside their bands for {money(summary[key])} degree-hours, against "
        f"{money(summary[f'baseline_{key}'])} under their thermostats"
        for kind in ("room", "tank")
        if (key := f"{kind}_degree_hours") in summary
    ]
    if not missed:
        return None
    lead = f"In all, {'; '.join(missed)}."
    if not path.exists():
        return Section("Temperatures", lead)
    with path.open("rb") as file:  # a device's slots are together, so only the start is read
        sample = pl.scan_parquet(file).head(_MOST_DEVICES * summary["slots"]).collect()
    devices, remark = shown_days(result, sample, *_COLUMNS)
    lead += (
        " These are the first homes' devices at the end of each slot, with their bands shaded."
        f"{remark}"
    )
    plots = [_plot(result, rows, legend=place == 0) for place, rows in enumerate(devices)]
    return Section("Temperatures", lead, plots, compact=True)


def _plot(result: Result, rows: pl.DataFrame, legend: bool) -> Plot:
    grid = grid_of(result, result.aggregate.slice(rows["slot"][0], len(rows)))
    ends, dot = range(1, len(rows) + 1), "o" if len(rows) == 1 else ""

    def chart(axes: Axes) -> None:
        before, after = (column(rows, name) for name in _COLUMNS)
        low, high = (column(rows, name)[[0, *range(len(rows))]] for name in ("min_c", "max_c"))
        axes.fill_between([0, *ends], low, high, color=plotting.PALE, alpha=0.35, linewidth=0)
        axes.plot(ends, before, marker=dot, color=plotting.MUTED, label="thermostat", linewidth=1.1)
        axes.plot(ends, after, marker=dot, color=plotting.MAIN, label=result.summary["protocol"])
        plotting.time_axis(axes, grid, most_ticks=5)
        plotting.heading(axes, "°C", legend)

    return Plot(f"{rows['home'][0]}, {rows['kind'][0]}", "", chart, DAY_SIZE)
