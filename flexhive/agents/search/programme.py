"""A small mixed-integer programme with convex costs, as it is written down."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

Sum = dict[int, float]  # the factor of each variable
CostAndSlope = Callable[[float], tuple[float, float]]


@dataclass(frozen=True)
class Curve:
    """A convex cost of a variable. Another, `height`, stands for it, held up by tangents."""

    variable: int
    height: int
    cost_and_slope: CostAndSlope

    def tangent(self, place: float) -> tuple[float, Sum]:
        """A sum, and the least that it may be."""
        cost, slope = self.cost_and_slope(place)
        return cost - slope * place, {self.height: 1.0, self.variable: -slope}


class Programme:
    """It is built from plain numbers: at a home's size, that is quicker than arrays."""

    def __init__(self) -> None:
        self.lows: list[float] = []
        self.highs: list[float] = []
        self.costs: list[float] = []
        self.rules: list[tuple[float, Sum, float]] = []
        self.curves: list[Curve] = []
        self.binaries: list[int] = []
        # A binary, the variable that it allows at 1, the one at 0, and what breaking that gains.
        self.switches: list[tuple[int, int, int, float]] = []

    def variable(self, low: float, high: float, cost: float = 0.0) -> int:
        self.lows.append(low)
        self.highs.append(high)
        self.costs.append(cost)
        return len(self.costs) - 1

    def rule(self, low: float, terms: Sum, high: float) -> None:
        self.rules.append((low, terms, high))

    def at_most(self, terms: Sum, high: float) -> None:
        self.rule(-math.inf, terms, high)

    def either(self, one: int, other: int, stake: float) -> int:
        """Only one of two variables may be above zero. Returns the binary that allows the first.

        With no stake, the rule only tightens the relaxation, and need not hold in a solution.
        """
        switch = self.variable(0, 1)
        self.at_most({one: 1, switch: -self.highs[one]}, 0)
        self.at_most({other: 1, switch: self.highs[other]}, self.highs[other])
        if stake:
            self.switches.append((switch, one, other, stake))
        return switch

    def curve(
        self,
        variable: int,
        cost_and_slope: CostAndSlope,
        first_tangents: Iterable[float],
    ) -> None:
        curve = Curve(variable, self.variable(-math.inf, math.inf, 1.0), cost_and_slope)
        self.curves.append(curve)
        for place in first_tangents:
            self.rule(*curve.tangent(place), math.inf)
