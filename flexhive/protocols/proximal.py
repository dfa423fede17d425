"""The two parallel methods of Tan, Yang and Nehorai (2014), in which whole homes take the steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, TypeVar

import numpy as np
from pydantic import Field

from flexhive.agents.households import Households
from flexhive.agents.whole_home import Slope, load_whole_home, respond
from flexhive.arrays import Floats
from flexhive.coordinator.clearing import Quote, clear
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Question
from flexhive.coordinator.stopping import Round
from flexhive.kit.local_optima import LocalOptima, Restart, Restarted
from flexhive.kit.messages import Response
from flexhive.kit.opening import AskOpening, Opening, ask_opening
from flexhive.kit.protocol import Options, Protocol

Positive = Annotated[float, Field(gt=0, le=1e9)]
_SWINGS_OF_DIVERGENCE = 20


@dataclass(frozen=True)
class Propose(Question[Response]):
    """Minimise the bill at a price, plus penalty/2 · ‖load − last load‖²."""

    price: Floats
    penalty: float


class ClassicOptions(Options):
    rho: Positive | None = None
    """The penalty ρ, per kW² and hour. If absent, it is set from the cost's curvature."""


class OdcOptions(Options):
    beta: Positive | None = None
    """The weight β on moving, per kW² and hour. If absent, it is one that is sure to converge."""
    gamma: Positive | None = None
    """If given, the price is γ times the total load, and not the marginal cost."""


OwnOptions = TypeVar("OwnOptions", ClassicOptions, OdcOptions)


class _WholeHomes(Protocol[OwnOptions]):
    discloses = "the sums of load, power range and own cost, and of what homes could still save"
    questions = (AskOpening, Propose, Restart)
    proves_gap = True
    unfit_for = frozenset({"grid limits", "depreciation"})

    def warm_up(self) -> None:
        load_whole_home()

    def answer(
        self, homes: Households, question: AskOpening | Propose | Restart
    ) -> Opening | Response | Restarted:
        if isinstance(question, Restart):
            return question.carry_out(homes)
        if isinstance(question, AskOpening):
            return Opening.of(homes)
        respond(homes, Slope(question.price, np.full(len(question.price), question.penalty)))
        return Response(homes.load_kw(), homes.own_cost(), homes.regret(question.price))


def _natural_penalty(cost: SupplyCost, opening: Opening) -> float:
    """How much the price would rise if every home drew one kW more."""
    flat = 0.01 * float(np.abs(cost.price).mean()) or 1.0
    return float(cost.slopes().max() * opening.homes.sum()) or flat


class AdmmClassic(_WholeHomes[ClassicOptions]):
    """Equations 24 to 26. Every home's z differs from its load by the same amount, and all share
    one multiplier, so the coordinator needs only the sum of the loads."""

    name = "admm-classic"
    summary = "Tan's ADMM: each whole home steps with one fixed penalty ρ."
    options_type = ClassicOptions

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        opening = ask_opening(fleet, cost)
        yield opening.first_round(cost)
        rho = self.options.rho or 0.2 * _natural_penalty(cost, opening)
        cost, load_kw = cost.without_feeders(), opening.load_kw.sum(axis=0)
        give = np.full((1, len(load_kw)), opening.homes.sum() / rho)
        # A small ρ is slow to leave its first price, so that is a flat load's and not a peak's.
        quote = announced = Quote(np.full_like(load_kw, load_kw.mean()), 0 * give)
        optima = LocalOptima(fleet, cost)
        while not optima.are_final:
            reply = fleet.total(Propose(cost.marginal(announced.supply_kw), rho))  # 24
            bound = cost.tangent(announced.supply_kw, reply.load_kw) + reply.own_cost - reply.regret
            yield (round_ := Round(reply.load_kw, reply.own_cost, bound))
            if other := optima.after(round_, cost(reply.load_kw) + reply.own_cost - bound):
                yield (round_ := other)
            last, quote = quote, clear(cost, quote, round_.load_kw[None], give, 0.0)  # 25 and 26
            announced = quote.carried_on(last, 1.0, cost.limits)


class Odc(_WholeHomes[OdcOptions]):
    """Equations 27 and 28, the optimal decentralised charging of Gan, Topcu and Low."""

    name = "odc"
    summary = "Homes step against the price of the last total. Too small a β diverges."
    options_type = OdcOptions

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        opening = ask_opening(fleet, cost)
        yield opening.first_round(cost)
        gamma, load_kw = self.options.gamma, opening.load_kw.sum(axis=0)
        steepness = gamma * opening.homes.sum() if gamma else _natural_penalty(cost, opening)
        beta, last_move_kw, swings = self.options.beta or steepness / 2, 0 * load_kw, 0
        optima = LocalOptima(fleet, cost)
        while not optima.are_final:
            price = gamma * load_kw if gamma else cost.marginal(load_kw)  # 28
            reply = fleet.total(Propose(price, 2 * beta))  # 27
            bound = cost.tangent(load_kw, reply.load_kw) + reply.own_cost - reply.regret
            round_ = Round(reply.load_kw, reply.own_cost, None if gamma else bound)
            move_kw, load_kw = reply.load_kw - load_kw, reply.load_kw
            size, last_size = np.linalg.norm(move_kw), np.linalg.norm(last_move_kw)
            undone = (move_kw * last_move_kw).sum() < 0 and size > 0.99 * last_size
            swings, last_move_kw = (swings + 1) * bool(undone), move_kw
            if swings == _SWINGS_OF_DIVERGENCE:
                note = f"odc diverged: its load swings; β above {steepness / 4:.3g} is safe"
                yield replace(round_, note=note, figures={"diverged": True})
                return
            if gamma:  # that price leads to an optimum of its own, so the gap is to that
                misfit = cost.slot_hours * gamma / 2 * float(size) ** 2
                round_ = replace(round_, missing=reply.regret + misfit)
            yield round_
            slope = Slope(gamma * load_kw, np.full(len(load_kw), gamma)) if gamma else None
            if other := optima.after(round_, reply.regret, slope):
                load_kw = other.load_kw
                yield other
