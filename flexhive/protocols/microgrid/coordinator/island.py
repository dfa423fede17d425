"""How a microgrid meets a load: renewables, a generator, and perhaps the grid."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse

from flexhive.arrays import Floats
from flexhive.coordinator.limits import Limits, at_limits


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


@dataclass(frozen=True)
class PlanningHorizon:
    """The slots that a plan covers: what loads by feeder cost in them, and their limits."""

    first: int
    slot_hours: float
    fixed_kw: Floats
    island: Island
    limits: Limits
    ramps_kw: tuple[float, float]  # the least and the most change of the total from slot to slot
    before_kw: float | None  # the total in the slot before

    def costs(self, load_kw: Floats) -> Floats:
        totals_kw = load_kw.sum(axis=0), self.fixed_kw.sum(axis=0)
        return self.slot_hours * self.island.cost_per_hour(*totals_kw)

    def rules(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """A matrix on the flat loads, and its bounds: equations 3.2, 3.5 and 3.6."""
        feeders, slots = self.fixed_kw.shape
        limited = sparse.kron(at_limits(np.eye(feeders)), sparse.eye_array(slots), "csr")
        changes = (sparse.eye_array(slots) - sparse.eye_array(slots, k=-1)) @ limited[:slots]
        ramps_kw = np.repeat([self.ramps_kw], slots, axis=0)
        ramps_kw[0] = (-np.inf, np.inf) if self.before_kw is None else ramps_kw[0] + self.before_kw
        lowest_kw = np.append(self.limits.lowest_kw, ramps_kw[:, 0])
        highest_kw = np.append(self.limits.highest_kw, ramps_kw[:, 1])
        kept = np.flatnonzero(np.isfinite(lowest_kw) | np.isfinite(highest_kw))
        return sparse.vstack((limited, changes), "csr")[kept], lowest_kw[kept], highest_kw[kept]

    def excess_kw(self, load_kw: Floats) -> Floats:
        """By how much loads break each rule."""
        matrix, lowest_kw, highest_kw = self.rules()
        bounded_kw = matrix @ load_kw.ravel()
        return np.abs(bounded_kw - bounded_kw.clip(lowest_kw, highest_kw))
