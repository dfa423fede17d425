"""Stochastic approximation within the unit cube: Samadi (2015), algorithm 4.1."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats
from flexhive.scenario import draws


@dataclass(frozen=True)
class Probe:
    """A point, and the points around it at which to measure."""

    point: Floats
    nudge: Floats  # on each element; empty to measure the point alone
    separately: bool = False  # one element at a time, or else all at once in both directions

    def points(self) -> Floats:
        """The point itself comes first."""
        if not len(self.nudge):
            return self.point[None]
        nudges = np.diag(self.nudge) if self.separately else np.array([self.nudge, -self.nudge])
        return np.vstack((self.point, self.point + nudges)).clip(0, 1)

    def gradient(self, values: Floats) -> Floats:
        """From the values at its `points`: equations 4.11 and 4.13."""
        if self.separately:
            return (values[1:] - values[0]) / self.nudge
        _, forth, back = self.points()
        return (values[1] - values[2]) / (forth - back)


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
    steady, summed_sizes = 1 + gains.iterations / 10, 0.0  # 1 + A
    for done in range(gains.iterations):
        probe = probe_at(point, gains.nudge / (done + 1) ** gains.nudge_decay, done)
        values = measure(probe)
        gradient = probe.gradient(values)
        summed_sizes += np.abs(gradient).max()
        reach = gains.step * (steady / (steady + done)) ** gains.step_decay
        move = reach * (done + 1) * gradient / (summed_sizes or 1)
        point = (point - move.clip(-gains.step, gains.step)).clip(0, 1)
        yield Iterate(probe.point, float(values[0]), len(values), point)
