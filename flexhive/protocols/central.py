"""The benchmark with no privacy: homes disclose everything, and one solver plans for them all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.clearing import Quote
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Question
from flexhive.coordinator.stopping import Round, Yardstick
from flexhive.protocols.base import Options, Plan, Protocol
from flexhive.scenario.homes import Homes


@dataclass(frozen=True)
class AskEverything(Question[Homes]):
    pass


@dataclass(frozen=True)
class Order(Question[Plan]):
    plans_kw: dict[str, Floats]  # device × slot, for each table in which the home has devices


class CentralOptions(Options):
    solver: Literal["piqp", "clarabel", "osqp"] = "piqp"
    """The solver behind cvxpy."""


class Central(Protocol[CentralOptions]):
    name = "central"
    summary = "Homes disclose everything, and the coordinator solves one programme for all."
    discloses = "every home's load, generation and devices"
    questions = (AskEverything, Order)
    options_type = CentralOptions
    proves_gap = True
    coordinator_bytes_per_cell = 2_000

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        from flexhive.protocols.solving.programme import Programme  # cvxpy is slow to import

        disclosed = fleet.collect(AskEverything())
        feeders = sorted({home.feeder for home in disclosed})
        groups = [Homes.join([home for home in disclosed if home.feeder == f]) for f in feeders]
        everyone = [Households(homes, cost.slot_hours) for homes in groups]
        programme = Programme(everyone, cost, self.options.solver)
        load_kw, own_cost, overload_kw = zip(*(homes.baseline() for homes in everyone), strict=True)
        sums = float(np.concatenate(own_cost).sum()), float(np.concatenate(overload_kw).sum())
        baseline_kw = programme.by_feeder(load_kw)
        yardstick = Yardstick.of(cost, baseline_kw, *sums)
        yield Round(baseline_kw.sum(axis=0), sums[0], yardstick=yardstick)

        # Where the start is the optimum, its own prices prove that more exactly than a solver can.
        quote = Quote(programme.load_kw().sum(axis=0), 0 * baseline_kw)
        bound, held = programme.bound(quote), cost.limits.hold(programme.load_kw())
        if not held or programme.total() - bound > 1e-6 * yardstick.saving(bound):
            quote, bound = programme.solve()
        orders = {homes.homes.feeder: _orders(homes) for homes in everyone}
        plan = fleet.assign([next(orders[home.feeder]) for home in disclosed])
        rounding = cost(plan.load_kw) + plan.own_cost - programme.total()
        held = programme.cost.limits.hold(programme.load_kw())
        yield Round(plan.load_kw, plan.own_cost, bound + rounding, None, held, quote.congestion)

    def disclose(self, homes: Households, question: AskEverything) -> Sequence[Homes]:
        unnamed = replace(homes.homes, ids=[""] * len(homes), keys=0 * homes.homes.keys)
        return [unnamed.part(home, home + 1) for home in range(len(homes))]

    def follow(self, homes: Households, orders: Sequence[Order]) -> Plan:
        for family in homes.families:
            own = [
                order.plans_kw[family.table] for order in orders if family.table in order.plans_kw
            ]
            family.plan_kw[:] = np.concatenate(own)
        return Plan.of(homes)


def _orders(homes: Households) -> Iterator[Order]:
    splits = {
        family.table: np.split(
            family.plan_kw, np.searchsorted(family.owners, np.arange(1, len(homes)))
        )
        for family in homes.families
    }
    for home in range(len(homes)):
        yield Order({table: plans[home] for table, plans in splits.items() if len(plans[home])})
