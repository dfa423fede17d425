"""Billing rules. Each turns the totals of a run into rates that any home can apply by itself."""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.scenario.billing import Billing


@dataclass(frozen=True)
class Rates:
    """Per kWh."""

    net: Floats
    discharged: float = 0.0
    excess: Floats | float = 0.0  # on top, for what a home draws above `mean_kw`
    mean_kw: Floats | float = 0.0

    def per_hour(self, load_kw: Floats) -> Floats:
        above = self.excess * (load_kw - self.mean_kw).clip(0) if np.any(self.excess) else 0
        return self.net * load_kw + above


def rates(billing: Billing, cost: SupplyCost, totals: Totals, congestion: Floats) -> Rates:
    load_kw, depreciation = totals.load_kw, cost.depreciation_of(totals.discharge_kw)
    discharged = _share(depreciation, totals.discharge_kw.sum() * cost.slot_hours)
    peak_rates = 0.0 if totals.peak_rates is None else totals.peak_rates
    if billing.rule == "marginal":
        return Rates(cost.marginal(load_kw) + congestion + peak_rates, discharged)
    if billing.rule == "blocks":
        blocks = cost.blocks
        return Rates(blocks.price, discharged, blocks.upper_price - blocks.price, blocks.block_kw)
    if billing.rule == "energy-share":  # Gao et al. 2014, equation 22
        flat = _share(cost(load_kw), load_kw.sum() * cost.slot_hours)
        return Rates(np.full(len(load_kw), flat), discharged)
    average = cost.price + cost.quadratic * load_kw + peak_rates
    # Tan et al. 2014, equation 11: slots above the mean pay for the fluctuation, by how far above.
    swing_kw = load_kw - load_kw.mean()
    above_kw = swing_kw.clip(0) * (load_kw != 0)
    owed = above_kw * _share(cost.fluctuation * (swing_kw**2).sum(), above_kw.sum())
    average = average + np.divide(owed, load_kw, out=0 * owed, where=owed > 0)
    if billing.rule == "fluctuation":
        return Rates(average, discharged)
    return Rates(average, discharged, (billing.penalty - 1) * average, load_kw / totals.homes)


def _share(whole: float, among: float) -> float:
    return whole / among if among else 0.0
