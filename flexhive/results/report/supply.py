"""The total load and its price, before and after."""

import numpy as np
from matplotlib.axes import Axes

from flexhive.arrays import Floats
from flexhive.results import plotting
from flexhive.results.headline import money
from flexhive.results.report.parts import Plot, Section, column, grid_of
from flexhive.results.result import Result


def load_and_price(result: Result) -> Section:
    summary = result.summary
    lead = (
        f"The peak is {money(summary['peak_kw'])} kW, against {money(summary['baseline_peak_kw'])} "
        "kW in the baseline, where every request is met as early as it can be, and any "
        "thermostat follows its setpoint."
    )
    if summary["par"] is not None and summary["baseline_par"] is not None:
        lead += (
            f" That is {summary['par']:.2f} times the mean load, "
            f"against {summary['baseline_par']:.2f}."
        )
    for key, words in (("demand_charge", "demand charge is {}"), ("carbon_kg", "carbon is {} kg")):
        if key in summary:
            before = money(summary[f"baseline_{key}"])
            lead += f" The {words.format(money(summary[key]))}, against {before}."
    return Section("Load and price", lead, [load_plot(result), price_plot(result)])


def load_plot(result: Result) -> Plot:
    before, after = (column(result.aggregate, name) for name in ("baseline_kw", "load_kw"))
    divisor, unit = plotting.scaled(np.abs([before, after]).max(), ("kW", "MW", "GW"))
    caption = "All homes together, less what they generate."
    if min(before.min(), after.min()) < 0:
        caption += " Below zero, they export."
    return _compared(result, "Net load", caption, unit, before / divisor, after / divisor)


def price_plot(result: Result) -> Plot:
    before, after = (column(result.aggregate, name) for name in ("baseline_price", "price"))
    caption = "What one more kWh would cost to supply at that load, congestion included."
    if "demand_charge" in result.summary:
        caption += " The slots at the peak share the demand charge."
    if result.summary.get("operating_cost") is not None:
        caption += f" {result.summary['protocol']} plans by its operating cost, not by this."
    elif result.summary.get("billing") == "blocks":
        caption += " Homes are billed by a tariff, not by this."
    return _compared(result, "Marginal price", caption, "currency per kWh", before, after)


def before_and_after(axes: Axes, before: Floats, after: Floats, protocol: str) -> None:
    plotting.steps(axes, before, plotting.BASELINE, "baseline", fill=True)
    plotting.steps(axes, after, plotting.MAIN, protocol)
    low, high = min(before.min(), after.min(), 0), max(before.max(), after.max(), 0)
    if high - low < 1e-9:
        low, high = 0, 1
    pad = 0.05 * (high - low)
    axes.set_ylim(low - pad * (low < 0), high + pad)


def _compared(
    result: Result, title: str, caption: str, unit: str, before: Floats, after: Floats
) -> Plot:
    grid = grid_of(result, result.aggregate)

    def chart(axes: Axes) -> None:
        before_and_after(axes, before, after, result.summary["protocol"])
        plotting.time_axis(axes, grid)
        plotting.heading(axes, unit)

    if (slots := plotting.slots_per_step(grid.slots)) > 1:
        caption += f" A step is the mean of {slots:,} slots, and the band is their range."
    return Plot(title, caption, chart)
