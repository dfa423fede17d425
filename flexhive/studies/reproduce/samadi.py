"""Samadi (2015), sections 2.4.1 to 2.4.3: VCG against other ways to price a day."""

from collections.abc import Sequence

import numpy as np

from flexhive.results.report.parts import Plot, Table, column
from flexhive.studies.reproduce import Assumed, Claim, Parts, charts, reproduces, simulate
from flexhive.studies.reproduce.experiment import listed, peak_to_average, rising, settled

_SOURCE = "Samadi (2015), section 2.4"
_SCENARIO, _DEVICE = "samadi-day", "populations[0].devices[0]"
_MESSAGES = {10: 42_767, 20: 79_624, 30: 87_808, 40: 135_290, 50: 145_718}  # table 2.1
_ASSUMED = (
    "Off-peak, mid-peak and on-peak hours are the thirds of the day, in that order.",
    "A home's least power is the published mean times a factor between 0.5 and 1.5.",
    "A home draws at most 5 kW, and its least energy is uniform over the published range.",
)


@reproduces("samadi-peak-pricing", "VCG against peak-load pricing", f"{_SOURCE}.1")
def peak_pricing() -> Parts:
    vcg = settled(simulate(_SCENARIO, "vcg"))
    fixed = simulate(_SCENARIO, "peak-load-pricing", {"protocol.value_range": [5, 15]})
    vcg_kw, fixed_kw = (column(each.aggregate, "load_kw") for each in (vcg, fixed))
    # Hours of one period have one price, so homes would as soon spread their load over them.
    spread_kw = fixed_kw.reshape(3, -1).mean(axis=1).repeat(len(fixed_kw) // 3)
    par, fixed_par, spread_par = peak_to_average(np.array([vcg_kw, fixed_kw, spread_kw]))
    energies_kwh = fixed_kw.sum(), vcg_kw.sum()
    yield Claim(
        "VCG lowers the PAR, if homes under fixed prices crowd into some of the cheapest hours",
        "1.51 to 1.21",
        f"{fixed_par:.2f} to {par:.2f}",
        bool(par < fixed_par),
    )
    yield Claim(
        "VCG lowers the PAR, if they spread their load over equally cheap hours",
        "1.51 to 1.21",
        f"{spread_par:.2f} to {par:.2f}",
        bool(par < spread_par),
    )
    yield Claim(
        "Homes use less energy under VCG",
        "less, in figure 2.3",
        "{:,.0f} to {:,.0f} kWh".format(*energies_kwh),
        bool(energies_kwh[1] < energies_kwh[0]),
    )
    chart = charts.steps(vcg, {"fixed": fixed_kw, "fixed, spread": spread_kw, "VCG": vcg_kw})
    caption = "Under peak-load prices, as run and spread within each period, and under VCG."
    yield Plot("Total load", caption, chart)
    yield Assumed(
        *_ASSUMED,
        "A home's value is one of 5 to 15, off by up to 0.5. There is one draw of the homes.",
        "The fixed price is the marginal cost of what homes with values from 5 to 15 would choose.",
        "The thesis leaves open how homes choose among equally cheap hours, so two ways are shown.",
    )


@reproduces("samadi-provider", "What the provider earns", f"{_SOURCE}.2")
def provider(slopes: Sequence[float] = (0.02, 0.1, 0.2, 0.3, 0.4, 0.5)) -> Parts:
    changes = {
        f"{_DEVICE}.value_per_kwh": {"choice": [15, 25, 30, 40]},
        f"{_DEVICE}.min_kwh": {"uniform": [10, 15]},
        "protocol.max_rounds": 5000,
    }
    # The payoffs differ by parts in a thousand, and a price is only as exact as the gap's root.
    protocols = {
        "anticipating": ("price-anticipating", 1e-5),
        "taking": ("price-taking", 1e-8),
        "VCG": ("vcg", 1e-5),
    }
    runs = {
        label: [
            settled(simulate(_SCENARIO, name, changes | {"cost.quadratic": a}, tolerance=tolerance))
            for a in slopes
        ]
        for label, (name, tolerance) in protocols.items()
    }
    payoffs = {
        label: np.array([column(run.homes, "bill").sum() - run.cost for run in each])
        for label, each in runs.items()
    }
    anticipating, taking, vcg = payoffs.values()
    taking_kwh, vcg_kwh = (
        np.array([column(run.homes, "energy_kwh").sum() for run in runs[label]])
        for label in ("taking", "VCG")
    )
    misfit = np.abs(taking_kwh / vcg_kwh - 1).max()
    yield Claim(
        "The provider earns more under VCG than from homes that anticipate the price",
        "more, in figure 2.4",
        f"{listed(100 * (vcg / anticipating - 1), '+.1f')}%, by rising a",
        bool((vcg > anticipating).all()),
    )
    yield Claim(
        "It earns most from homes that take the price",
        "an upper bound",
        f"{listed(100 * (taking / np.maximum(vcg, anticipating) - 1), '+.1f')}% above the next",
        bool((taking >= np.maximum(vcg, anticipating)).all()),
    )
    yield Claim(
        "VCG and price taking use the same energy, to 0.1%",
        "the same",
        f"within {misfit:.3%}",
        bool(misfit < 1e-3),
    )
    shares = {label: 100 * (payoff / taking - 1) for label, payoff in payoffs.items()}
    yield Plot(
        "The provider's payoff",
        "The homes' payments less the cost of supply.",
        charts.lines(slopes, payoffs, "cost coefficient a", "$"),
    )
    yield Plot(
        "Against price taking",
        "The same payoffs, as their difference from that bound.",
        charts.lines(slopes, shares, "cost coefficient a", "%"),
    )
    yield Assumed(
        *_ASSUMED,
        f"The coefficient a is {listed(slopes, 'g')}, within the range of section 2.4.1.",
        "The four values are equally likely. There is one draw of the homes.",
    )


@reproduces("samadi-messages", "Messages under VCG and in the game", f"{_SOURCE}.3")
def messages(draws: int = 3) -> Parts:
    sizes, counts = list(_MESSAGES), {}
    for name in ("price-anticipating", "vcg"):
        changes = {f"{_DEVICE}.min_kwh": {"uniform": [10, 20]}}
        each = [
            settled(
                simulate(_SCENARIO, name, changes | {"populations[0].count": size, "seed": seed})
            )
            for size in sizes
            for seed in range(1, draws + 1)
        ]
        counts[name] = np.reshape([run.summary["messages"] for run in each], (-1, draws)).mean(1)
    game, vcg = counts.values()
    published, twice = list(_MESSAGES.values()), [2 * size for size in sizes]
    yield Claim(
        "VCG takes two messages a home",
        listed(twice, ",.0f"),
        listed(vcg, ",.0f"),
        list(vcg) == twice,
    )
    yield Claim(
        "The game takes at least ten times as many",
        f"{listed(np.divide(published, twice), ',.0f')} times",
        f"{listed(game / vcg, ',.0f')} times",
        bool((game >= 10 * vcg).all()),
    )
    yield Claim(
        "The game's messages grow with the number of homes",
        listed(published, ",.0f"),
        listed(game, ",.0f"),
        rising(game),
    )
    series = {"game, thesis": published, "game": game, "VCG": vcg}
    chart = charts.lines(sizes, series, "homes", "messages", log=True)
    yield Plot("Messages", "Until the price-anticipating game settles, and under VCG.", chart)
    header = ("Homes", "Game, published", "Game, ours", "VCG, published", "VCG, ours")
    columns = zip(sizes, published, game, twice, vcg, strict=True)
    rows = [[f"{count:,.0f}" for count in row] for row in columns]
    yield Table("Messages", "After table 2.1.", header, rows)
    yield Assumed(
        *_ASSUMED,
        f"Values are drawn as in section 2.4.1, and counts are the means of {draws} draws.",
        "The game stops once homes could gain at most 0.1% of the possible saving by deviating. "
        "The thesis gives no rule, so the size of its counts cannot be compared.",
        "Every message to or from a home counts, with those that check whether to stop. The thesis "
        "counts one for each change of a plan.",
    )
