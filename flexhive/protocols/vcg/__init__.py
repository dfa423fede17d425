"""The Vickrey–Clarke–Groves mechanism of Samadi (2015), section 2.3."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet, Question
from flexhive.coordinator.stopping import Round
from flexhive.kit.disclosure import AskEverything, Disclosing, Plans, hold, plans_by_home
from flexhive.kit.protocol import Options
from flexhive.scenario.homes import Homes


@dataclass(frozen=True)
class Award(Question[None]):
    plans_kw: Plans
    payment: float


class Vcg(Disclosing[Options]):
    name = "vcg"
    summary = (
        "Homes declare everything, get the best plan for all, and pay what they cost the rest."
    )
    discloses = "every home's load, generation and devices, as it declares them"
    questions = (AskEverything, Award)
    homes_learn = "only their own plans and payments"
    proves_gap = True
    takes = frozenset({"carbon price"})
    coordinator_bytes_per_cell = 2_000
    unfit_for = frozenset({"grid limits", "depreciation", "rolling"})

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        from flexhive.kit.central.programme import Programme
        from flexhive.protocols.vcg.clarke import clarke_payments

        declared = replace(Homes.join(fleet.declarations(AskEverything())), feeder=0)
        homes, cost = Households(declared, cost.slot_hours), cost.without_feeders()
        programme = Programme([homes], cost, "piqp", self.options.tolerance)
        gap_scale = programme.gap_scale()
        bound = programme.solve_unless_proved(gap_scale)[1]  # equation 2.21
        payments, proved = clarke_payments(  # equation 2.24
            homes, cost, self.options.tolerance, programme.is_convex
        )
        fleet.tell(
            [Award(*own) for own in zip(plans_by_home(homes), payments.tolist(), strict=True)]
        )
        unproved = ["some payments were not proved to be within the tolerance"] * (not proved)
        note = "; ".join(programme.notes + unproved) or None
        load_kw = homes.load_kw().sum(axis=0)
        yield Round(load_kw, homes.own_cost().sum(), bound, gap_scale, held=proved, note=note)

    def follow(self, homes: Households, orders: Sequence[Award]) -> None:
        hold(homes, [order.plans_kw for order in orders])
        homes.memory = np.array([[order.payment] for order in orders])

    def columns(self, homes: Households, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        rates = cost.marginal(totals.load_kw) * homes.load_kw()
        fees = homes.homes.export_fees(homes.load_kw(), cost.slot_hours)
        market_bill = cost.slot_hours * rates.sum(axis=1) + fees
        return {"bill": homes.memory[:, 0] + fees, "market_bill": market_bill}
