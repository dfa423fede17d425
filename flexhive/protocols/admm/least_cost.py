"""The coordinator's rounds towards the least cost within some limits."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.market import Market
from flexhive.coordinator.stopping import Round, Yardstick
from flexhive.protocols.admm.messages import Announce, Response
from flexhive.protocols.admm.restarts import Restarts

Ask: TypeAlias = Callable[[list[Announce]], Response]  # one round, by feeder

# The load meets its supply only in the end, so prices aim a margin inside the limits.
_MARGIN_COST = 0.45  # as a share of what the tolerance allows
_WIDEST_MARGIN = 4e-4  # as a share of the peak
# Finding its regret takes a home as long as its step. It is spared a round for each of these
# multiples of the tolerance that the gap is above.
_FAR_OFF = (2, 4, 8)
# Limits count as out of reach at a congestion price of so many times the highest price, or after
# so many rounds in a row above them.
_SOARING, _MOST_ROUNDS_OVER = 8, 100


class LeastCost:
    def __init__(
        self,
        fleet: Fleet,
        cost: SupplyCost,
        market: Market,
        load_kw: Floats,
        yardstick: Yardstick,
        tolerance: float,
    ) -> None:
        self.cost, self.market, self.load_kw, self.restarts = cost, market, load_kw, Restarts()
        self._fleet, self._yardstick, self._tolerance = fleet, yardstick, tolerance
        self._widest_margin_kw = _WIDEST_MARGIN * np.abs(load_kw).max()
        self._highest_price = np.abs(cost.marginal(load_kw.sum(axis=0))).max()
        self.bound = self._sure_bound = -np.inf  # the second from rounds in which all were heard
        self._rounds_to_proof = self._rounds_over = 0
        self.left_to_steps = np.inf

    def announce(self, ask: Ask) -> Round:
        """Homes step against the prices. The cost's tangent there, less their regret, is a bound."""
        cost, market, self.quote = self.cost, self.market, self.market.announced
        terms = market.penalty, self.restarts.one_in, True, self._rounds_to_proof <= 0
        reply = self.reply = ask([Announce(price, *terms) for price in market.prices()])
        self.load_kw, own_cost, self._proof = reply.load_kw, reply.own_cost.sum(), None
        if self._rounds_to_proof <= 0:
            self._proof = self.quote.bound(cost, self.load_kw) + own_cost - reply.regret.sum()
            self.bound = max(self._sure_bound, self._proof)
            self._sure_bound = self.bound if self._fleet.heard_all() else self._sure_bound
        self.held = cost.limits.hold(self.load_kw)
        self._rounds_over = 0 if self.held else self._rounds_over + 1
        self._rents = cost.slot_hours * np.abs(self.quote.congestion)
        repair = np.abs(self._rents * cost.limits.overload_kw(self.load_kw)).sum()
        self._value = cost(self.load_kw.sum(axis=0)) + own_cost + repair
        self.allowance = self._tolerance * self._yardstick.saving(self.bound)
        if self._proof is not None:
            self.left_to_steps = self._value - self._proof - reply.stuck_regret.sum()
        total_kw = self.load_kw.sum(axis=0)
        return Round(total_kw, own_cost, self._proof, None, self.held, self.quote.congestion)

    def move_prices(self) -> None:
        reply, missing, regret = self.reply, self._value - self.bound, None
        if self._proof is not None:
            stuck = reply.stuck_regret.sum()
            self.restarts.plan(missing, stuck, self.left_to_steps, self.allowance)
            # Once only the limits are unmet, attend to them alone.
            to_steps = self.left_to_steps if self.restarts.are_spent else missing
            regret = (
                0.0 if to_steps < self.allowance and not self.held else reply.regret.sum() - stuck
            )
            far_off = sum(missing > self.allowance * factor for factor in _FAR_OFF)
            self._rounds_to_proof = 1 + far_off * (stuck < 0.1 * self.allowance)
        self._rounds_to_proof -= 1
        margin_kw = _MARGIN_COST * self.allowance / (self._rents.sum() or np.inf)
        margin_kw = min(margin_kw, self._widest_margin_kw)
        self.market.update(self.load_kw, regret, margin_kw, reply.moved_range_kw)

    @property
    def is_proved(self) -> bool:
        return self.held and self._value - self.bound <= self.allowance

    @property
    def is_stuck(self) -> bool:
        """Short of a proof, with nothing more to try."""
        is_still = self.restarts.are_spent and self.left_to_steps <= self.allowance
        return is_still and self.held and not self.is_proved

    @property
    def is_out_of_reach(self) -> bool:
        soars = np.abs(self.quote.congestion).max() >= _SOARING * self._highest_price
        return not self.held and (soars or self._rounds_over >= _MOST_ROUNDS_OVER)
