"""Sharing ADMM with each device as a block, which proves its own gap. See docs/protocols.md."""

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
from flexhive.protocols.admm.least_cost import LeastCost
from flexhive.protocols.admm.least_overload import least_overload
from flexhive.protocols.admm.messages import Announce, respond
from flexhive.protocols.base import OnOffOptions, Options, Protocol, Questions
from flexhive.protocols.messages import AskRegret, Gain
from flexhive.protocols.opening import AskOpening, Opening, ask_opening

_MOST_SETTLING_ROUNDS = 40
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
    questions: ClassVar[Questions] = (AskOpening, Announce, AskRegret)
    options_type: ClassVar[type[Options]] = OnOffOptions
    proves_gap = True
    takes_appliances = True
    unfit_for = frozenset({"depreciation"})

    @classmethod
    def variant(cls, options: Options) -> type["Admm"]:
        from flexhive.protocols.onoff.admm import OnOffAdmm  # it extends this class

        return OnOffAdmm if isinstance(options, OnOffOptions) and options.on_off else cls

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        opening = ask_opening(fleet, cost)
        load_kw, range_kw, yardstick = opening.load_kw, opening.range_kw, opening.yardstick(cost)
        yield opening.first_round(cost)

        ask, aim = fleet.total_by_feeder, (yardstick, self.options.tolerance)
        search = LeastCost(fleet, cost, Market(cost, load_kw, range_kw), load_kw, *aim)
        if (yield from self._least_cost(fleet, search, may_yield=True)):
            stage = least_overload(ask, cost, search.load_kw, range_kw, self.options)
            load_kw, limits = yield from stage
            widened = replace(cost, limits=limits)
            search = LeastCost(fleet, widened, Market(widened, load_kw, range_kw), load_kw, *aim)
            yield from self._least_cost(fleet, search, settles=cost.limits.hold(load_kw))

    def _least_cost(
        self, fleet: Fleet, search: LeastCost, may_yield: bool = False, settles: bool = True
    ) -> Generator[Round, None, bool]:
        cost, history, settling_rounds = search.cost, congestion.PriceHistory(search.cost), 0
        for number in count(2):
            round_ = search.announce(fleet.total_by_feeder)
            if cost.limits.any():
                quote, load_kw = search.quote, search.load_kw
                is_settled = history.have_settled(quote, load_kw)
                may_settle = (
                    settles
                    and not search.restarts.count
                    and settling_rounds < _MOST_SETTLING_ROUNDS
                    and number < self.options.max_rounds // 2
                )
                binding = congestion.where_binding(cost, quote.congestion, load_kw)
                figures = {
                    congestion.PRICES_SETTLED: is_settled,
                    "settling_rounds": settling_rounds,
                }
                round_ = replace(
                    round_,
                    congestion=binding,
                    figures=figures,
                    settling=may_settle and not is_settled,
                )
                settling_rounds += bool(settling_rounds or search.is_proved)
                if (
                    is_settled
                    and may_settle
                    and search.is_proved
                    and binding.any()
                    and fleet.heard_all()
                ):
                    yield replace(round_, settling=True)
                    prices = congestion.discounted(cost, quote).prices(cost)
                    regret = fleet.total_by_feeder([AskRegret(p) for p in prices]).amount.sum()
                    unique = congestion.are_unique(
                        cost, quote, load_kw, regret - search.reply.regret.sum()
                    )
                    round_ = replace(
                        round_,
                        figures={
                            congestion.PRICES_SETTLED: unique,
                            "settling_rounds": settling_rounds,
                        },
                    )
            if search.is_stuck:
                yield replace(round_, note=STUCK, figures=round_.figures | {"settled": True})
                return False
            yield round_
            if may_yield and search.is_out_of_reach:
                return True
            search.move_prices()
        return False

    def answer(self, homes: Households, question: Any) -> Any:
        if isinstance(question, AskOpening):
            return Opening.of(homes)
        if isinstance(question, AskRegret):
            return Gain(homes.regret(question.price))
        return respond(homes, question)
