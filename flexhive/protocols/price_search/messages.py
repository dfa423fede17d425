"""What a search asks of the homes before their day begins."""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.coordinator.fleet import Question, Scalar
from flexhive.protocols.price_search.statistics import kind_count, statistics_length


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


@dataclass(frozen=True)
class Counted:
    count: Scalar  # of the homes, or of the stand-ins that a home played
    sums: Floats


@dataclass(frozen=True)
class CountKinds(Question[Counted]):
    def series_length(self, slots: int) -> int:
        return kind_count(slots)


@dataclass(frozen=True)
class TakeCensus(Question[Counted]):
    kinds: Ints

    def series_length(self, slots: int) -> int:
        return statistics_length(len(self.kinds), slots)


@dataclass(frozen=True)
class SetUpSimulator(Question[Counted]):
    """Homes keep it. The reply is empty."""

    kinds: Ints
    mean_census: Floats
    lowest: Floats
    highest: Floats

    def series_length(self, slots: int) -> int:
        return 1


@dataclass(frozen=True)
class Simulate(Question[Counted]):
    """The reply has the stand-ins' load under each of the probe's tariffs, then `[ΦᵀΦ | ΦᵀV]`."""

    probe: Probe
    weights: Floats
    sample: int  # the same number gives the same stand-ins
    days_per_home: float

    def products_shape(self) -> tuple[int, int]:
        return len(self.weights) + 1, len(self.weights) + 2

    def series_length(self, slots: int) -> int:
        return len(self.probe.points()) * slots + int(np.prod(self.products_shape()))
