"""Homes schedule online, at prices that they learn: Samadi (2015), section 5.3.1."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, ClassVar, TypeVar

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.stopping import Round
from flexhive.kit.online import OnlineProtocol, Row, slot_by_slot
from flexhive.kit.protocol import Options, Questions
from flexhive.protocols.local_control.home import CONTROLS, open_slot
from flexhive.protocols.local_control.messages import HOURS, OpenSlot, Position, elapsed_hours
from flexhive.protocols.local_control.options import ControlOptions
from flexhive.scenario.billing import Billing

_TRACE_KWH = 1e-8  # a smaller surplus is rounding, and has no price
_PRICES = ("market_price", "utility_price", "export_price")  # columns that have no total


OwnOptions = TypeVar("OwnOptions", bound=ControlOptions, covariant=True)


class LocalControl(OnlineProtocol[OwnOptions]):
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

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        slots, days = len(cost.price), list[Row]()  # the days since the last report
        day_of = elapsed_hours(0, slots + 1, cost.slot_hours) // HOURS
        load_kw, own_cost, today, totals = np.zeros(slots), 0.0, Counter[str](), Counter[str]()

        def step(slot: int) -> Row:
            nonlocal own_cost
            position = fleet.total(OpenSlot(None if slot else cost.blocks))
            row = self.settle(fleet, position, float(cost.blocks.price[slot]), cost.slot_hours)
            load_kw[slot] = (position.demand_kwh - position.surplus_kwh) / cost.slot_hours
            own_cost += position.export_fees + position.wear_cost
            for tally in (today, totals):
                tally.update({key: row[key] for key in row if key not in _PRICES})
            if slot == slots - 1 or day_of[slot + 1] > day_of[slot]:
                days.append({"day": int(day_of[slot]) + 1, **today})
                today.clear()
            return row

        def report(is_last: bool) -> Round:
            steps, days[:] = days.copy(), []
            note = self.remark(totals) if is_last else None
            return Round(load_kw, own_cost, note=note, figures=dict(totals), steps=steps)

        yield from slot_by_slot(fleet, cost, step, report)

    def settle(
        self, fleet: Fleet, position: Position, utility_price: float, slot_hours: float
    ) -> Row:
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
        return open_slot(homes, question, self.options)

    def columns(self, homes: Present, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        return {"bill": homes.memory["bill"]}
