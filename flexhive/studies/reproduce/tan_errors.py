"""Tan, Yang and Nehorai (2014): the cost of planning on wrong forecasts, and without losses."""

from collections.abc import Callable

import numpy as np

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
    Changes,
    admm,
    greedy,
    unplanned,
)

LOAD_ERRORS_KW = (0.5, 1.0, 1.5, 2.0, 2.5)
WIND_ERRORS_KW = (0.2, 0.4, 0.6, 0.8, 1.0)
EFFICIENCIES = (0.7, 0.8, 0.9, 1.0)
_SEEDS = range(1, 6)  # a day has only 24 shared errors, so one draw says little
_SAME_BILL = 0.02  # in dollars; what the tolerance leaves open


def _mean_bill(method: Callable[[Changes], Result], **errors_kw: float) -> float:
    forecast = {f"forecast.{key}": kw for key, kw in errors_kw.items()}
    changes = {"forecast.kind": "gaussian", **forecast}
    return float(np.mean([method({"seed": seed, **changes}).cost for seed in _SEEDS]))


def _uncertainty() -> Findings:
    # Neither of the first two looks at a forecast.
    none, selfish, exact = map(_mean_bill, (unplanned, greedy, admm))
    by_load = [_mean_bill(admm, load_error_kw=kw) for kw in LOAD_ERRORS_KW]
    by_wind = [
        _mean_bill(admm, generation_error_kw=0.01, shared_generation_error_kw=kw)
        for kw in WIND_ERRORS_KW
    ]
    worst = max(*by_load, *by_wind)
    rises = by_wind[WIND_ERRORS_KW.index(1)] - exact, by_load[LOAD_ERRORS_KW.index(1)] - exact
    claims = [
        Claim(
            "At its worst, ADMM still beats greedy and unplanned homes",
            "figure 6",
            f"${worst:.0f} against ${selfish:.0f} and ${none:.0f}",
            worst < min(selfish, none),
        )
    ]
    plots = []
    for name, errors, bills in (
        ("load", LOAD_ERRORS_KW, by_load),
        ("wind", WIND_ERRORS_KW, by_wind),
    ):
        text = f"The bill rises with the error in the {name}"
        claims.append(Claim(text, "figure 6", f"${listed(bills, '.0f')}", falling(reversed(bills))))
        series = {"none": [none] * len(bills), "greedy": [selfish] * len(bills), "ADMM": bills}
        chart = charts.lines(errors, series, "deviation of the error, kW", "$")
        caption = f"The mean of {len(_SEEDS)} draws of the homes and the errors."
        plots.append(Plot(f"Total bill, by the error in the {name}", caption, chart))
    claims.append(
        Claim(
            "An error of 1 kW costs more in the wind than in the load",
            "figure 6",
            "${:.2f} against ${:.2f}".format(*rises),
            falling(rises),
        )
    )
    real_price = "The base price follows the real base load; only the homes' plans have errors."
    return Findings(claims, plots, (*ASSUMED, real_price))


def _efficiency(efficiency: float) -> Changes:
    """The changes that keep the batteries' own rates and needs, as the paper's equations do."""
    changes: dict[str, object] = {}
    for place, population in enumerate(inputs(SCENARIO)["populations"]):
        if (ev := population["devices"][0])["kind"] == "ev":
            ratio, key = ev["efficiency"] / efficiency, f"populations[{place}].devices[0]"
            changes |= {
                f"{key}.efficiency": efficiency,
                f"{key}.charge_kw": ev["charge_kw"] * ratio,
                f"{key}.discharge_kw": ev["discharge_kw"] / ratio,
                f"{key}.energy_kwh.uniform": [kwh * ratio for kwh in ev["energy_kwh"]["uniform"]],
            }
    return changes


def _losses() -> Findings:
    variants = [_efficiency(efficiency) for efficiency in EFFICIENCIES]
    after = [admm(changes) for changes in variants]
    within = [admm({**changes, "forecast.ignore_losses": False}) for changes in variants]
    extra = [late.cost - early.cost for late, early in zip(after, within, strict=True)]
    late, early = (runs[EFFICIENCIES.index(0.8)] for runs in (after, within))
    claims = [
        Claim(
            "Applying the losses afterwards costs more than planning with them",
            "suboptimal; no figure",
            f"${late.cost:.2f} against ${early.cost:.2f} ({late.cost / early.cost - 1:+.1%})",
            late.cost > early.cost + _SAME_BILL,
        )
    ]
    loads = {"afterwards": late, "planned": early}
    plots = [
        Plot(
            "Total load, by how losses are treated",
            "At the paper's efficiency of 80% each way.",
            charts.steps(
                late, {key: column(run.aggregate, "load_kw") for key, run in loads.items()}
            ),
        ),
        Plot(
            "The cost of applying losses afterwards",
            "The total bill, less that of a plan made with the losses.",
            charts.lines(EFFICIENCIES, {"extra": extra}, "efficiency each way", "$"),
        ),
    ]
    rows = [
        (f"{efficiency:.0%}", f"{late.cost:.2f}", f"{early.cost:.2f}")
        for efficiency, late, early in zip(EFFICIENCIES, after, within, strict=True)
    ]
    table = Table("Total bill", "", ("efficiency", "afterwards, $", "planned, $"), rows)
    return Findings(claims, plots, ASSUMED, [table])


EXPERIMENTS = (
    Experiment("tan-uncertainty", "Planning on wrong forecasts", f"{SOURCE} IV-D", _uncertainty),
    Experiment(
        "tan-losses", "Losses applied afterwards, or planned for", f"{SOURCE} III-B", _losses
    ),
)
