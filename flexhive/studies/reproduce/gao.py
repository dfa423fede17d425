"""Section 4 of Gao et al. (2014): five homes that schedule, and sell from cars or bicycles."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from flexhive.results.report.parts import Plot, column
from flexhive.results.result import Result
from flexhive.studies.reproduce import charts
from flexhive.studies.reproduce.experiment import (
    Claim,
    Experiment,
    Findings,
    falling,
    inputs,
    listed,
    settled,
    simulate,
)

SOURCE = "Gao et al. (2014), section"
CASES = ("unplanned", "planned", "selling")
ASSUMED = (
    "The day starts at 07:00, and a window leaves out the hour at which it ends.",
    "Appliances can be divided within their windows.",
    "The 92% efficiency applies each way, and the powers at the meter.",
    "A vehicle arrives with its capacity less the energy of its driving.",
)
_DEPRECIATION = "Depreciation is on all vehicles' discharge in each hour, and counts in the cost."
_LEAST_SAVING = 1e-4  # in dollars; well above what the tolerance leaves open
_MATCH = 0.05  # how near a figure must come, as a share of the published one


def vehicles(scenario: str, key: str, value: float) -> dict[str, Any]:
    """The changes that set a key of every vehicle."""
    return {
        f"homes[{home}].devices[{place}].{key}": value
        for home, table in enumerate(inputs(scenario)["homes"])
        for place, device in enumerate(table["devices"])
        if device["kind"] == "ev"
    }


def cases(scenario: str) -> list[Result]:
    """Without scheduling, with it, and with selling too."""
    # Table 2 starts the washing machines at 21:00, but the baseline would as their window opens.
    homes = range(len(inputs(scenario)["homes"]))
    late = {f"homes[{home}].devices[0].from": "21:00" for home in homes}
    return [
        simulate(scenario, "uncoordinated", late),
        settled(simulate(scenario, changes=vehicles(scenario, "discharge_kw", 0))),
        settled(simulate(scenario)),
    ]


def _matches(name: str, published: Sequence[float], ours: Sequence[float]) -> Claim:
    holds = bool(np.allclose(ours, published, rtol=_MATCH, atol=0))
    text = f"The three {name} are as published, within {_MATCH:.0%}"
    return Claim(text, listed(published, ".2f"), listed(ours, ".2f"), holds)


def _compare(scenario: str, costs: Sequence[float], pars: Sequence[float]) -> Findings:
    runs = dict(zip(CASES, cases(scenario), strict=True))
    our_costs = [run.cost for run in runs.values()]
    our_pars = [run.summary["par"] for run in runs.values()]
    bills = {case: column(run.homes, "bill") for case, run in runs.items()}
    claims = []
    for step, change in enumerate(("Scheduling", "Selling back")):
        pair = slice(step, step + 2)
        gains = bills[CASES[step]] - bills[CASES[step + 1]] > _LEAST_SAVING
        claims += [
            Claim(
                f"{change} lowers the cost",
                "{:.2f} to {:.2f}".format(*costs[pair]),
                "{:.4f} to {:.4f}".format(*our_costs[pair]),
                falling(our_costs[pair], _LEAST_SAVING),
            ),
            Claim(
                f"{change} lowers the peak-to-average ratio",
                "{:.2f} to {:.2f}".format(*pars[pair]),
                "{:.2f} to {:.2f}".format(*our_pars[pair]),
                falling(our_pars[pair], 0.005),
            ),
            Claim(f"{change} lowers every bill", "5 of 5", f"{gains.sum()} of 5", all(gains)),
        ]
    claims += [_matches("costs", costs, our_costs), _matches("ratios", pars, our_pars)]
    loads = {case: column(run.aggregate, "load_kw") for case, run in runs.items()}
    plots = [
        Plot(
            "Total load",
            "Without scheduling, with it, and with selling back too.",
            charts.steps(runs["selling"], loads),
        ),
        Plot(
            "Each home's bill",
            "Home 5 has no vehicle.",
            charts.bars(list("12345"), bills, "$", "home"),
        ),
    ]
    return Findings(claims, plots, (*ASSUMED, _DEPRECIATION))


EXPERIMENTS = (
    Experiment(
        "gao-cars",
        "Scheduling and selling back with cars",
        f"{SOURCE} 4.1",
        partial(_compare, "gao-cars", (5.29, 4.76, 3.28), (4.36, 3.35, 2.63)),
    ),
    Experiment(
        "gao-bicycles",
        "Scheduling and selling back with bicycles",
        f"{SOURCE} 4.2",
        partial(_compare, "gao-bicycles", (1.74, 1.68, 1.61), (7.77, 3.57, 2.84)),
    ),
)
