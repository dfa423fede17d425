"""The followers' equilibrium as a variational inequality: Wang (2016), algorithm 6.1."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from flexhive.arrays import Floats
from flexhive.protocols.hybrid_charging.coordinator.stackelberg import Followers

_GAMMA, _SIGMA, _THETA = 0.5, 0.3, 4.0  # a step's shrinking, the descent asked of it, its regrowth
_TAKES_PART = 100  # a car that takes more than so many tolerances bounds the price
_TOLERANCE = 1e-7  # of a step, as a share of the largest demand
_MOST_ITERATIONS = 5000
_MOST_DOUBLINGS = 60


@dataclass(frozen=True)
class Equilibrium:
    amounts: Floats
    price: float
    iterations: int
    settled: bool


def solve(followers: Followers, cap: float) -> Equilibrium:
    """The equilibrium at a price of 0, and then the highest price that keeps it (equation 6.32)."""
    # In units of the mean slope, so that the algorithm's longest step, 1, suits any currency.
    value, slope = (each / followers.slope.mean() for each in (followers.value, followers.slope))
    most = followers.demand(0.0)
    tolerance = _TOLERANCE * most.max()

    def project(point: Floats) -> Floats:
        shifted = Followers(point, np.ones(len(point)), most)
        return shifted.demand(shifted.price(cap))

    def project_beyond(point: Floats, normal: Floats, through: Floats) -> Floats:
        """Onto the feasible part of the half-space `normal·(x − through) ≤ 0`."""

        def excess(weight: float) -> float:
            return float((normal * (project(point - weight * normal) - through)).sum())

        if excess(0.0) <= 0:
            return through
        for weight in 2.0 ** np.arange(_MOST_DOUBLINGS):
            if excess(weight) <= 0:
                root = brentq(excess, 0, weight, xtol=1e-15, rtol=1e-4, disp=False)
                return project(point - root * normal)
        return through  # it lies in that set too, which rounding has hidden

    point, eta, iterations = np.zeros(len(most)), 1.0, 0
    while True:
        mu = min(_THETA * eta, 1.0)
        nearest = project(point - mu * (slope * point - value))
        residual, eta = point - nearest, mu
        settled = bool(np.abs(residual).max() <= mu * tolerance)
        if settled or iterations == _MOST_ITERATIONS:
            break
        # Equation 6.25. As the projection gives F(x)·r ≥ |r|²/μ and F is linear, this test
        # implies it, and unlike F(z)·r it does not drown in rounding near the solution.
        while eta * mu * (slope * residual**2).sum() > (1 - _SIGMA) * (residual**2).sum():
            eta *= _GAMMA
        trial = point - eta * residual
        point, iterations = project_beyond(point, slope * trial - value, trial), iterations + 1
    margins = (followers.value - followers.slope * nearest)[nearest > _TAKES_PART * tolerance]
    price = margins.min(initial=followers.value.max())
    return Equilibrium(nearest, max(float(price), 0.0), iterations, settled)
