"""The coordinator's handle on the simulator."""

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.fleet import Fleet
from flexhive.protocols.price_search.descent import Probe
from flexhive.protocols.price_search.messages import Simulate
from flexhive.protocols.price_search.options import SearchOptions
from flexhive.protocols.price_search.simulator.weights import fitted_weights

_FINAL_SAMPLES = 10  # finalists are measured on so many times the days
_MEMORY = 0.9  # what is kept of earlier iterations' observations, whose tariffs were different


class Bench:
    """It measures the peak of the mean home's load."""

    def __init__(self, fleet: Fleet, homes: float, periods: int, options: SearchOptions) -> None:
        self._fleet, self._options = fleet, options
        self._days_per_home = options.simulated_days / homes
        self._sample, self._products = 0, np.zeros((periods + 1, periods + 2))
        self.weights, self.days = np.ones(periods), 0

    def measure(self, probe: Probe) -> Floats:
        """On new stand-ins, which are the same for all the probe's tariffs. Then it learns."""
        self._sample += 1
        load_kw, products = self._ask(probe, self.weights, self._sample, 1)
        self._products = _MEMORY * self._products + products
        self.weights = fitted_weights(self._products, self._options.caution)
        return load_kw.max(axis=1)

    def final_load_kw(self, point: Floats) -> Floats:
        """With no weights. Real homes have none, and a tariff must not win by playing on them."""
        alone, even = Probe(point, point[:0]), np.ones(len(self.weights))
        return self._ask(alone, even, 0, _FINAL_SAMPLES)[0][0]

    def _ask(
        self, probe: Probe, weights: Floats, sample: int, samples: int
    ) -> tuple[Floats, Floats]:
        reply = self._fleet.total(Simulate(probe, weights, sample, samples * self._days_per_home))
        load_kw, products = np.split(reply.sums / max(reply.count, 1), [-self._products.size])
        self.days += round(reply.count) * (tariffs := len(probe.points()))
        return load_kw.reshape(tariffs, -1), products.reshape(self._products.shape)
