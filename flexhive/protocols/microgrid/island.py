"""How a microgrid meets a load: renewables, a generator, and perhaps the grid."""

from dataclasses import dataclass, fields, replace

import numpy as np

from flexhive.arrays import Floats


@dataclass(frozen=True)
class Island:
    """Series by slot. Power that is left over, renewable or the homes' own, is spilled."""

    renewable_kw: Floats  # as much as may be counted on
    fuel_price: Floats
    fuel_quadratic: Floats
    grid_price: Floats
    grid_limit_kw: Floats

    def during(self, span: slice) -> "Island":
        return replace(self, **{f.name: getattr(self, f.name)[span] for f in fields(self)})

    def dispatch(self, load_kw: Floats, fixed_kw: Floats) -> tuple[Floats, Floats]:
        """The cheapest power from the generator and from the grid.

        Even at a negative price they give no more than the homes can take, which is their load
        with the surplus in `fixed_kw` spilled.
        """

        def generated_kw(price: Floats | float) -> Floats:
            margin, slope = price - self.fuel_price, 2 * self.fuel_quadratic
            return np.divide(margin, slope, np.where(margin > 0, np.inf, 0), where=slope > 0)

        wanted_kw = generated_kw(0.0).clip(0) + np.where(self.grid_price < 0, self.grid_limit_kw, 0)
        total_kw = wanted_kw.clip(load_kw - self.renewable_kw, load_kw + spillable_kw(fixed_kw))
        own_kw = generated_kw(self.grid_price).clip(total_kw - self.grid_limit_kw, total_kw).clip(0)
        return own_kw, (total_kw - own_kw).clip(0)

    def cost_per_hour(self, load_kw: Floats, fixed_kw: Floats) -> Floats:
        own_kw, bought_kw = self.dispatch(load_kw, fixed_kw)
        fuel = (self.fuel_price + self.fuel_quadratic * own_kw) * own_kw
        return fuel + self.grid_price * bought_kw


def spillable_kw(fixed_kw: Floats) -> Floats:
    return (-fixed_kw).clip(0)
