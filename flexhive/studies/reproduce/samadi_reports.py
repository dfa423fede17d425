"""Samadi (2015), sections 2.4.4 and 2.4.5: what one home's report does under VCG."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from flexhive.results.report.parts import Plot, Table, column
from flexhive.results.result import Result
from flexhive.studies.reproduce import Assumed, Claim, Parts, charts, reproduces, simulate
from flexhive.studies.reproduce.experiment import falling, inputs, listed, rising, settled

_SOURCE = "Samadi (2015), section 2.4"
_SCENARIO, _FIRST = "samadi-ten", "homes[0].devices[0]"
_UNBOUNDED = "No home's highest power binds."


def _first_device() -> dict[str, float]:
    return inputs(_SCENARIO)["homes"][0]["devices"][0]


def _vcg(changes: dict[str, Any]) -> Result:
    return settled(simulate(_SCENARIO, changes=changes))


@reproduces("samadi-value", "One home's value of energy", f"{_SOURCE}.4")
def value(values: Sequence[float] = (5, *range(50, 401, 50))) -> Parts:
    others, least_kwh = 49, 12
    device = _first_device() | {"value_per_kwh": 20, "min_kwh": least_kwh, "max_kw": 1000}
    # Homes that share one table would all take the change that is meant for the first.
    homes = [{"id": f"home-{n + 1}", "devices": [dict(device)]} for n in range(1 + others)]
    runs = [_vcg({"homes": homes, f"{_FIRST}.value_per_kwh": each}) for each in values]
    energy_kwh, bills = (
        np.array([column(run.homes, name) for run in runs]) for name in ("energy_kwh", "bill")
    )
    others_kwh, others_bills = energy_kwh[:, 1:].sum(axis=1), bills[:, 1:].sum(axis=1)
    floored = np.isclose(others_kwh, others * least_kwh, rtol=1e-4)
    yield Claim(
        "The first home uses more as its value rises",
        "rises, in figure 2.5",
        f"{energy_kwh[0, 0]:,.0f} to {energy_kwh[-1, 0]:,.0f} kWh",
        rising(energy_kwh[:, 0]),
    )
    yield Claim(
        "The others use less, until they reach their least energy",
        f"falls to {others * least_kwh} kWh",
        f"{others_kwh[0]:,.0f} to {others_kwh[-1]:,.0f} kWh",
        falling(others_kwh[: floored.argmax() + 1]) and bool(floored[floored.argmax() :].all()),
    )
    yield Claim(
        "Until then, the others pay less",
        "falls",
        listed(others_bills[~floored], ",.0f"),
        bool((~floored).sum() > 1) and falling(others_bills[~floored]),
    )
    yield Claim(
        "From then on, they pay more",
        "rises",
        listed(others_bills[floored], ",.0f"),
        bool(floored.sum() > 1) and rising(others_bills[floored]),
    )
    label, series = "the first home's value ω", {"others": others_kwh, "first": energy_kwh[:, 0]}
    yield Plot(
        "Energy",
        "Of the first home, and of the other 49 together.",
        charts.lines(values, series, label, "kWh"),
    )
    yield Plot(
        "The others' payments",
        "They turn where those homes can give up no more.",
        charts.lines(values, {"others": others_bills}, label, "$"),
    )
    reach = f"The first home's value goes up to {values[-1]:g}, to pass the turn that is described."
    yield Assumed(_UNBOUNDED, reach)


@reproduces("samadi-truthfulness", "False reports under VCG", f"{_SOURCE}.5")
def truthfulness(
    values: Sequence[float] = range(4, 21), least_kwh: Sequence[float] = (10, 15, 20, 25)
) -> Parts:
    true, honest = _first_device(), _vcg({})
    runs = [
        _vcg({f"{_FIRST}.value_per_kwh": each, f"{_FIRST}.min_kwh": kwh})
        for kwh in least_kwh
        for each in values
    ]
    energy_kwh, bill = (
        np.array([run.homes[name][0] for run in (honest, *runs)]) for name in ("energy_kwh", "bill")
    )
    # A run's own utility is the declared one.
    useful_kwh = energy_kwh.clip(max=true["value_per_kwh"] / true["saturation"])
    payoffs = true["value_per_kwh"] * useful_kwh - true["saturation"] / 2 * useful_kwh**2 - bill
    truthful, reported = payoffs[0], payoffs[1:].reshape(len(least_kwh), -1)
    bills, market = (column(honest.homes, name) for name in ("bill", "market_bill"))
    slack = 2 * honest.summary["tolerance"] * market[0]  # two payments, each proved to that
    yield Claim(
        "No report earns the first home more than the true ω = 12 and E = 15",
        "none, in figure 2.6",
        f"{truthful:.3f} if true; {reported.min():.3f} to {reported.max():.3f} "
        f"over {reported.size} reports",
        bool(reported.max() <= truthful + slack),
    )
    yield Claim(
        "Each payment lies between zero and the bill at the market price",
        "theorems 2.1 and 2.2",
        f"{(bills / market).min():.1%} to {(bills / market).max():.1%} of that bill",
        bool(((bills >= 0) & (bills <= market)).all()),
    )
    series = {f"E = {kwh:g}": row for kwh, row in zip(least_kwh, reported, strict=True)}
    yield Plot(
        "The first home's payoff",
        "Its true utility less its payment, by the value and the least energy E that it declares.",
        charts.lines(values, series, "declared value ω", "$"),
    )
    figures = honest.homes["home", "energy_kwh", "bill", "market_bill"].iter_rows()
    yield Table(
        "With true reports",
        f"Welfare is {honest.summary['welfare']:,.3f}, "
        f"and the market price {honest.aggregate['price'][0]:.4f}.",
        ("Home", "Energy, kWh", "Payment", "Market bill"),
        [[home, *(f"{each:.3f}" for each in rest)] for home, *rest in figures],
    )
    yield Assumed(
        _UNBOUNDED,
        f"Declared values run from {values[0]:g} to {values[-1]:g}, and declared least energies "
        f"are {listed(least_kwh, ',.0f')} kWh.",
        "A home that is given less than its true least energy loses only that energy's utility.",
    )
