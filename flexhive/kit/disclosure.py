"""For protocols that plan centrally: a home tells everything, and follows the plan that it gets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.fleet import Question
from flexhive.kit.messages import Plan
from flexhive.kit.protocol import OwnOptions, Protocol, Questions
from flexhive.scenario.homes import Homes

Plans = dict[str, Floats]  # device × slot, for each table in which a home has devices


@dataclass(frozen=True)
class AskEverything(Question[Homes]):
    pass


@dataclass(frozen=True)
class Order(Question[Plan]):
    plans_kw: Plans


class Disclosing(Protocol[OwnOptions]):
    """The homes' half."""

    discloses = "every home's load, generation and devices"
    homes_learn = "only their own plans"
    questions: ClassVar[Questions] = (AskEverything, Order)
    collects = (AskEverything,)

    def disclose(self, homes: Households, question: AskEverything) -> Sequence[Homes]:
        unnamed = replace(homes.homes, ids=[""] * len(homes), keys=0 * homes.homes.keys)
        return [unnamed.part(home, home + 1) for home in range(len(homes))]

    def follow(self, homes: Households, orders: Sequence[Any]) -> Plan | None:
        hold(homes, [order.plans_kw for order in orders])
        return Plan.of(homes)


def plans_by_home(homes: Households) -> Iterator[Plans]:
    later_homes = np.arange(1, len(homes))
    splits = {
        f.table: np.split(f.plan_kw, np.searchsorted(f.owners, later_homes)) for f in homes.families
    }
    for home in range(len(homes)):
        yield {table: plans[home] for table, plans in splits.items() if len(plans[home])}


def hold(homes: Households, plans: Sequence[Plans]) -> None:
    for family in homes.families:
        family.plan_kw[:] = np.concatenate(
            [own[family.table] for own in plans if family.table in own]
        )
