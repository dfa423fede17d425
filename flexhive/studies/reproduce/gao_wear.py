"""Section 4.3 of Gao et al. (2014): when selling from a battery pays for its wear."""

import numpy as np
import polars as pl

from flexhive.results.report.parts import Plot, column
from flexhive.results.result import Result
from flexhive.studies.reproduce import charts
from flexhive.studies.reproduce.experiment import (
    Claim,
    Experiment,
    Findings,
    inputs,
    listed,
    settled,
    simulate,
)
from flexhive.studies.reproduce.gao import ASSUMED, SOURCE, cases, vehicles

SCENARIO = "gao-cars"
WEAR_CENTS = (6.45, 26.25)  # for a life of 5,300 cycles, and of 1,500
_SLIGHT_WEAR_CENTS = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 4, WEAR_CENTS[0])
_PREMIUM_CENTS = (0, 2, 4, 6, 8, 12, 16, 20, 24, 28, 32)
_SELLING_HOURS = [20, 21, 22, 23, 0]
_ARRIVAL_SLOT = 13  # 20:00
_LEAST_KWH = 0.01


def _trade(wear_cents: float, premium_cents: float = 0) -> Result:
    price = np.repeat(inputs(SCENARIO)["cost"]["price"]["daily"], 8)
    price[_SELLING_HOURS] += premium_cents / 100
    changes = {"cost.depreciation": 0, "cost.price.daily": price.tolist()}
    changes |= vehicles(SCENARIO, "wear_per_kwh", wear_cents / 100)
    return settled(simulate(SCENARIO, changes=changes))


def _sold_kwh(run: Result) -> float:
    return abs(float(run.schedules.filter(pl.col("kw") < 0)["kw"].sum()))  # slots are hours


def _spread_cents(run: Result) -> float:
    """The highest marginal price at which a car sells, less the lowest of the cars' stay."""
    price = column(run.aggregate, "price")
    selling = run.schedules.filter(pl.col("kw") < 0)["slot"].to_numpy()
    return 100 * float(price[selling].max() - price[_ARRIVAL_SLOT:].min())


def _break_even() -> Findings:
    by_wear = [_sold_kwh(_trade(wear)) for wear in _SLIGHT_WEAR_CENTS]
    runs = {wear: [_trade(wear, premium) for premium in _PREMIUM_CENTS] for wear in WEAR_CENTS}
    sold = {wear: [_sold_kwh(run) for run in runs[wear]] for wear in WEAR_CENTS}
    claims = []
    for wear in WEAR_CENTS:
        spreads = [_spread_cents(run) for run in runs[wear] if _sold_kwh(run) > _LEAST_KWH]
        claims.append(
            Claim(
                f"With wear of {wear} ¢/kWh, cars sell only at a wider price spread",
                f"from {wear} ¢",
                f"from {min(spreads):.2f} ¢" if spreads else "they never sell",
                bool(spreads) and min(spreads) >= wear,
            )
        )
    unaided = [sold[wear][0] for wear in WEAR_CENTS]
    cars, bicycles = (
        planned.cost - selling.cost
        for _, planned, selling in map(cases, (SCENARIO, "gao-bicycles"))
    )
    claims += [
        Claim(
            "With either wear, selling needs a special price",
            "no figure",
            f"{listed(unaided, '.2f')} kWh sold without",
            max(unaided) < _LEAST_KWH,
        ),
        Claim(
            "Selling saves less with bicycles than with cars",
            "$0.07 against $1.48",
            f"${max(0.0, bicycles):.2f} against ${cars:.2f}",
            bicycles < cars,
        ),
    ]
    by_premium = {f"wear {wear} ¢": sold[wear] for wear in WEAR_CENTS}
    plots = [
        Plot(
            "Energy sold, by wear",
            "At the paper's prices.",
            charts.lines(_SLIGHT_WEAR_CENTS, {"sold": by_wear}, "wear, ¢ per kWh", "kWh"),
        ),
        Plot(
            "Energy sold, by premium",
            "The premium is added to the price from 20:00 to 01:00.",
            charts.lines(_PREMIUM_CENTS, by_premium, "premium, ¢ per kWh", "kWh"),
        ),
    ]
    assumed = (
        "The section argues without a simulation, so it is tried on the cars of section 4.1.",
        "Wear is paid on each kWh sold, in place of the quadratic depreciation.",
        "The special price is a premium in the hours of selling, on buying and selling alike.",
    )
    return Findings(claims, plots, (*assumed, *ASSUMED))


EXPERIMENTS = (
    Experiment("gao-break-even", "When selling pays for the wear", f"{SOURCE} 4.3", _break_even),
)
