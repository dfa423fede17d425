"""The homes' half of the methods in which a whole home takes each proximal step."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from flexhive.agents.households import Households
from flexhive.agents.whole_home import Slope, load_whole_home, respond
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Question
from flexhive.kit.local_optima import Restart, Restarted
from flexhive.kit.messages import Response
from flexhive.kit.opening import AskOpening, Opening
from flexhive.kit.protocol import OwnOptions, Protocol

_FLAT_PENALTY = 0.01  # of the price, where that does not rise with the load
Positive = Annotated[float, Field(gt=0, le=1e9)]


@dataclass(frozen=True)
class Propose(Question[Response]):
    """Minimise the bill at a price, plus penalty/2 · ‖load − last load‖²."""

    price: Floats
    penalty: float


class WholeHomes(Protocol[OwnOptions]):
    discloses = "the sums of load, power range and own cost, and of what homes could still save"
    questions = (AskOpening, Propose, Restart)
    proves_gap = True
    takes = frozenset({"carbon price"})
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


def natural_penalty(cost: SupplyCost, opening: Opening) -> float:
    """How much the price would rise if every home drew one kW more."""
    flat = _FLAT_PENALTY * float(np.abs(cost.price).mean()) or 1.0
    return float(cost.slopes().max() * opening.homes.sum()) or flat
