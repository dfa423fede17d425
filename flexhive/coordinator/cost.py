"""What it costs to supply a total load."""

import numpy as np

from flexhive.arrays import Floats
from flexhive.scenario.public import PublicPart


class SupplyCost:
    """`Δ · Σ (price·P + quadratic·P² + fluctuation·(P − mean P)²)` for a total net load P."""

    def __init__(self, public: PublicPart) -> None:
        self.price = public.price
        self.quadratic = public.quadratic
        self.fluctuation = public.fluctuation
        self.slot_hours = public.grid.slot_hours

    def __call__(self, load_kw: Floats) -> float:
        swing_kw = load_kw - load_kw.mean()
        rates = (self.price + self.quadratic * load_kw) * load_kw + self.fluctuation * swing_kw**2
        return self.slot_hours * float(rates.sum())

    def marginal(self, load_kw: Floats) -> Floats:
        """The price of one more kWh in each slot."""
        swing_kw = load_kw - load_kw.mean()
        return self.price + 2 * self.quadratic * load_kw + 2 * self.fluctuation * swing_kw

    def curvature(self) -> Floats:
        """How fast each slot's marginal price rises with its own load, per kW."""
        return 2 * self.quadratic + 2 * self.fluctuation * (1 - 1 / len(self.price))

    def tangent(self, at_kw: Floats, load_kw: Floats) -> float:
        """The cost of a load as the tangent at another sees it, which is never too high."""
        return self(at_kw) + self.slot_hours * float(
            (self.marginal(at_kw) * (load_kw - at_kw)).sum()
        )

    def supply_kw(self, load_kw: Floats, price: Floats, stiffness: Floats) -> Floats:
        """The supply S at which `marginal(S) = price + stiffness · (load − S)`."""
        diagonal = 2 * self.quadratic + 2 * self.fluctuation + stiffness
        free_kw = (price - self.price + stiffness * load_kw) / diagonal
        # Fluctuation ties the slots together through their mean alone, so solve for that first.
        mean_kw = free_kw.mean() / np.mean((2 * self.quadratic + stiffness) / diagonal)
        return free_kw + 2 * self.fluctuation * mean_kw / diagonal

    def turnover(self, load_kw: Floats) -> float:
        """The size of the money at stake in a load, whatever its signs."""
        return self.slot_hours * float(np.abs(self.marginal(load_kw) * load_kw).sum())
