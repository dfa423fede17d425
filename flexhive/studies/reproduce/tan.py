"""Sections IV-A to IV-C of Tan, Yang and Nehorai (2014): what negotiating saves, and for whom."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from flexhive.arrays import Floats
from flexhive.results.report.parts import Plot, Table, column
from flexhive.results.result import Result
from flexhive.studies.reproduce import charts
from flexhive.studies.reproduce.experiment import (
    Claim,
    Experiment,
    Findings,
    falling,
    inputs,
    listed,
)
from flexhive.studies.reproduce.tan_setting import (
    ASSUMED,
    SCENARIO,
    SOURCE,
    admm,
    greedy,
    schedulable,
    schedulable_share,
    unplanned,
)

EXPONENTS = (0.2, 0.4, 0.6, 0.8, 1.0)
PERCENTAGES = (10, 20, 30, 40, 50)


def _load_kw(run: Result) -> Floats:
    return column(run.aggregate, "load_kw")


def _base_kw(run: Result) -> Floats:
    """The summed base load, from the price that is proportional to it."""
    cost, load_kw = inputs(SCENARIO)["cost"], _load_kw(run)
    for_swing = 2 * cost["fluctuation"] * (load_kw - load_kw.mean())
    return (column(run.aggregate, "price") - for_swing) / cost["base_price"]


def _devices_kw(run: Result, home: str) -> Floats:
    rows = run.schedules.filter(pl.col("home") == home)
    sums = np.bincount(rows["slot"].to_numpy(), column(rows, "kw"), len(run.aggregate))
    return sums.astype(float)


def _valley() -> Findings:
    runs = {"none": unplanned(), "greedy": greedy(), "ADMM": admm()}
    none, selfish, agreed = runs.values()
    loads = {name: _load_kw(run) for name, run in runs.items()}
    base_kw, spreads = _base_kw(agreed), [load.std() for load in loads.values()]
    hours = [int(time[11:13]) for time in agreed.aggregate["time"]]
    evening, moved = (int(loads[name].argmax()) for name in ("none", "greedy"))
    revenue = float(agreed.homes["bill"].sum())
    claims = [
        Claim(
            "Unplanned, the load peaks between 17:00 and 21:00",
            "as most EVs arrive",
            f"{hours[evening]:02}:00",
            17 <= hours[evening] < 21,
        ),
        Claim(
            "Greedy homes move the peak into the cheapest quarter of the day",
            "figure 2",
            f"{loads['greedy'].max():.0f} kW at {hours[moved]:02}:00",
            bool(base_kw[moved] <= np.quantile(base_kw, 0.25)),
        ),
        Claim(
            "ADMM's load has the least deviation (none / greedy / ADMM)",
            "figure 2",
            f"{listed(spreads, '.0f')} kW",
            bool(np.argmin(spreads) == 2),
        ),
        *(
            Claim(
                text, published, f"${low.cost:.0f} against ${high.cost:.0f}", low.cost < high.cost
            )
            for text, published, low, high in (
                ("Greedy homes pay less than unplanned ones", "$592 against $689", selfish, none),
                ("ADMM's total bill is below the unplanned", "$521 against $689", agreed, none),
                ("ADMM's total bill is below the greedy", "$521 against $592", agreed, selfish),
            )
        ),
        Claim(
            "The bills add up to the base cost and the fluctuation cost",
            "equal",
            f"${revenue:.2f} and ${agreed.cost:.2f}",
            bool(np.isclose(revenue, agreed.cost)),
        ),
    ]
    home = agreed.homes["home"][0]
    plots = [
        Plot(
            "Total load",
            "With no planning, with each home on its own, and negotiated; and the base load.",
            charts.steps(agreed, loads | {"base": base_kw}),
        ),
        Plot(
            "One home's EV and schedulable load",
            "The first home with both an EV and a wind turbine.",
            charts.steps(agreed, {name: _devices_kw(run, home) for name, run in runs.items()}),
        ),
    ]
    rows = [
        (
            f"{kw:g} kW",
            *(f"{method(schedulable('max_kw', kw)).cost:.0f}" for method in (greedy, admm)),
        )
        for kw in (1, 1.5, 2, 3, 4)
    ]
    table = Table(
        "Total bill by the power of the schedulable load",
        "The paper does not give this limit, which sets the height of the greedy homes' peak. "
        "The claims are judged at 3 kW.",
        ("limit", "greedy, $", "ADMM, $"),
        rows,
    )
    scattered = "Unplanned, the schedulable load runs in one-hour pieces at random hours."
    return Findings(claims, plots, (*ASSUMED, scattered), [table])


def _savings(
    x: Sequence[float], label: str, pairs: Sequence[tuple[Result, Result]]
) -> tuple[Claim, list[Plot]]:
    """What each home saves under the second run of each pair."""
    saved = np.array([column(a.homes, "bill") - column(b.homes, "bill") for a, b in pairs])
    gaining = (saved > 0).all(axis=0)
    claim = Claim(
        f"Every home pays less under ADMM than greedy, at each {label}",
        "120 of 120",
        f"{gaining.sum()} of {saved.shape[1]}",
        bool(gaining.all()),
    )
    spread = {"least": saved.min(axis=1), "most": saved.max(axis=1), "mean": saved.mean(axis=1)}
    totals = {"greedy": [a.cost for a, _ in pairs], "ADMM": [b.cost for _, b in pairs]}
    return claim, [
        Plot(
            f"A home's saving, by {label}",
            "Its greedy bill less its bill under ADMM.",
            charts.lines(x, spread, label, "$"),
        ),
        Plot(f"Total bill, by {label}", "", charts.lines(x, totals, label, "$")),
    ]


def _exponent() -> Findings:
    base_kw, factor = _base_kw(greedy()), inputs(SCENARIO)["cost"]["base_price"]
    pairs = []
    for alpha in EXPONENTS:
        level = float(factor * base_kw.mean() / (base_kw**alpha).mean())
        changes = {"cost.base_exponent": alpha, "cost.base_price": level}
        pairs.append((greedy(changes), admm(changes)))
    claim, plots = _savings(EXPONENTS, "α", pairs)
    spreads = [_load_kw(agreed).std() for _, agreed in pairs]
    flatter = Claim(
        "A lower α gives ADMM a flatter load (deviation, α from 0.2 to 1)",
        "no figure",
        f"{listed(spreads, '.1f')} kW",
        falling(reversed(spreads)),
    )
    level_kept = "The base price's factor changes with α, so that its daily mean stays the same."
    return Findings([claim, flatter], plots, (*ASSUMED, level_kept))


def _share() -> Findings:
    variants = [schedulable_share(percentage / 100) for percentage in PERCENTAGES]
    pairs = [(greedy(changes), admm(changes)) for changes in variants]
    claim, plots = _savings(PERCENTAGES, "schedulable %", pairs)
    saved = [selfish.cost - agreed.cost for selfish, agreed in pairs]
    least = Claim(
        "The saving is least at 20% and 30% (of 10% to 50%)",
        "figure 5",
        f"${listed(saved, '.0f')}",
        {PERCENTAGES[place] for place in np.argsort(saved)[:2]} == {20, 30},
    )
    same_demand = "Demand stays the same, so the base load shrinks as the schedulable share grows."
    return Findings([claim, least], plots, (*ASSUMED, same_demand))


EXPERIMENTS = (
    Experiment("tan-valley", "Filling the night's valley", f"{SOURCE} IV-A", _valley),
    Experiment("tan-exponent", "Savings by the base price's exponent", f"{SOURCE} IV-B", _exponent),
    Experiment("tan-schedulable", "Savings by the schedulable share", f"{SOURCE} IV-C", _share),
)
