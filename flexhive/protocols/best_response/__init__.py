"""Games in which a running total passes from home to home, and each plays its best response."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

from flexhive.agents.households import Households
from flexhive.agents.whole_home import gain_alone, load_whole_home, respond
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.stopping import Round
from flexhive.kit.local_optima import Restart, Restarted
from flexhive.kit.on_off.commitment import Commit, Committed
from flexhive.kit.on_off.plans import load_appliance_solvers, switch
from flexhive.kit.on_off.searching import Search, search
from flexhive.kit.opening import AskOpening, Opening
from flexhive.kit.protocol import OnOffOptions, Options, Protocol, Questions
from flexhive.protocols.best_response.coordinator import coordinate, coordinate_appliances
from flexhive.protocols.best_response.messages import Prove, Standing, SwitchTurn, Turn


class InTurns(Protocol[Options]):
    discloses = "the sums of load, power range, own cost and regret, after each pass"
    homes_learn = "the running total, from which the homes before and after one can tell its change"
    questions: ClassVar[Questions] = (AskOpening, Turn, Restart)
    passes_on: ClassVar[Questions] = (Turn,)
    proves_gap = True
    takes = frozenset({"carbon price"})
    anticipating: ClassVar[bool]

    def warm_up(self) -> None:
        load_whole_home()

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        return coordinate(fleet, cost, self.anticipating)

    def take_turn(self, homes: Households, turn: Turn) -> Turn:
        totals_kw = turn.load_kw.copy(), turn.discharge_kw.copy()
        respond(homes, turn.slope(self.anticipating, at_totals=False), totals_kw)
        return replace(turn, load_kw=totals_kw[0], discharge_kw=totals_kw[1])

    def answer(
        self, homes: Households, question: AskOpening | Turn | Restart
    ) -> Opening | Standing | Restarted:
        if isinstance(question, Restart):
            return question.carry_out(homes)
        if isinstance(question, AskOpening):
            return Opening.of(homes)
        slope = question.slope(self.anticipating, at_totals=True)
        price = slope.price + slope.bend(homes.load_kw()) if self.anticipating else slope.price
        regret = homes.regret(price, extra_wear=slope.wear)
        return Standing(homes.discharge_kw(), homes.own_cost(), regret)

    def columns(self, homes: Households, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        turn = Turn.of(cost, totals.load_kw, totals.discharge_kw)
        return {"deviation_gain": gain_alone(homes, turn.slope(self.anticipating, at_totals=True))}


class BestResponse(InTurns):
    """Gauss–Seidel on welfare: Kim et al. (2013), equation 8, and the game of Gao et al. (2014)."""

    name = "best-response"
    summary = "Homes take turns to minimise the whole cost, given the others' total."
    anticipating = False
    options_type = OnOffOptions
    unfit_for = frozenset({"grid limits"})
    takes_appliances = True

    @classmethod
    def variant(cls, options: OnOffOptions) -> type["BestResponse"]:
        return OnOffBestResponse if options.on_off else cls


class OnOffBestResponse(BestResponse):
    questions = (AskOpening, Turn, SwitchTurn, Commit, Search, Prove)
    passes_on = (Turn, SwitchTurn)

    def warm_up(self) -> None:
        super().warm_up()
        load_appliance_solvers(mixing=False)

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        return coordinate_appliances(fleet, cost, self.options.tolerance)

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
