"""Appliance control under real-time prices with inclining blocks: Samadi (2015), chapter 3."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from flexhive.agents.households import Households
from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Question, Scalar
from flexhive.coordinator.stopping import Round
from flexhive.kit import block_tariff as tariff
from flexhive.kit.online import LiveProtocol
from flexhive.kit.protocol import Options, Protocol, Questions
from flexhive.protocols.ecc.controller import control, plan_informed
from flexhive.protocols.ecc.programme import MOST_NODES, load_search
from flexhive.scenario.billing import Billing, Blocks


class EccOptions(Options):
    max_nodes: Annotated[int, Field(ge=0, le=10**9)] = MOST_NODES
    """The nodes that HiGHS may spend on a programme that outgrows the search; 0 leaves it out."""


@dataclass(frozen=True)
class Reading:
    net_kw: Scalar
    unproved: Scalar  # 1 if the home's solvers gave up before a proof
    bill_gap: Scalar  # by how much its expected bill may then exceed the least


@dataclass(frozen=True)
class InformedPlan:
    load_kw: Floats
    own_cost: Scalar
    unproved: Scalar
    bill_gap: Scalar


@dataclass(frozen=True)
class _Tariff:
    price: Floats
    upper_price: Floats
    block_kw: Floats

    def blocks(self) -> Blocks:
        return Blocks(self.price, self.upper_price, self.block_kw)


@dataclass(frozen=True)
class OpenDay(Question[Reading], _Tariff):
    """The first slot's question. Homes keep the tariff."""


@dataclass(frozen=True)
class NextSlot(Question[Reading]):
    pass


@dataclass(frozen=True)
class PostBlocks(Question[InformedPlan], _Tariff):
    pass


class _Controlled(Protocol[EccOptions]):
    options_type = EccOptions
    homes_learn = "only the posted tariff"
    needs, takes_appliances = frozenset({"appliance"}), True
    unfit_for = LiveProtocol.unfit_for

    def warm_up(self) -> None:
        load_search()

    def billing(self) -> Billing:
        return Billing(rule="blocks")


class Ecc(_Controlled, LiveProtocol[EccOptions]):
    name = "ecc"
    summary = (
        "In each slot, each home schedules the appliances that have woken, at a posted tariff."
    )
    discloses = "the sum of net load in each slot, and sums of what the solvers left unproved"
    questions: ClassVar[Questions] = (OpenDay, NextSlot)
    controls = ("appliances",)

    def live(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        load_kw, unproved, bill_gap = np.zeros(len(cost.price)), 0.0, 0.0
        for slot in range(len(load_kw)):
            fleet.begin_slot(slot)
            reading = fleet.total(NextSlot() if slot else OpenDay(**vars(cost.blocks)))
            load_kw[slot] = reading.net_kw
            unproved, bill_gap = unproved + reading.unproved, bill_gap + reading.bill_gap
            if slot + 1 < len(load_kw):
                yield Round(load_kw)
        yield Round(load_kw, **_proof(unproved, bill_gap))

    def answer(self, homes: Present, question: OpenDay | NextSlot) -> Reading:
        if isinstance(question, OpenDay):
            tariff.keep(homes, question.blocks())
        gaps = control(homes, tariff.kept(homes), self.options.max_nodes)
        return Reading(homes.net_kw(), 1.0 * (gaps > 0), gaps)


class EccInformed(_Controlled):
    name = "ecc-informed"
    summary = "As ecc, but each home knows all its requests beforehand: the least bills possible."
    discloses = "the sums of load, export fees and what the solvers left unproved"
    questions = (PostBlocks,)
    needs_every_reply = True

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        plan = fleet.total(PostBlocks(**vars(cost.blocks)))
        yield Round(plan.load_kw, plan.own_cost, **_proof(plan.unproved, plan.bill_gap))

    def answer(self, homes: Households, question: PostBlocks) -> InformedPlan:
        blocks = tariff.checked(question.blocks(), homes.homes.load_kw.shape[1])
        gaps = plan_informed(homes, blocks, self.options.max_nodes)
        return InformedPlan(homes.load_kw(), homes.own_cost(), 1.0 * (gaps > 0), gaps)


def _proof(unproved: float, bill_gap: float) -> dict[str, Any]:
    note = (
        f"{round(unproved)} of the homes' schedules are not proved the cheapest, and may together "
        f"cost up to {bill_gap:.2g} more; a higher protocol.max_nodes lets HiGHS go on"
    )
    figures = {"unproved_schedules": round(unproved), "bill_gap": bill_gap}
    return {"figures": figures, "note": note if round(unproved) else None}
