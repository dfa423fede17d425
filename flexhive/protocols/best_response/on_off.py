"""Best responses with on/off appliances, which move in passes of their own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from flexhive.agents.households import Households
from flexhive.agents.on_off import load_appliance_solvers, switch
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Question
from flexhive.coordinator.stopping import Round
from flexhive.kit.on_off.commitment import Commit, Committed
from flexhive.kit.on_off.ending import as_last
from flexhive.kit.on_off.searching import Search, search
from flexhive.kit.opening import AskOpening, ask_opening
from flexhive.protocols.best_response import BestResponse, Standing, Turn

_STILL = 1e-3  # of what the tolerance allows: a pass that saves less has settled


@dataclass(frozen=True)
class SwitchTurn(Question[None]):
    price: Floats
    curvature: Floats
    levelling: float
    load_kw: Floats
    jointly: bool
    alone: bool  # no home has other devices, so no pass for those follows
    moved: bool  # whether any appliance has, in this pass


@dataclass(frozen=True)
class Prove(Turn):
    """Asks where homes stand, with the exact search that the rounds before it spare them."""


class OnOffBestResponse(BestResponse):
    questions = (AskOpening, Turn, SwitchTurn, Commit, Search, Prove)
    passes_on = (Turn, SwitchTurn)

    def warm_up(self) -> None:
        super().warm_up()
        load_appliance_solvers(mixing=False)

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        opening = ask_opening(fleet, cost)
        yield opening.first_round(cost)
        yardstick, tolerance = opening.yardstick(cost), self.options.tolerance
        if not (cost.slopes().any() or cost.depreciation):  # no home's cost depends on another's
            best = fleet.total(Search(cost.price))
            least = cost(best.load_kw) + best.own_cost
            round_ = Round(best.load_kw, best.own_cost, least - best.regret)
            yield as_last(round_, least, yardstick, tolerance)
            return
        has_others = fleet.total(Commit(free_share=0.0)).range_kw.any()
        load_kw, jointly = opening.load_kw.sum(axis=0), False
        turn = Turn.of(cost, load_kw, 0 * load_kw)
        last_cost, bound = yardstick.baseline_cost, -float("inf")
        while True:
            terms = turn.price, turn.curvature, turn.levelling, turn.load_kw
            passed = fleet.take_turns(SwitchTurn(*terms, jointly, not has_others, moved=False))
            turn = replace(turn, load_kw=passed.load_kw)
            turn = fleet.take_turns(turn) if has_others else turn
            round_ = self._where_homes_stand(fleet, cost, turn)
            assert round_.lower_bound is not None
            now_cost, bound = cost(turn.load_kw) + round_.own_cost, max(bound, round_.lower_bound)
            saved, last_cost = last_cost - now_cost, now_cost
            settled = not passed.moved and saved <= _STILL * tolerance * yardstick.saving(bound)
            if settled and jointly:
                proof = self._where_homes_stand(fleet, cost, Prove(**vars(turn))).lower_bound
                assert proof is not None
                bound = max(bound, proof)
                yield as_last(replace(round_, lower_bound=bound), now_cost, yardstick, tolerance)
                return
            yield round_
            jointly |= settled  # which is slower, so only once single moves gain no more

    def take_turn(self, homes: Households, turn: Any) -> Any:
        if not isinstance(turn, SwitchTurn):
            return super().take_turn(homes, turn)
        total_kw = turn.load_kw.copy()
        running = turn.levelling, total_kw
        moved = switch(homes, turn.price, turn.curvature, jointly=turn.jointly, in_turn=running)
        if turn.alone:  # nothing moves, but meters find the surcharges that the bound needs
            homes.step(turn.price, penalty=1.0)
        return replace(turn, load_kw=total_kw, moved=turn.moved or bool(moved.any()))

    def answer(self, homes: Households, question: Any) -> Any:
        if isinstance(question, Commit):
            return Committed.of(homes, question.free_share)
        if isinstance(question, Search):
            return search(homes, question)
        if type(question) is Turn:
            slope = question.slope(anticipating=False, at_totals=True)
            regret = homes.regret(slope.price, extra_wear=slope.wear, search=False)
            return Standing(homes.discharge_kw(), homes.own_cost(), regret)
        return super().answer(homes, question)
