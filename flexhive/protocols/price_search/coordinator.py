"""Stochastic approximation on the simulator's peaks: Samadi (2015), algorithm 4.1."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet
from flexhive.protocols.price_search.messages import Probe, Simulate
from flexhive.scenario import draws
from flexhive.scenario.billing import Blocks

_FINAL_SAMPLES = 10  # finalists are measured on so many times the days
_MEMORY = 0.9  # what is kept of earlier iterations' observations, whose tariffs were different
_LEAST_WEIGHT = 0.1  # a weight below 0 would make the upper block the cheaper
_STABILITY = 10  # the constant A of equation 4.12 is the iterations over this


def finite_differences(point: Floats, size: float, iteration: int) -> Probe:
    """Up and down by turns, as a maximum's slope differs by side, but never out of the cube."""
    nudge = np.full(len(point), size * (-1) ** iteration)
    return Probe(point, np.where(np.abs(point + nudge - 0.5) > 0.5, -nudge, nudge), separately=True)


def simultaneous_perturbation(point: Floats, size: float, iteration: int) -> Probe:
    keys = draws.numbered_keys(draws.named_keys(iteration, ["/nudge"]), 0, len(point))[0]
    return Probe(point, np.where(draws.uniform(keys, "sign") < 0.5, -size, size))


@dataclass(frozen=True)
class Gains:
    """Equation 4.12, in shares of each element's range."""

    iterations: int
    step: float  # the most that an element moves in the first iteration
    nudge: float  # c
    step_decay: float = 0.602  # α
    nudge_decay: float = 0.101  # γ


@dataclass(frozen=True)
class Iterate:
    point: Floats
    value: float
    measurements: int
    moved_to: Floats


def descend(
    measure: Callable[[Probe], Floats],
    probe_at: Callable[[Floats, float, int], Probe],
    point: Floats,
    gains: Gains,
) -> Iterator[Iterate]:
    """Gradients are divided by their mean size so far, so the objective needs no scale."""
    steady, summed_sizes = 1 + gains.iterations / _STABILITY, 0.0  # 1 + A
    for done in range(gains.iterations):
        probe = probe_at(point, gains.nudge / (done + 1) ** gains.nudge_decay, done)
        values = measure(probe)
        gradient = probe.gradient(values)
        summed_sizes += np.abs(gradient).max()
        reach = gains.step * (steady / (steady + done)) ** gains.step_decay
        move = reach * (done + 1) * gradient / (summed_sizes or 1)
        point = (point - move.clip(-gains.step, gains.step)).clip(0, 1)
        yield Iterate(probe.point, float(values[0]), len(values), point)


class PeakEstimator:
    """Has the homes simulate tariffs, and measures the peak of the mean home's load."""

    def __init__(self, fleet: Fleet, homes: float, periods: int, days: int, caution: float) -> None:
        self._fleet, self._caution = fleet, caution
        self._days_per_home = days / homes
        self._sample, self._products = 0, np.zeros((periods + 1, periods + 2))
        self.weights, self.days = np.ones(periods), 0

    def measure(self, probe: Probe) -> Floats:
        """On new stand-ins, which are the same for all the probe's tariffs. Then it learns."""
        self._sample += 1
        load_kw, products = self._ask(probe, self.weights, self._sample, 1)
        self._products = _MEMORY * self._products + products
        self.weights = fitted_weights(self._products, self._caution)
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


def fitted_weights(products: Floats, caution: float) -> Floats:
    """The weights of the cost to go, `θ = (ΦᵀΦ)⁻¹ ΦᵀV`: equation 4.27, from `[ΦᵀΦ | ΦᵀV]`.

    They are for all features but the last, which no decision can change.
    `caution` pulls them towards 1, in shares of their mean square. At 0 this is plain regression.
    """
    squares, moments = products[:, :-1], products[:, -1]
    pull = np.append(np.full(len(moments) - 1, caution * squares.diagonal()[:-1].mean()), 0)
    change = np.linalg.lstsq(squares + np.diag(pull), moments - squares.sum(axis=1))[0]
    return (1 + change[:-1]).clip(_LEAST_WEIGHT)


def first_tariff(cost: SupplyCost, expected_kw: Floats) -> Blocks:
    """The scenario's tariff. If that is nothing, the marginal cost, and failing that 1."""
    if cost.blocks.price.any() or cost.blocks.upper_price.any():
        return cost.blocks
    price = cost.marginal(expected_kw)
    return Blocks.of(None, price if price.any() else price + 1)
