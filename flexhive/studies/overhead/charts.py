"""The study's plots. A protocol has the same look in all, and a projection is hollow and dotted."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from flexhive.results import plotting
from flexhive.results.headline import counted, size
from flexhive.results.legends import legend_below, look, size_with_legend
from flexhive.results.report.parts import Plot
from flexhive.studies.overhead.findings import Case, Costs, Findings

Ticks = dict[float, str]  # all that an axis may use

_SIZE = (400, 290)
_MOST_TICKS = 8
_PROJECTED = " Hollow marks are projected."
COUNTS: Ticks = {10.0**power: plotting.number(10.0**power) for power in range(10)}
BYTES: Ticks = {10.0**power: size(10.0**power) for power in range(13)}
TIMES: Ticks = {1e-3: "1 ms", 0.01: "10 ms", 0.1: "0.1 s", 1: "1 s", 10: "10 s", 60: "1 min"}
TIMES |= {600: "10 min", 3600: "1 h", 86_400: "1 day", 30 * 86_400: "30 d", 365 * 86_400: "1 year"}


def series(findings: Findings) -> dict[str, list[Case]]:
    """Of the protocols that send something, since zero has no place on a log axis."""
    return {name: own for name, own in findings.known().items() if own[0].cost.rounds}


def over_homes(
    findings: Findings,
    title: str,
    unit: str,
    caption: str,
    value: Callable[[Costs], float],
    ticks: Ticks,
) -> Plot:
    drawn = series(findings)
    every = [case for own in drawn.values() for case in own]

    def chart(axes: Axes) -> None:
        for place, own in enumerate(drawn.values()):
            x, y = [case.homes for case in own], [value(case.cost) for case in own]
            last = sum(case.basis == "measured" for case in own)
            style: dict[str, Any] = look(place) | {"ms": 4.5, "lw": 1.3}
            axes.plot(x[last - 1 :], y[last - 1 :], **style, ls=":", mfc="white")
            axes.plot(x[:last], y[:last], **style)
        plotting.log_x(axes, sorted({case.homes for case in every}), "homes")
        plotting.log_y(axes, _covering(ticks, [value(case.cost) for case in every]))
        legend_below(axes, _handles(len(drawn)), list(drawn))
        plotting.heading(axes, unit, legend=False)

    caption += _PROJECTED * any(case.projected_from_homes for case in every)
    return Plot(title, caption, chart, size_with_legend(list(drawn), _SIZE))


def saving(findings: Findings) -> Plot | None:
    """Each protocol at the largest size at which it was measured."""
    names = list(series(findings))
    points = {
        place: (case.cost.unicast_bytes_per_home, 100 * case.saving_share)
        for place, case in enumerate(findings.measured(name)[-1] for name in names)
        if case.saving_share is not None
    }
    if not points:
        return None
    labels, handles = [names[place] for place in points], _handles(len(names))

    def chart(axes: Axes) -> None:
        for place, point in points.items():
            axes.plot(*point, **look(place), ms=7, ls="", alpha=0.85)
        _bytes_axis(axes, [sent for sent, _ in points.values()])
        lowest = min(0, *(share for _, share in points.values()))
        axes.set_ylim(1.08 * lowest, 106)
        legend_below(axes, [handles[place] for place in points], labels)
        plotting.heading(axes, "% of the possible saving", legend=False)

    caption = "Each protocol on its own scenario, at the largest size at which it was measured."
    return Plot("Saving against bytes", caption, chart, size_with_legend(labels, _SIZE))


def casts(findings: Findings) -> Plot:
    cases = sorted(
        (own[-1] for own in series(findings).values()),
        key=lambda case: case.cost.unicast_bytes_per_home,
    )
    pairs = [(c.cost.broadcast_bytes_per_home, c.cost.unicast_bytes_per_home) for c in cases]
    marks = {"broadcast": plotting.ACCENT, "unicast": plotting.MAIN}

    def chart(axes: Axes) -> None:
        for row, (case, pair) in enumerate(zip(cases, pairs, strict=True)):
            axes.plot(pair, [row, row], color=plotting.BASELINE, lw=1.2)
            for sent, colour in zip(pair, marks.values(), strict=True):
                face = "white" if case.projected_from_homes else colour
                axes.plot(sent, row, "o", color=colour, mfc=face, ms=6)
        axes.set_yticks(range(len(cases)), [case.protocol for case in cases])
        axes.set_ylim(len(cases) - 0.5, -0.5)
        _bytes_axis(axes, np.ravel(pairs).tolist())
        box, left = axes.get_position(), (16 + 7 * max(len(c.protocol) for c in cases)) / _SIZE[0]
        axes.set_position((left, box.y0, box.x1 - left, box.height))
        handles = [Line2D([], [], color=colour, marker="o", ls="") for colour in marks.values()]
        legend_below(axes, handles, list(marks))

    caption = f"At the largest size, of up to {counted(max(c.homes for c in cases), 'home')}."
    caption += _PROJECTED * any(case.projected_from_homes for case in cases)
    height = size_with_legend(list(marks), (_SIZE[0], 80 + 22 * len(cases)))
    return Plot("Unicast and broadcast", caption, chart, height)


def _handles(count: int) -> list[Line2D]:
    return [Line2D([], [], **look(place), ms=4.5, lw=1.3) for place in range(count)]


def _bytes_axis(axes: Axes, values: Sequence[float]) -> None:
    plotting.log_x(axes, list(_covering(BYTES, values)), "bytes per home", size)


def _covering(ticks: Ticks, values: Sequence[float]) -> Ticks:
    """The ticks from the last one below the values to the first one above them."""
    places = np.array(list(ticks))
    first = max(int(np.searchsorted(places, min(values), side="right")) - 1, 0)
    last = int(np.searchsorted(places, max(values), side="right"))
    kept = list(ticks.items())[first : last + 1]
    return dict(kept[:: 1 + (len(kept) - 1) // _MOST_TICKS])
