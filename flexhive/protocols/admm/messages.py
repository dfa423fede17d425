"""What `admm` says in a round, and how a home answers."""

from dataclasses import dataclass

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.fleet import Question, Scalar
from flexhive.scenario import draws


@dataclass(frozen=True)
class Response:
    load_kw: Floats
    own_cost: Scalar
    regret: Scalar  # what the home could at most still save at the price; 0 unless it was asked
    stuck_regret: Scalar  # the part that no steps will save, since its problem is not convex
    moved_range_kw: Floats  # the range of power of its devices that have just moved in each slot


@dataclass(frozen=True)
class Announce(Question[Response]):
    price: Floats
    penalty: float  # on moving; at zero, homes go straight to their cheapest plans
    # Unless it is 0, homes that may be stuck search for their cheapest plans, and so few take them.
    restart_one_in: int
    counts_own_cost: bool  # not while the aim is the least overload
    asks_regret: bool

    def must_be_exact(self) -> bool:
        return not self.counts_own_cost  # the least overload is proved on the way


def respond(homes: Households, question: Announce) -> Response:
    price, penalty, odds = question.price, question.penalty, question.restart_one_in
    weight, before_kw = float(question.counts_own_cost), homes.plans_kw()
    regret = stuck_regret = np.zeros(len(homes))
    if penalty > 0:
        homes.step(price, penalty, weight)
    else:
        regret = homes.take_cheapest(price)
    moved_range_kw, moved_kwh = homes.movement(before_kw)
    if question.asks_regret and penalty > 0:
        restart = draws.uniform(homes.homes.keys, f"restart/{odds}") * odds < 1 if odds else None
        regret = homes.regret(price, restart, weight, search=odds > 0)
        # After a step, a convex problem has a slope of at most penalty · move / range in each slot.
        stuck_regret = (regret - penalty * moved_kwh).clip(0) * homes.may_be_stuck(price, weight)
    return Response(homes.load_kw(), homes.own_cost(), regret, stuck_regret, moved_range_kw)
