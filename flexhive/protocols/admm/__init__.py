"""Sharing ADMM with each device as a block, which proves its own gap. See docs/protocols.md."""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import count
from typing import Any, ClassVar

from flexhive.agents.households import Households
from flexhive.coordinator import congestion
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.market import Market
from flexhive.coordinator.stopping import Round
from flexhive.kit.messages import AskRegret, Gain
from flexhive.kit.opening import AskOpening, Opening, ask_opening
from flexhive.kit.protocol import OnOffOptions, Options, Protocol, Questions
from flexhive.protocols.admm.fallback import Fallback
from flexhive.protocols.admm.least_cost import LeastCost
from flexhive.protocols.admm.least_overload import least_overload
from flexhive.protocols.admm.messages import Announce, FallBack, fall_back, respond

_SETTLING_ROUNDS = 40  # are allowed, or as many as the proof took
STUCK = (
    "the plans have settled short of the tolerance. Some homes' problems are not convex, so even "
    "the best schedule may lie above the bound, the more so with few homes"
)


class Admm(Protocol[Options]):
    name = "admm"
    summary = "Homes step against an announced price until the total is proved near the optimum."
    discloses = (
        "each feeder's sums of load, power range, wear and export fees, of the range that has just "
        "moved, and of what homes could still save at the price"
    )
    questions: ClassVar[Questions] = (AskOpening, Announce, AskRegret, FallBack)
    options_type: ClassVar[type[Options]] = OnOffOptions
    proves_gap = True
    takes_appliances = True
    unfit_for = frozenset({"depreciation"})

    @classmethod
    def variant(cls, options: Options) -> type["Admm"]:
        from flexhive.protocols.admm.on_off import OnOffAdmm  # it extends this class

        return OnOffAdmm if isinstance(options, OnOffOptions) and options.on_off else cls

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        opening = ask_opening(fleet, cost)
        load_kw, range_kw, yardstick = opening.load_kw, opening.range_kw, opening.yardstick(cost)
        yield opening.first_round(cost)

        aim = yardstick, self.options.tolerance
        search = LeastCost(fleet, cost, Market(cost, load_kw, range_kw), load_kw, *aim)
        if (yield from self._least_cost(fleet, search, Fallback(fleet, cost), may_leave=True)):
            return

        start = search.load_kw, range_kw, self.options
        load_kw, room_kw = yield from least_overload(fleet.total_by_feeder, cost, *start)
        is_held = cost.limits.hold(load_kw)
        cost = replace(cost, limits=cost.limits.widened(load_kw, room_kw))
        room_kw = math.inf if is_held else room_kw
        search = LeastCost(fleet, cost, Market(cost, load_kw, range_kw), load_kw, *aim, room_kw)
        fallback = Fallback(fleet, cost, is_due=is_held)
        yield from self._least_cost(fleet, search, fallback, may_leave=False, settles=is_held)

    def _least_cost(
        self,
        fleet: Fleet,
        search: LeastCost,
        fallback: Fallback,
        may_leave: bool,
        settles: bool = True,
    ) -> Generator[Round, None, bool]:
        """Until the caller has its proof. Returns False if it leaves limits that it cannot hold."""
        cost, restarts, rounds = search.cost, search.restarts, count(2)
        settling = congestion.Settling(cost)
        while not search.is_stuck:
            round_ = search.announce(fleet.total_by_feeder, fallback.is_due)
            fallback.consider(round_, restarts.homes_are_stuck)
            # Settling may lose the proof for a while, so it leaves rounds to win that back.
            number = next(rounds)
            settles &= settling.rounds < max(_SETTLING_ROUNDS, number - settling.rounds)
            settles &= 2 * number < self.options.max_rounds
            is_settling = settles and not restarts.homes_are_stuck
            if cost.limits.any():
                settling.observe(search.quote, search.load_kw, search.margin_kw, search.is_proved)
                round_ = yield from _with_prices_judged(
                    fleet, search, settling, round_, is_settling
                )
            yield round_
            may_leave &= not fallback.exists
            if may_leave and search.is_out_of_reach:
                return False
            search.move_prices(*(settling.margin_share, settling.is_slack) if is_settling else ())
            if restarts.are_overdue and not (search.held or fallback.exists or may_leave):
                restarts.resume()  # there are no plans to end on
        if may_leave and not round_.held:
            return False
        yield replace(fallback.best(round_), note=STUCK, figures={"settled": True})
        return True

    def answer(self, homes: Households, question: Any) -> Any:
        if isinstance(question, AskOpening):
            return Opening.of(homes)
        if isinstance(question, AskRegret):
            return Gain(homes.regret(question.price))
        return fall_back(homes) if isinstance(question, FallBack) else respond(homes, question)


def _with_prices_judged(
    fleet: Fleet, search: LeastCost, settling: congestion.Settling, round_: Round, settles: bool
) -> Generator[Round, None, Round]:
    """The round as it is to be billed. After the last, one more asks whether lower prices fit."""
    cost, load_kw = search.cost, search.load_kw
    quote = search.quote if settling.is_done else search.best_quote
    binding = congestion.where_binding(cost, quote.congestion, load_kw)
    round_ = replace(round_, congestion=binding)
    is_settled = settling.is_done and not (search.restarts.homes_are_stuck and binding.any())
    checks = bool(
        settles and is_settled and search.is_proved and binding.any() and fleet.heard_all()
    )
    if checks:
        yield replace(round_, settling=True)
        prices = congestion.discounted(cost, quote).prices(cost)
        regret = fleet.total_by_feeder([AskRegret(price) for price in prices]).amount.sum()
        is_settled = congestion.are_unique(cost, quote, load_kw, regret - search.regrets.whole)
    figures = {congestion.PRICES_SETTLED: is_settled, "settling_rounds": settling.rounds + checks}
    return replace(round_, figures=figures, settling=settles and not settling.is_done)
