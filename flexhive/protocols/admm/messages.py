"""What `admm` says in a round, and how a home answers."""

from dataclasses import dataclass

import numpy as np

from flexhive.agents.households import Households
from flexhive.agents.on_off import plans_set_aside, set_aside, take
from flexhive.arrays import Floats
from flexhive.coordinator.fleet import Question, Scalar
from flexhive.kit.messages import Plan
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
    reluctance: float  # as in `restarts`; at 0, homes that may be stuck make no search
    counts_own_cost: bool  # not while the aim is the least overload
    asks_regret: bool
    sets_aside: bool = False  # the plans that homes hold, before they step

    def must_be_exact(self) -> bool:
        # The least overload is proved on the way, and the best plans so far are picked on the way.
        return not self.counts_own_cost or self.reluctance > 0 or self.sets_aside


@dataclass(frozen=True)
class FallBack(Question[Plan]):
    """To the plans that were last set aside."""

    def must_be_exact(self) -> bool:
        return True


@dataclass(frozen=True)
class Regrets:
    """Summed over all homes."""

    whole: float
    stuck: float
    within_reach: float  # of steps, and of restarts if the round had any

    @classmethod
    def of(cls, reply: Response, question: Announce) -> "Regrets":
        whole, stuck = float(reply.regret.sum()), float(reply.stuck_regret.sum())
        return cls(whole, stuck, whole if question.reluctance else whole - stuck)


def respond(homes: Households, question: Announce) -> Response:
    price, penalty, reluctance = question.price, question.penalty, question.reluctance
    if question.sets_aside:
        set_aside(homes)
    weight, before_kw = float(question.counts_own_cost), homes.plans_kw()
    regret = stuck_regret = np.zeros(len(homes))
    if penalty > 0:
        homes.step(price, penalty, weight)
    else:
        regret = homes.take_cheapest(price)
    moved_range_kw = homes.moved_range_kw(before_kw)
    if question.asks_regret and penalty > 0:
        searches, stuck = reluctance > 0, homes.may_be_stuck(price, weight)
        # After a step, a convex problem has a slope of at most penalty · move / range in each slot.
        left_to_steps = penalty * homes.moved_kwh(before_kw) if stuck.any() else 0.0
        luck = draws.uniform(homes.homes.keys, f"restart/{reluctance}") if searches else 0.0
        restart, own = np.full(len(homes), searches), reluctance * penalty * luck
        regret = homes.regret(price, restart, weight, search=searches, reluctance=own)
        stuck_regret = (regret - left_to_steps).clip(0) * stuck
    return Response(homes.load_kw(), homes.own_cost(), regret, stuck_regret, moved_range_kw)


def fall_back(homes: Households) -> Plan:
    take(homes, plans_set_aside(homes), np.ones(len(homes), bool))
    return Plan.of(homes)
