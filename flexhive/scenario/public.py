"""The public part of a scenario: all that the coordinator is told."""

from dataclasses import dataclass

from flexhive.arrays import Floats
from flexhive.scenario.timegrid import TimeGrid


@dataclass(frozen=True)
class PublicPart:
    grid: TimeGrid
    price: Floats
    quadratic: Floats
    fluctuation: float
