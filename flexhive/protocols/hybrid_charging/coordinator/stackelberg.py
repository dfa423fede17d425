"""A park's price for cars that decide for themselves: Wang (2016), section 6.4.

Amounts are all powers or all energies; prices are per kWh, and never negative.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexhive.arrays import Floats
from flexhive.protocols.hybrid_charging.messages import taken_at

_ROUNDING = 1e-11  # as a share of a cap
_PROBE = 1e-7  # the ε of algorithm 6.3, as a share of the largest demand
_MOST_STEPS = 200


@dataclass(frozen=True)
class Followers:
    """Each takes the x from 0 to `most` with the highest `value·x − slope·x²/2 − price·x`."""

    value: Floats  # β
    slope: Floats  # α
    most: Floats

    def demand(self, price: Floats | float) -> Floats:
        return taken_at(price, self.value, self.slope, self.most)

    @cached_property
    def curve(self) -> tuple[Floats, Floats]:
        """The corners of the total demand: prices that fall to 0, and the demand at each."""
        prices = np.concatenate((self.value, self.value - self.slope * self.most, [0.0])).clip(0)
        bends = np.concatenate((1 / self.slope, -1 / self.slope, [0.0]))
        order = np.argsort(-prices, kind="stable")
        rises = bends[order].cumsum()[:-1].clip(0) * -np.diff(prices[order])
        return prices[order], np.append(0.0, rises.cumsum())

    def price(self, cap: float) -> float:
        """The direct solution: the highest price at which they take the cap, or all they can."""
        prices, demands = self.curve
        cap = min(cap, demands[-1])
        if not (end := int(np.searchsorted(demands, cap * (1 - _ROUNDING)))):
            return float(prices[0])
        return float(np.interp(cap, demands[end - 1 : end + 1], prices[end - 1 : end + 1]))


@dataclass(frozen=True)
class Leader:
    """It pays `linear·x + quadratic·x²` for all that it sells, to either group."""

    linear: float
    quadratic: float
    delegated: float = 0.0  # what the cars that delegate take

    def gain(self, price: Floats | float, sold: Floats | float) -> Floats | float:
        """The part of equation 6.13 that depends on what is sold to the followers."""
        return (price - self.linear - self.quadratic * (2 * self.delegated + sold)) * sold

    def best_cap(self, followers: Followers) -> float:
        """The gain is a parabola between two corners of the demand, so try the top of each."""
        prices, demands = followers.curve
        piece = np.flatnonzero(np.diff(demands) > _ROUNDING * demands[-1])
        if not len(piece):
            return 0.0
        low, high = demands[piece], demands[piece + 1]
        fall = (prices[piece] - prices[piece + 1]) / (high - low)
        margin = prices[piece] + fall * low - self.linear - 2 * self.quadratic * self.delegated
        caps = (margin / (2 * (fall + self.quadratic))).clip(low, high)
        return float(caps[np.argmax(self.gain(prices[piece] - fall * (caps - low), caps))])

    def climb(self, followers: Followers) -> list[float]:
        """The caps of algorithm 6.3, which follows the gradient to a local best."""
        prices, demands = followers.curve
        if not (top := float(demands[-1])):
            return [0.0]

        def gain(cap: float) -> float:
            return float(self.gain(followers.price(cap), cap))

        caps, probe = [top / 2], _PROBE * top
        rate = top / (2 * (prices[0] + self.quadratic * top))  # exact for a straight demand
        for _ in range(_MOST_STEPS):
            here = gain(caps[-1])
            gradient = (here - gain(caps[-1] - probe)) / probe
            cap = min(max(caps[-1] + rate * gradient, probe), top)
            if abs(cap - caps[-1]) <= probe:
                break
            if gain(cap) > here:
                caps.append(cap)
            else:
                rate /= 2
        return caps if gain(caps[-1]) > 0 else [*caps, 0.0]
