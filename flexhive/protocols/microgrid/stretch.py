"""Some slots of a microgrid: what loads cost in them, and the limits on those loads."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexhive.arrays import Floats
from flexhive.coordinator.limits import Limits, at_limits
from flexhive.protocols.microgrid.island import Island


@dataclass(frozen=True)
class Stretch:
    """Loads are by feeder, as in `coordinator.limits`."""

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
