"""Prices fixed beforehand from what is known of the average home: Samadi (2015), section 2.4.1."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from flexhive.agents.households import Households
from flexhive.arrays import TINY, Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet, Question, Scalar
from flexhive.coordinator.stopping import Round
from flexhive.devices.saturating.solver import Saturating
from flexhive.fields import Coefficient
from flexhive.kit.messages import Plan, PostPrice
from flexhive.kit.protocol import Options, Protocol
from flexhive.scenario.homes import Homes, Profiles, make_rows
from flexhive.scenario.populations import DEVICE_KINDS

_OTHER_KINDS = DEVICE_KINDS.keys() - {"saturating", "curtailment", "appliance"}
_TYPICAL_HOMES = 32  # spread evenly over the range of values
_TIE = 1e-6  # of the highest price; the provider's solver leaves less between equal ones


@dataclass(frozen=True)
class Census:
    fixed_kw: Floats
    min_kw: Floats
    max_kw: Floats
    devices: Scalar
    min_kwh: Scalar
    value_per_kwh: Scalar
    saturation: Scalar


@dataclass(frozen=True)
class AskCensus(Question[Census]):
    pass


class PeakLoadOptions(Options):
    value_range: Annotated[list[Coefficient], Field(min_length=2, max_length=2)] | None = None
    """The range over which the provider expects `value_per_kwh` to lie; its mean if absent."""


class PeakLoadPricing(Protocol[PeakLoadOptions]):
    name = "peak-load-pricing"
    summary = "One price for each slot, fixed beforehand from the average home, with no feedback."
    discloses = "the sums of the homes' parameters, and of their load"
    questions = (AskCensus, PostPrice)
    options_type = PeakLoadOptions
    unfit_for = frozenset({"grid limits", "depreciation", *_OTHER_KINDS})
    needs = frozenset({"saturating"})
    high_export_caveat = "sets its price as if homes had no export_price, though they plan by it"

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        from flexhive.kit.central.programme import Programme

        # A provider that takes its price as given earns most where that is the marginal cost.
        typical = Households(self._typical(fleet.total(AskCensus())), cost.slot_hours)
        quote, _ = Programme([typical], cost.without_feeders(), "piqp").solve()
        plan = fleet.total(PostPrice(cost.marginal(quote.supply_kw)))
        yield Round(plan.load_kw, plan.own_cost)

    def _typical(self, census: Census) -> Homes:
        """A few large homes that stand for them all."""
        count, devices = _TYPICAL_HOMES, max(census.devices, 1)
        low, high = self.options.value_range or [census.value_per_kwh / devices] * 2
        pool = Profiles(len(census.fixed_kw))
        rows = make_rows(
            "saturating",
            count,
            home=np.arange(count),
            closes=pool.slots,
            min_kw=pool.add(census.min_kw / count),
            max_kw=pool.add(census.max_kw / count),
            min_kwh=census.min_kwh / count,
            value_per_kwh=low + (high - low) * (np.arange(count) + 0.5) / count,
            saturation=(census.saturation or 1) / devices * count / devices,
        )
        fixed_kw = np.tile(census.fixed_kw / count, (count, 1))
        return Homes.gather(
            [""] * count, np.zeros(count, np.uint64), fixed_kw, 0 * fixed_kw, [rows], pool
        )

    def answer(self, homes: Households, question: AskCensus | PostPrice) -> Census | Plan:
        if isinstance(question, PostPrice):
            homes.take_cheapest(question.price)
            _spread_over_ties(homes, question.price)
            homes.memory = question.price[None]
            return Plan.of(homes)
        devices = homes.family(Saturating)
        numbers = [devices.rows[name] for name in ("min_kwh", "value_per_kwh", "saturation")]
        series = (homes.by_home(devices, each) for each in (devices.low_kw, devices.high_kw))
        sums = (homes.by_home(devices, each) for each in (np.ones(len(devices.rows)), *numbers))
        return Census(homes.homes.load_kw - homes.homes.generation_kw, *series, *sums)

    def columns(self, homes: Households, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        if not homes.memory.size:  # stopped before the price was posted
            return {}
        fees = homes.homes.export_fees(load_kw := homes.load_kw(), cost.slot_hours)
        return {"bill": cost.slot_hours * (homes.memory * load_kw).sum(axis=1) + fees}


def _spread_over_ties(homes: Households, price: Floats) -> None:
    """Or all homes would crowd into the first of equally cheap slots, and make a false peak."""
    devices = homes.family(Saturating)
    room_kw = devices.high_kw - devices.low_kw
    if homes.connections:  # behind a limit or an export price, such slots need not be alike
        room_kw[homes.connections.is_member[devices.owners]] = 0
    order = np.argsort(price)
    rises = np.flatnonzero(np.diff(price[order]) > _TIE * np.abs(price).max())
    for slots in np.split(order, rises + 1):
        own_kw = room_kw[:, slots]
        added_kw = (devices.plan_kw[:, slots] - devices.low_kw[:, slots]) * (own_kw > 0)
        shares = own_kw / own_kw.sum(axis=1, keepdims=True).clip(TINY)
        devices.plan_kw[:, slots] += shares * added_kw.sum(axis=1, keepdims=True) - added_kw
