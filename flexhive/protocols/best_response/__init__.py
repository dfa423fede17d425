"""Games in which a running total passes from home to home, and each plays its best response."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from flexhive.agents.households import Households
from flexhive.agents.whole_home import Slope, gain_alone, load_whole_home, respond
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet, Question, Scalar
from flexhive.coordinator.stopping import Round
from flexhive.kit.local_optima import LocalOptima, Restart, Restarted
from flexhive.kit.opening import AskOpening, Opening, ask_opening
from flexhive.kit.protocol import OnOffOptions, Options, Protocol, Questions


@dataclass(frozen=True)
class Standing:
    discharge_kw: Floats
    own_cost: Scalar
    regret: Scalar


@dataclass(frozen=True)
class Turn(Question[Standing]):
    """The cost and the totals. Passed along, it is a turn; put to all, it asks where they stand."""

    price: Floats
    curvature: Floats
    levelling: float
    wear_curvature: float
    load_kw: Floats
    discharge_kw: Floats

    @classmethod
    def of(cls, cost: SupplyCost, load_kw: Floats, discharge_kw: Floats) -> "Turn":
        shape = cost.slopes(), 2 * cost.fluctuation, 2 * cost.depreciation
        return cls(cost.price, *shape, load_kw, discharge_kw)

    def slope(self, anticipating: bool, at_totals: bool) -> Slope:
        slope = Slope(
            self.price, self.curvature, self.levelling, anticipating, None, self.wear_curvature
        )
        if not at_totals:
            return slope
        wear = self.wear_curvature * self.discharge_kw.clip(0) if self.wear_curvature else None
        return replace(slope, price=self.price + slope.bend(self.load_kw), wear=wear)


class _InTurns(Protocol[Options]):
    discloses = "the sums of load, power range, own cost and regret, after each pass"
    homes_learn = "the running total, from which the homes before and after one can tell its change"
    questions: ClassVar[Questions] = (AskOpening, Turn, Restart)
    passes_on: ClassVar[Questions] = (Turn,)
    proves_gap = True
    anticipating: ClassVar[bool]

    def warm_up(self) -> None:
        load_whole_home()

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        opening = ask_opening(fleet, cost)
        yield opening.first_round(cost)
        load_kw = opening.load_kw.sum(axis=0)
        turn = Turn.of(cost, load_kw, 0 * load_kw)
        if cost.depreciation:  # plans may start warm, with some discharge
            turn = replace(turn, discharge_kw=fleet.total(turn).discharge_kw)
        optima = LocalOptima(fleet, cost)
        while not optima.are_final:
            turn = fleet.take_turns(turn)
            yield (round_ := self._where_homes_stand(fleet, cost, turn))
            missing = round_.missing
            if missing is None:
                missing = cost(turn.load_kw) + round_.own_cost - (round_.lower_bound or 0.0)
            if other := optima.after(
                round_, missing, turn.slope(self.anticipating, at_totals=True)
            ):
                turn = replace(turn, load_kw=other.load_kw)
                if optima.are_final or not cost.depreciation:
                    yield other
                else:
                    turn = replace(turn, discharge_kw=fleet.total(turn).discharge_kw)

    def _where_homes_stand(self, fleet: Fleet, cost: SupplyCost, turn: Turn) -> Round:
        standing = fleet.total(turn)
        own_cost = standing.own_cost + cost.depreciation_of(standing.discharge_kw)
        if self.anticipating:
            return Round(turn.load_kw, own_cost, missing=standing.regret)
        return Round(turn.load_kw, own_cost, cost(turn.load_kw) + own_cost - standing.regret)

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


class BestResponse(_InTurns):
    """Gauss–Seidel on welfare: Kim et al. (2013), equation 8, and the game of Gao et al. (2014)."""

    name = "best-response"
    summary = "Homes take turns to minimise the whole cost, given the others' total."
    anticipating = False
    options_type = OnOffOptions
    unfit_for = frozenset({"grid limits"})
    takes_appliances = True

    @classmethod
    def variant(cls, options: OnOffOptions) -> type["BestResponse"]:
        from flexhive.protocols.best_response.on_off import (
            OnOffBestResponse,  # it extends this class
        )

        return OnOffBestResponse if options.on_off else cls


class PriceAnticipating(_InTurns):
    """The game of Samadi (2015), equation 2.13."""

    name = "price-anticipating"
    summary = "Homes take turns to minimise their own bill, knowing that they move the price."
    anticipating = True
    unfit_for = frozenset({"grid limits", "depreciation"})
