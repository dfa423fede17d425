"""The ADMM of Tan, Yang and Nehorai (2014), with each whole home as a block."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexhive.agents.households import Households
from flexhive.agents.whole_home import Slope, respond
from flexhive.coordinator.clearing import Quote, clear
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.stopping import Round
from flexhive.kit.local_optima import LocalOptima
from flexhive.kit.messages import Response
from flexhive.kit.opening import ask_opening
from flexhive.kit.protocol import Options
from flexhive.kit.proximal import Positive, Propose, WholeHomes, natural_penalty

_RHO_SHARE = 0.2  # of the natural penalty


class ClassicOptions(Options):
    rho: Positive | None = None
    """The penalty ρ, per kW² and hour. If absent, it is set from the cost's curvature."""
    from_zero: bool = False
    """Whether z starts at 0, and not at the homes' present plans."""


@dataclass(frozen=True)
class ProposeFromZero(Propose):
    """Minimise the bill at a price, plus penalty/2 · ‖load‖²."""


class AdmmClassic(WholeHomes[ClassicOptions]):
    """Equations 24 to 26. Every home's z differs from its load by the same amount, and all share
    one multiplier, so the coordinator needs only the sum of the loads."""

    name = "admm-classic"
    summary = "Tan's ADMM: each whole home steps with one fixed penalty ρ."
    options_type = ClassicOptions
    questions = (*WholeHomes.questions, ProposeFromZero)  # type: ignore[assignment]

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        opening = ask_opening(fleet, cost)
        yield opening.first_round(cost)
        rho = self.options.rho or _RHO_SHARE * natural_penalty(cost, opening)
        cost, load_kw = cost.without_feeders(), opening.load_kw.sum(axis=0)
        give = np.full((1, len(load_kw)), opening.homes.sum() / rho)
        # A small ρ is slow to leave its first price, so that is a flat load's and not a peak's.
        quote = announced = Quote(np.full_like(load_kw, load_kw.mean()), 0 * give)
        optima = LocalOptima(fleet, cost)
        step = ProposeFromZero if self.options.from_zero else Propose
        while not optima.are_final:
            reply = fleet.total(step(cost.marginal(announced.supply_kw), rho))  # 24
            bound = cost.tangent(announced.supply_kw, reply.load_kw) + reply.own_cost - reply.regret
            yield (round_ := Round(reply.load_kw, reply.own_cost, bound))
            if other := optima.after(round_, cost(reply.load_kw) + reply.own_cost - bound):
                yield (round_ := other)
            last, quote = quote, clear(cost, quote, round_.load_kw[None], give, 0.0)  # 25 and 26
            announced, step = quote.carried_on(last, 1.0, cost), Propose

    def answer(self, homes: Households, question: Any) -> Any:
        if not isinstance(question, ProposeFromZero):
            return super().answer(homes, question)
        slope = Slope(question.price, np.full(len(question.price), question.penalty))
        respond(homes, slope, start_kw=0 * homes.load_kw())
        return Response(homes.load_kw(), homes.own_cost(), homes.regret(question.price))
