"""The three methods that Tan, Yang and Nehorai (2014) compare, on variants of one scenario."""

import math
from collections.abc import Mapping
from typing import Any

from flexhive.results.result import Result
from flexhive.studies.reproduce.experiment import inputs, settled, simulate

SCENARIO = "tan"
SOURCE = "Tan, Yang and Nehorai (2014), section"
ASSUMED = (
    "Base load follows a grid's summer day, with a mean peak of 3.5 kW a home; wind gives 1 kW on "
    "average. The paper's traces are not given, so its dollars are not comparable with ours.",
    "Schedulable load draws up to 3 kW at any hour. An EV needs 4 to 10 kWh and leaves full.",
)
Changes = Mapping[str, Any]


def admm(changes: Changes | None = None) -> Result:
    return settled(simulate(SCENARIO, changes=changes))


def greedy(changes: Changes | None = None) -> Result:
    # The paper drops the losses only to keep ADMM's steps convex.
    return simulate(SCENARIO, "greedy", {"forecast.ignore_losses": False, **(changes or {})})


def unplanned(changes: Changes | None = None) -> Result:
    """Schedulable load in random hours, as in the paper; the baseline starts it all at once."""
    scattered: dict[str, Any] = {"forecast.ignore_losses": False}
    for place, population in enumerate(inputs(SCENARIO)["populations"]):
        *others, job = population["devices"]
        pieces = math.ceil(job["energy_kwh"] / job["max_kw"])
        hours = [job["from_hour"] + hour for hour in range(job["window_hours"])]
        piece = job | {"from_hour": {"choice": hours}, "window_hours": 1}
        piece["energy_kwh"] /= pieces
        scattered[f"populations[{place}].devices"] = [*others, *[piece] * pieces]
    return simulate(SCENARIO, "uncoordinated", scattered | dict(changes or {}))


def schedulable(key: str, value: float) -> dict[str, Any]:
    """The changes that set a key of every home's schedulable load."""
    return {
        f"populations[{place}].devices[{len(population['devices']) - 1}].{key}": value
        for place, population in enumerate(inputs(SCENARIO)["populations"])
    }


def schedulable_share(share: float) -> dict[str, Any]:
    """The changes that divide the same demand otherwise between base and schedulable load."""
    populations = inputs(SCENARIO)["populations"]
    base_kwh = sum(populations[0]["load"]["daily_kw"])
    demand_kwh = base_kwh + populations[0]["devices"][-1]["energy_kwh"]
    scale = (1 - share) * demand_kwh / base_kwh
    scales = {f"populations[{place}].load.scale": scale for place in range(len(populations))}
    return scales | schedulable("energy_kwh", share * demand_kwh)
