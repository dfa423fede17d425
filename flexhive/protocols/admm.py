"""Sharing ADMM with each device as a block, which proves its own gap. See docs/protocols.md."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Question, Scalar
from flexhive.coordinator.stopping import Round
from flexhive.protocols.base import Options, Protocol
from flexhive.scenario import draws

_PRICE_STEP = 1.3  # times the textbook step, which saves rounds; from 4/3 on it can diverge


@dataclass(frozen=True)
class Baseline:
    load_kw: Floats
    range_kw: Floats


@dataclass(frozen=True)
class AskBaseline(Question[Baseline]):
    pass


@dataclass(frozen=True)
class Response:
    load_kw: Floats
    wear_cost: Scalar
    regret: Scalar  # what the home would still save at the price by taking its cheapest plan


@dataclass(frozen=True)
class Announce(Question[Response]):
    price: Floats
    penalty: float  # on moving; at zero, homes go straight to their cheapest plans
    restart_one_in: int  # of the stores that negative prices may have left stuck; 0 for none


class Admm(Protocol[Options]):
    name = "admm"
    summary = "Homes step against an announced price until the total is proved near the optimum."
    discloses = "the sums of load, power range, wear, and what homes could still save at the price"
    questions = (AskBaseline, Announce)
    proves_gap = True

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        baseline = fleet.total(AskBaseline())
        yield Round(baseline.load_kw, baseline_kw=baseline.load_kw)

        range_kw = baseline.range_kw.clip(1e-3 * baseline.range_kw.max() or 1.0)
        penalty = _Penalty(cost, range_kw, cost.marginal(baseline.load_kw))
        # The price is the marginal cost of `supply`, which ADMM brings to the load. Homes are told
        # the price of `expected`: the supply, carried on by its last change.
        supply_kw = expected_kw = baseline.load_kw
        for step in range(1, self.options.max_rounds):
            price = cost.marginal(expected_kw)
            restarts = step if price.min() < 0 and 2 * step < self.options.max_rounds else 0
            reply = fleet.total(Announce(price, penalty.value, restarts))
            tangent = cost.tangent(expected_kw, reply.load_kw)
            yield Round(reply.load_kw, reply.wear_cost, tangent + reply.wear_cost - reply.regret)

            last_kw = supply_kw
            stiffness = _PRICE_STEP * max(penalty.value, penalty.lowest) / range_kw
            supply_kw = cost.supply_kw(reply.load_kw, cost.marginal(last_kw), stiffness)
            growth = penalty.balance(cost(reply.load_kw) - tangent, reply.regret, step)
            expected_kw = supply_kw + growth * (supply_kw - last_kw)

    def answer(self, homes: Households, question: AskBaseline | Announce) -> Baseline | Response:
        if isinstance(question, AskBaseline):
            return Baseline(homes.load_kw(), homes.range_kw())
        if question.penalty > 0:
            homes.step(question.price, question.penalty)
        else:
            homes.take_cheapest(question.price)
        odds = question.restart_one_in
        restart = draws.uniform(homes.homes.keys, f"restart/{odds}") * odds < 1 if odds else None
        regret = homes.regret(question.price, restart)
        return Response(homes.load_kw(), homes.wear_cost(), regret)


class _Penalty:
    """ADMM's one parameter, kept where the two parts of the gap shrink together."""

    def __init__(self, cost: SupplyCost, range_kw: Floats, price: Floats) -> None:
        natural = 0.2 * float(np.mean(cost.curvature() * range_kw))
        # Below a ten-thousandth of the price, steps are so long that rounding shows in the plans.
        self.lowest = 1e-4 * max(natural, float(np.abs(price).max())) or 1.0
        self.highest = 1e3 * max(natural, self.lowest)
        self.value = max(natural, self.lowest) if natural > 0 else 0.0

    def balance(self, mismatch: float, regret: float, step: int) -> float:
        """Rise if the price does not fit the load, and fall if the homes lag behind the price.

        Returns the factor of change. Its limit nears 1 fast enough for ADMM to stay convergent.
        """
        limit = 2 ** (1 / (1 + (step / 40) ** 1.5))
        tiny = 1e-100
        wanted = np.clip((5 * max(mismatch, tiny) / max(regret, tiny)) ** 0.2, 1 / limit, limit)
        last = max(self.value, self.lowest)
        self.value = float(np.clip(last * wanted, self.lowest, self.highest))
        return self.value / last
