"""The plots of a scale study. Each also stands alone as a PNG, so its axes say what it shows."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from flexhive.results import plotting
from flexhive.results.plotting import Chart
from flexhive.studies.scale.findings import Series, speed_ups
from flexhive.studies.scale.measure import Costs, Measurement
from flexhive.studies.scale.projection import CHECKED, MISS, PROJECTED_HOMES, Projection

_LOOKS = {"ray": (plotting.MAIN, "o"), "zmq": (plotting.ACCENT, "s"), "local": (plotting.INK, "D")}
_PARTS = {
    "startup_s": ("start-up", plotting.BASELINE),
    "solving_s": ("solving", plotting.MAIN),
    "encoding_s": ("encoding", plotting.PALE),
    "waiting_s": ("waiting", plotting.ACCENT),
}
_MOST_NAMED_BARS = 8


def over_homes(series: Series, value: Callable[[Costs], float], unit: str) -> Chart:
    def chart(axes: Axes) -> None:
        for own in series.values():
            _line(axes, own, [each.case.homes for each in own], [value(m.costs) for m in own])
        plotting.number_axis(axes, "homes")
        axes.set_xlim(left=0)
        _from_zero(axes)
        plotting.heading(axes, unit)

    return chart


def over_hosts(series: Series, strong: bool) -> Chart:
    hosts = sorted({each.case.hosts for own in series.values() for each in own})

    def chart(axes: Axes) -> None:
        for own in series.values():
            _line(axes, own, [each.case.hosts for each in own], speed_ups(own))
        ideal = [count / hosts[0] if strong else 1 for count in hosts]
        axes.plot(hosts, ideal, color=plotting.BASELINE, lw=1.1, ls="--", label="ideal", zorder=1)
        plotting.log_x(
            axes, hosts, "hosts, " + ("same homes in all" if strong else "same homes on each")
        )
        _from_zero(axes)
        plotting.heading(axes, "speed-up" if strong else "efficiency")

    return chart


def time_split(measured: Sequence[Measurement]) -> Chart:
    def chart(axes: Axes) -> None:
        x, below_s = np.arange(len(measured)), np.zeros(len(measured))
        for name, (label, colour) in _PARTS.items():
            part_s = [getattr(each.costs, name) for each in measured]
            axes.bar(x, part_s, 0.6, bottom=below_s, color=colour, label=label)
            below_s = below_s + part_s
        cases = [each.case for each in measured]
        labels = [f"{case.hosts}{'*' * case.crowded}" for case in cases]
        for place, case in enumerate(cases):
            first = place == 0 or cases[place - 1].backend != case.backend
            labels[place] += f"\n{case.backend if first or len(x) <= _MOST_NAMED_BARS else ' '}"
        axes.set_xticks(x, labels)
        axes.set_xlim(-0.7, len(x) - 0.3)
        axes.set_ylim(0, 1.05 * below_s.max())
        plotting.heading(axes, "s")

    return chart


def errors(projections: Sequence[Projection]) -> Chart:
    def chart(axes: Axes) -> None:
        axes.axhspan(-100 * MISS, 100 * MISS, color=plotting.PALE, alpha=0.3, lw=0)
        axes.axhline(0, color=plotting.BASELINE, lw=1.1)
        for place, each in enumerate(projections):
            shift = 0.2 * (place - (len(projections) - 1) / 2)
            x = [list(CHECKED).index(check.quantity) + shift for check in each.checks]
            colour, marker = _LOOKS[each.backend]
            percent = [100 * check.error for check in each.checks]
            axes.plot(x, percent, marker, color=colour, ms=5, alpha=0.8, label=each.backend)
        axes.set_xticks(range(len(CHECKED)), list(CHECKED.values()), fontsize=11)
        axes.set_xlim(-0.5, len(CHECKED) - 0.5)
        axes.margins(y=0.12)
        axes.locator_params(axis="y", nbins=7, steps=[1, 2.5, 5, 10])
        plotting.heading(axes, "model's error, %")

    return chart


def over_cores(projections: Sequence[Projection], cluster_cores: int) -> Chart:
    ends = max(cluster_cores // 10, 1), min(cluster_cores * 10, PROJECTED_HOMES)
    cores = sorted({cluster_cores, *(round(count) for count in np.geomspace(*ends, 41))})

    def chart(axes: Axes) -> None:
        for each in projections:
            colour, marker = _LOOKS[each.backend]
            seconds = [each.on(count).coordinate_s for count in cores]
            chosen = [cores.index(cluster_cores)]
            axes.plot(
                cores, seconds, f"{marker}--", color=colour, markevery=chosen, label=each.backend
            )
        label = f"cores for {plotting.number(PROJECTED_HOMES)} homes"
        plotting.log_x(axes, sorted({*ends, cluster_cores}), label)
        _from_zero(axes)
        stamp = "projection, not measured"
        axes.text(1, 0.92, stamp, color=plotting.MUTED, ha="right", transform=axes.transAxes)
        plotting.heading(axes, "coordination, s")

    return chart


def _line(axes: Axes, own: list[Measurement], x: Sequence[int], y: Sequence[float]) -> None:
    colour, marker = _LOOKS[own[0].case.backend]
    axes.plot(x, y, color=colour, label=own[0].case.backend)
    for each, *point in zip(own, x, y, strict=True):
        face = "white" if each.case.crowded else colour
        axes.plot(*point, marker, color=colour, markerfacecolor=face, ms=5, zorder=3)


def _from_zero(axes: Axes) -> None:
    axes.set_ylim(0, 1.1 * axes.dataLim.ymax)
