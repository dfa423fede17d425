"""The homes of Kim et al. (2013), section VI, and what its experiments measure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from flexhive.arrays import Floats
from flexhive.results.report.parts import column
from flexhive.results.result import Result
from flexhive.studies.reproduce.charts import Series, Values
from flexhive.studies.reproduce.experiment import (
    Claim,
    devices_kw,
    inputs,
    listed,
    settled,
    simulate,
)

SCENARIO, HOMES, HOURS = "kim", 8, 24
TYPES = ("I", "II", "III")
SYSTEMS = {"together": "best-response", "game": "tiered-game"}
SOURCE = "Kim et al. (2013), section"
_POWER_KW = 5
ASSUMED = (
    "The commercial profile runs from 0.5 at night to 1.3 between 09:00 and 15:00. The residential "
    "one is the hourly mean kW of 53 Sydney homes (Ausgrid, Solar Home Electricity Data).",
    "The price's slope a follows a sine wave, lowest at 03:00 and highest at 15:00.",
    "Appliances draw at most 5 kW, and batteries have no self-discharge.",
)
THREEFOLD = "The highest slope is three times the lowest, 0.0225, as in section VI-D."


@dataclass(frozen=True)
class Day:
    """A run of some homes. Series are home × slot."""

    result: Result
    weight: Floats
    quadratic: Floats
    price: float
    appliances_kw: Floats
    load_kw: Floats

    @property
    def rate(self) -> Floats:
        """The wholesale price of equation 6."""
        return self.price + self.quadratic * self.load_kw.sum(axis=0)

    def figures(self) -> dict[str, float]:
        summary, demand_kwh = self.result.summary, float(self.load_kw.sum())
        return {
            "welfare": summary["welfare"],
            "utility": summary["utility"],
            "demand": demand_kwh,
            "trading": float((-self.load_kw).clip(0).sum()),
            "cost": summary["cost"],
            "rate": summary["cost"] / demand_kwh,
            "bills": float(column(self.result.homes, "bill").sum()),
        }


def assumed_of_eight(draws: int) -> tuple[str, ...]:
    fewer = ", where the paper has 10" if draws < 10 else ""
    return (
        *ASSUMED,
        "Four homes have each profile, times a factor between 0.5 and 1.5 for each hour.",
        "A car stays for 5 to 15 hours, is away for 1 to 9, and arrives 20% to 80% full. It owes "
        "no more than it can charge, and a stay that midnight cuts owes it all.",
        "Cars charge, discharge and sell at up to 5 kW, as in section VI-A.",
        "Lossless batteries can swap energy for nothing, so collaboration has many best plans, "
        "which sell different amounts. The one that best-response reaches is measured.",
        f"Figures are the means of {draws} draws of the homes{fewer}.",
    )


def mean(days: Iterable[Day], figure: str) -> float:
    return float(np.mean([day.figures()[figure] for day in days]))


def shown(values: Values) -> str:
    return listed((round(value, 2) + 0 for value in values), ".2f")  # zero has no sign


def trend(text: str, published: str, series: Series, holds: Sequence[bool]) -> Claim:
    """One that every series must follow. It shows their ends, and all of any that does not."""
    ours = [
        f"{label}: {shown(values[:1])} to {shown(values[-1:])}"
        if good
        else f"{label}: {shown(values)} (fails)"
        for (label, values), good in zip(series.items(), holds, strict=True)
    ]
    return Claim(text, published, "; ".join(ours), all(holds))


def pair(kind: str) -> Day:
    """Section VI-A."""
    document = inputs(SCENARIO)
    quadratic = document["cost"]["quadratic"]
    slopes = quadratic["scale"] * np.array(quadratic["daily"])
    return _day(document, kind, "best-response", slopes, {"tolerance": 1e-6})


def eight(draw: int, kind: str, protocol: str, ratio: float = 3, **options: float) -> Day:
    """Section VI-B. A draw has the same homes whatever else is asked."""
    document = inputs(SCENARIO)
    generator = np.random.default_rng(draw)
    shapes = [home["devices"][0] for home in document["homes"]]
    document["homes"] = [
        _draw_home(f"home-{n}", shapes[n % 2], document["time"]["start"], generator)
        for n in range(HOMES)
    ]
    shape = np.array(document["cost"]["quadratic"]["daily"])
    slopes = shape.min() * (1 + (ratio - 1) * (shape - shape.min()) / np.ptp(shape))
    return _day(document, kind, protocol, slopes, options)


def _draw_home(
    name: str, elastic: dict[str, Any], start: datetime, generator: np.random.Generator
) -> dict[str, Any]:
    weight = elastic["weight"]["daily"] * generator.uniform(0.5, 1.5, HOURS)
    capacity_kwh, sessions = generator.uniform(15, 40), []
    hour = -int(generator.integers(HOURS))  # so that the cars are not in step at midnight
    while hour < HOURS:
        end = hour + int(generator.integers(5, 16))
        first, last = max(hour, 0), min(end, HOURS)
        held_kwh, due_kwh = capacity_kwh * generator.uniform((0.2, 0.5), (0.8, 0.7))
        if first < last:
            times = {"arrive": first, "depart": last}
            reach_kwh = held_kwh + _POWER_KW * (last - first)
            sessions.append(
                {key: start + timedelta(hours=at) for key, at in times.items()}
                | {"arrive_kwh": float(held_kwh), "depart_kwh": float(min(due_kwh, reach_kwh))}
            )
        hour = end + int(generator.integers(1, 10))
    series = {"weight": {"daily": weight.tolist()}, "min_kw": (weight / 2).tolist()}
    ev = {"kind": "ev", "capacity_kwh": capacity_kwh, "charge_kw": _POWER_KW, "sessions": sessions}
    return {"id": name, "devices": [elastic | series, ev]}


def _day(
    document: dict[str, Any], kind: str, protocol: str, slopes: Floats, options: dict[str, float]
) -> Day:
    homes = document["homes"]
    for home in homes:
        for ev in home["devices"][1:]:
            ev["discharge_kw"] = 0 if kind == "I" else _POWER_KW
            home["export_limit_kw"] = _POWER_KW if kind == "III" else 0
    changes = {"homes": homes, "cost.quadratic": slopes.tolist()}
    changes |= {f"protocol.{key}": value for key, value in options.items()}
    result = settled(simulate(SCENARIO, protocol, changes))
    weight = np.array([home["devices"][0]["weight"]["daily"] for home in homes])
    price = document["cost"]["price"]
    return Day(result, weight, slopes, price, devices_kw(result, 0), devices_kw(result))
