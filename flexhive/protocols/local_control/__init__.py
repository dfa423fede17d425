"""Samadi (2015), section 5.3.1: homes schedule slot by slot, at prices that they learn."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import Field

from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet, Question, Scalar
from flexhive.coordinator.stopping import Round
from flexhive.kit import block_tariff as tariff
from flexhive.kit.online import LiveProtocol
from flexhive.kit.protocol import Options, Questions
from flexhive.kit.reporting import is_report_due
from flexhive.protocols.local_control.books import HomeBooks
from flexhive.protocols.local_control.learning import HOURS, elapsed_hours
from flexhive.protocols.local_control.scheduling import CONTROLS, schedule
from flexhive.scenario.billing import Billing, Blocks

_TRACE_KWH = 1e-8  # a smaller surplus is rounding, and has no price
_PRICES = ("market_price", "utility_price", "export_price")  # columns that have no total


class ControlOptions(Options):
    observation_weight: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The thesis's δ: how far a day's bill moves the prices that a home has learned."""
    ahead_hours: Annotated[float, Field(gt=0, le=1e6)] = 24
    """How far ahead stores plan."""


@dataclass(frozen=True)
class Position:
    """In one slot, before any trade."""

    demand_kwh: Scalar
    surplus_kwh: Scalar
    export_fees: Scalar
    wear_cost: Scalar
    bills: Scalar


@dataclass(frozen=True)
class OpenSlot(Question[Position]):
    tariff: Blocks | None  # in the first slot, for all of them


OwnOptions = TypeVar("OwnOptions", bound=ControlOptions, covariant=True)


class LocalControl(LiveProtocol[OwnOptions]):
    name = "local-control"
    summary = "Homes schedule slot by slot at prices learned from their bills, and do not trade."
    discloses = "each slot's sums of demand, surplus, wear and bills"
    homes_learn = "only the utility's tariff"
    questions: ClassVar[Questions] = (OpenSlot,)
    options_type: ClassVar[type[Options]] = ControlOptions
    controls = CONTROLS
    high_export_caveat = (
        "plans by one learned price for each hour, which rises to export_price only where a home "
        "expects or has had a surplus, so stores may miss sales; exports are billed at export_price"
    )

    def billing(self) -> Billing:
        return Billing(rule="blocks")

    def live(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        slots = len(cost.price)
        day_of = elapsed_hours(0, slots + 1, cost.slot_hours) // HOURS
        load_kw, own_cost = np.zeros(slots), 0.0
        rows, days = list[dict[str, Any]](), list[dict[str, Any]]()  # since the last report
        today, totals = Counter[str](), Counter[str]()
        for slot in range(slots):
            fleet.begin_slot(slot)
            position = fleet.total(OpenSlot(None if slot else cost.blocks))
            row = self.settle(fleet, position, float(cost.blocks.price[slot]), cost.slot_hours)
            load_kw[slot] = (position.demand_kwh - position.surplus_kwh) / cost.slot_hours
            own_cost += position.export_fees + position.wear_cost
            rows.append(row)
            for tally in (today, totals):
                tally.update({key: row[key] for key in row if key not in _PRICES})
            is_last = slot == slots - 1
            if is_last or day_of[slot + 1] > day_of[slot]:
                days.append({"day": int(day_of[slot]) + 1, **today})
                today.clear()
            if is_report_due(slot, slots):
                note = self.remark(totals) if is_last else None
                figures = dict(totals)
                yield Round(load_kw, own_cost, note=note, figures=figures, slots=rows, steps=days)
                rows, days = [], []

    def settle(
        self, fleet: Fleet, position: Position, utility_price: float, slot_hours: float
    ) -> dict[str, Any]:
        """A slot's row of slots.csv. Here all is bought from the utility and sold to it."""
        demand_kwh, surplus_kwh = position.demand_kwh, position.surplus_kwh
        fee = position.export_fees / surplus_kwh if surplus_kwh > _TRACE_KWH else None
        return {
            "utility_price": utility_price,
            "export_price": None if fee is None else utility_price - fee,
            "demand_kwh": demand_kwh,
            "surplus_kwh": surplus_kwh,
            "import_kwh": demand_kwh,
            "reverse_flow_kwh": surplus_kwh,
            "physical_import_kwh": max(demand_kwh - surplus_kwh, 0.0),
            "physical_reverse_flow_kwh": max(surplus_kwh - demand_kwh, 0.0),
            "bills": position.bills,
        }

    def remark(self, totals: Counter[str]) -> str | None:
        return None

    def answer(self, homes: Present, question: Any) -> Any:
        books, hours = HomeBooks(homes), homes.slot_hours
        if not homes.slot:
            tariff.keep(homes, question.tariff)
            books.open()
        books.learn_if_day_is_over(self.options.observation_weight)
        schedule(homes, books.effective_prices, max(round(self.options.ahead_hours / hours), 1))
        net_kwh, stores = homes.net_kw() * hours, homes.awake["stores"]
        surplus_kwh, given_kwh = (-net_kwh).clip(0), (-stores.power_kw).clip(0) * hours
        return Position(
            net_kwh.clip(0),
            surplus_kwh,
            surplus_kwh * books.export_fee(homes.slot + 1)[:, 0],
            homes.by_home("stores", given_kwh * stores.rows["wear_per_kwh"]),
            books.bill_as_if_alone(),
        )

    def columns(self, homes: Present, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        return {"bill": homes.memory["bill"]}
