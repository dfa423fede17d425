"""ADMM with on/off appliances. See docs/protocols.md.

Each appliance steps a mixture of its runs, and holds one run drawn from it. Once the mixtures are
near their optimum, appliances commit to their runs in stages while all else plans around them.
Last, a few homes at a time move theirs wherever that lowers the overload or the cost.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.clearing import Quote
from flexhive.coordinator.congestion import PRICES_SETTLED, room_kw, where_binding
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.limits import Limits, at_limits
from flexhive.coordinator.market import Market
from flexhive.coordinator.stopping import GapScale, Round
from flexhive.kit.on_off.commitment import Commit
from flexhive.kit.on_off.ending import as_last
from flexhive.kit.on_off.searching import Search, Searched
from flexhive.kit.opening import ask_opening
from flexhive.kit.protocol import Options
from flexhive.protocols.admm.coordinator.least_overload import least_overload
from flexhive.protocols.admm.coordinator.steps import PriceSteps
from flexhive.protocols.admm.messages import Announce, Mix, Response, Switch, Switched

_LOOSE_ROUNDS = 10  # that may be late or rounded; after them, such errors would outweigh the rest
_RELAXED_GAP = (0.3, 0.6)  # of the tolerance: without limits, and with the margin inside them
_MOST_RELAXED_ROUNDS = 300
_STAYING_FREE = 0.4  # the share of the free appliances, at each stage
_ROUNDS_PER_STAGE = 5
_MOST_REPLANNING_ROUNDS = 40
_MOST_SETTLINGS = 4
_PUSHES_KW = (1, 2, 4, 1, 2, 4)
_PATIENCE = 12  # rounds of switching without a gain
_ROOM_APPLIANCES = 2  # a limit with room for more of them than this has no price


def coordinate(fleet: Fleet, cost: SupplyCost, options: Options) -> Iterator[Round]:
    opening = ask_opening(fleet, cost)
    load_kw, range_kw, gap_scale = opening.load_kw, opening.range_kw, opening.yardstick(cost)
    yield opening.first_round(cost)

    held = _Held(fleet, cost, gap_scale, options.tolerance, load_kw, opening.own_cost.sum())
    can_hold = True  # as far as mixtures tell
    if not cost.limits.hold(load_kw):
        stage = least_overload(held.mix, cost, load_kw, range_kw, options)
        load_kw, spare_kw = yield from held.in_place_of(stage)
        limits = cost.limits.widened(load_kw, spare_kw)
        can_hold = cost.limits.hold(load_kw)
        cost = held.cost = replace(cost, limits=limits)
    market = Market(cost, load_kw, range_kw)
    if not market.penalty:  # no home's cost depends on another's
        held.search(market.announced)
        yield as_last(held.round(), held.total_cost(), gap_scale, options.tolerance)
        return
    yield from _step_until_near(held, market, _MOST_RELAXED_ROUNDS)
    while held.free_share:
        held.free_share *= _STAYING_FREE
        left = fleet.total_by_feeder([Commit(held.free_share)] * len(cost.limits))
        held.free_share *= left.free_appliances.sum() > 0
        market.resize(left.range_kw)
        yield held.round()
        if held.free_share:
            yield from _step_until_near(held, market, _ROUNDS_PER_STAGE)
    yield from _try_cheapest(held)
    has_others = bool(left.range_kw.any())
    yield from _settle(held, market if has_others else None)
    # No single home can mend an overload that is left. Pushing more homes out of its slots
    # passes it on to slots where others may.
    for push_kw in _PUSHES_KW if can_hold else ():
        if cost.limits.hold(held.load_kw):
            break
        passed = np.sign(cost.limits.overload_kw(held.load_kw).round(6))
        lowest_kw = cost.limits.lowest_kw + push_kw * (passed < 0)
        pushed = Limits(lowest_kw, cost.limits.highest_kw - push_kw * (passed > 0))
        yield from _switch_until_settled(held, pushed)
        yield from _settle(held, market if has_others else None)
    last = replace(held.round(), lower_bound=held.bound)  # from the last round, or sure
    yield as_last(last, held.total_cost(), gap_scale, options.tolerance)


def _settle(held: "_Held", others: Market | None) -> Iterator[Round]:
    """Any other devices and the appliances in turn, until no appliance moves."""
    for _ in range(_MOST_SETTLINGS if others else 1):
        if others:
            yield from _step_until_near(held, others, _MOST_REPLANNING_ROUNDS)
        if not (yield from _switch_until_settled(held, held.cost.limits)):
            return


def _step_until_near(held: "_Held", market: Market, most_rounds: int) -> Iterator[Round]:
    """To the optimum of the devices that are free."""
    cost, fleet, bound = held.cost, held.fleet, -np.inf
    aim = held.gap_scale, held.tolerance
    steps = PriceSteps(fleet, cost, market, held.load_kw, *aim)
    allowed = _RELAXED_GAP[cost.limits.any()] * held.tolerance
    for number in count(1):
        mixed = steps.announce(held.mix)
        if mixed.lower_bound is not None:
            if held.free_share == 1:
                held.take_bound(mixed.lower_bound, market.announced)
            bound = max(bound, mixed.lower_bound) if held.exact or fleet.heard_all() else bound
        yield held.round()
        missing = cost(mixed.load_kw) + mixed.own_cost - bound
        near = missing <= allowed * held.gap_scale.saving(held.bound)
        if number >= most_rounds or (mixed.held and (near or steps.restarts.are_spent)):
            return
        steps.move_prices()


@dataclass
class _Held:
    """The on/off plans that the homes hold, by feeder, and the bound on all such plans."""

    fleet: Fleet
    cost: SupplyCost
    gap_scale: GapScale
    tolerance: float
    load_kw: Floats
    own_cost: float
    free_share: float = 1.0
    bound: float = -np.inf
    rounds: int = 0
    exact: bool = False  # whether rounds have to be by now
    _appliance_kw: float = 0.0  # the mean peak power, weighted by itself
    _untold: bool = False
    best_quote: Quote | None = None
    _sure_bound: float = -np.inf  # from rounds in which every home was heard

    def mix(self, announcements: list[Announce]) -> Response:
        self.rounds += 1
        self.exact = self.rounds > _LOOSE_ROUNDS or self.free_share < 1
        terms = self.free_share, self.exact
        reply = self.fleet.total_by_feeder([Mix(a, *terms) for a in announcements])
        self.load_kw, self.own_cost = reply.load_kw, reply.own_cost.sum()
        own_cost = reply.own_cost + reply.own_cost_shift
        if peaks_kw := reply.peaks_kw.sum():
            self._appliance_kw = reply.peaks_kw2.sum() / peaks_kw
        regrets = reply.regret, reply.stuck_regret
        return Response(reply.load_kw + reply.shift_kw, own_cost, *regrets, reply.moved_range_kw)

    def search(self, quote: Quote, on_trial: bool = False) -> None:
        prices = quote.prices(self.cost)
        reply = self.fleet.total_by_feeder([Search(price, on_trial) for price in prices])
        self._take_plans(reply, quote)

    def switch(
        self, limits: Limits, from_kw: Floats, undo: bool, moving_share: float, jointly: bool
    ) -> float:
        """Returns how many homes had better runs, as things stood at the loads `from_kw`."""
        cost, quote = self.cost, self.best_quote
        assert quote is not None
        self.rounds += 1
        slope = cost.marginal(total_kw := from_kw.sum(axis=0)), cost.slopes()
        if charge := cost.demand_charge:  # leaving the peak pays, and no move may make a new one
            slope = slope[0] + charge.marginal(total_kw, quote.peak_prices), slope[1]
            limits = limits.capped(charge.ceiling_kw(total_kw)) if limits.hold(from_kw) else limits
        ends_kw = np.stack((limits.lowest_kw, limits.highest_kw), axis=1)
        left_kw = ends_kw - at_limits(from_kw)[:, None]
        questions = []
        for feeder, price in enumerate(quote.prices(cost)):
            over = [limit for limit in sorted({0, feeder}) if np.isfinite(ends_kw[limit]).any()]
            faced = *slope, list(left_kw[over])
            questions.append(Switch(*faced, undo, moving_share, self.rounds, jointly, price))
        reply = self.fleet.total_by_feeder(questions)
        self._take_plans(reply, quote)
        return float(reply.gainers.sum())

    def _take_plans(self, reply: Switched | Searched, quote: Quote) -> None:
        self.load_kw, self.own_cost = reply.load_kw, reply.own_cost.sum()
        bound = quote.bound(self.cost, self.load_kw) + self.own_cost - reply.regret.sum()
        self.take_bound(bound, quote)

    def take_bound(self, bound: float, quote: Quote) -> None:
        self.bound = self._sure_bound
        if bound >= self._sure_bound:
            self.bound, self.best_quote, self._untold = bound, quote, True
            self._sure_bound = bound if self.fleet.heard_all() else self._sure_bound

    def total_cost(self) -> float:
        return self.cost(self.load_kw.sum(axis=0)) + self.own_cost

    def standing(self, limits: Limits) -> tuple[float, float]:
        """The less the better: the overload first, and then the cost."""
        overload_kw = np.abs(limits.overload_kw(self.load_kw))
        return float((overload_kw * (1 + overload_kw)).sum().round(5)), self.total_cost()

    def round(self) -> Round:
        within = self.cost.limits.hold(self.load_kw)
        # A bound that missed some homes is worth what its own round is, so it is told only once.
        proved, self._untold = self.bound if self._untold else self._sure_bound, False
        bound = proved if np.isfinite(proved) else None
        round_ = Round(self.load_kw.sum(axis=0), self.own_cost, bound, held=within)
        quote = self.best_quote  # later prices are those of ever fewer devices
        round_ = replace(round_, peak_prices=quote.peak_prices if quote else None)
        if not (quote and self.cost.limits.any()):
            return round_
        terms = self.cost, quote.congestion, self.load_kw
        nearly_full = room_kw(*terms) <= _ROOM_APPLIANCES * self._appliance_kw
        congestion = np.where(nearly_full, quote.congestion, where_binding(*terms))
        return replace(
            round_, congestion=congestion, figures={PRICES_SETTLED: not congestion.any()}
        )

    def in_place_of(self, rounds: Generator[Round, None, Any]) -> Generator[Round, None, Any]:
        """The same rounds and result, with the plans that are held for those that were mixed."""
        while True:
            try:
                mixed = next(rounds)
            except StopIteration as end:
                return end.value
            yield replace(mixed, load_kw=self.load_kw.sum(axis=0), own_cost=self.own_cost)


def _try_cheapest(held: _Held) -> Iterator[Round]:
    """One exact search, which tightens the bound. Its plans are taken only if they are better."""
    limits = held.cost.limits
    before, plans = held.standing(limits), (held.load_kw, held.own_cost)
    assert held.best_quote is not None
    held.search(held.best_quote, on_trial=True)
    are_better, found_kw = held.standing(limits) < before, held.load_kw
    held.load_kw, held.own_cost = plans
    yield held.round()
    if are_better:
        held.switch(limits, found_kw, undo=True, moving_share=0.0, jointly=False)
        yield held.round()


def _switch_until_settled(held: _Held, limits: Limits) -> Generator[Round, None, bool]:
    """Returns whether any move was kept.

    Homes that move in the same round can spoil each other's gain. Such a round is undone, and fewer
    move in the next.
    """
    best, best_kw, undo, jointly, kept = held.standing(limits), held.load_kw, False, False, False
    movers, gainers, idle = 1.0, 0.0, 0
    while idle < _PATIENCE or undo:
        share = min(movers / gainers, 1.0) if gainers and idle < _PATIENCE else 0.0
        gainers = held.switch(limits, best_kw, undo, share, jointly)
        yield held.round()
        now = held.standing(limits)
        undo, gained = bool(share) and now > best, bool(share) and now < best
        if not undo:
            best, best_kw = now, held.load_kw
        if jointly and not gainers:
            break
        movers = max(min(movers * (1.5 if gained else 0.5 if undo else 1), gainers), 1.0)
        idle, kept, jointly = 0 if gained else idle + 1, kept or gained, jointly or not gainers
    return kept
