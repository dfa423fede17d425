"""Samadi (2015), algorithm 5.1: homes schedule, and then sell their surplus to each other."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from flexhive.agents.present import Present
from flexhive.arrays import Floats, Ints
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet, Question, Scalar
from flexhive.errors import FlexhiveError
from flexhive.fields import LARGEST_PRICE
from flexhive.protocols.local_control import ControlOptions, LocalControl, OpenSlot, Position
from flexhive.protocols.local_control.books import TOTALS, HomeBooks
from flexhive.protocols.local_market import selling
from flexhive.protocols.local_market.offers import Clearing, Game, play
from flexhive.scenario.draws import Drawing, Drawn, Within

_HAIR = 1e-6  # of a lot, so that rounding loses none
_NO_SPREAD = 1e-9  # per kWh
_COSTS = ("selling_linear", "selling_quadratic")


class MarketOptions(ControlOptions, Drawing):
    selling_linear: Annotated[Drawn, Within(0, LARGEST_PRICE)] = 0.0
    """The thesis's b: what it costs a home to sell to neighbours, per kWh."""
    selling_quadratic: Annotated[Drawn, Within(0, LARGEST_PRICE)] = 0.0
    """The thesis's a: the same per kW² and hour."""
    price_steps: Annotated[int, Field(ge=1, le=10_000)] = 40
    """The equal steps in which offers can be priced, from the export price to the utility's."""
    lot_kw: Annotated[float, Field(ge=1e-6, le=1e3)] = 0.01
    """Power is traded in whole multiples of this."""
    max_passes: Annotated[int, Field(ge=1, le=10_000)] = 60
    """The most passes of best responses in a slot."""


@dataclass(frozen=True)
class Offers(Question[None]):
    """It passes from home to home, and each seller changes its own part."""

    number: int  # of the pass, from 0
    demand: int  # in lots
    spread: float  # between the utility's two prices
    lots: Ints  # on offer at each price
    lots_so_far: Ints  # of those, from the sellers that have had their turn in this pass
    # Of who offers what, by which a cycle is told. In bytes, since a baton must keep its size.
    digest: bytes = bytes(8)


@dataclass(frozen=True)
class Receipt:
    paid_to_neighbours: Scalar
    earned_from_neighbours: Scalar
    saving: Scalar
    selling_cost: Scalar


@dataclass(frozen=True)
class Cleared(Question[Receipt]):
    number: int  # of the pass whose offers stand
    clearing: Clearing
    price: float
    share: float  # of each buyer's demand that neighbours meet


class LocalMarket(LocalControl[MarketOptions]):
    name = "local-market"
    summary = "Homes schedule slot by slot at learned prices, and sell their surplus to each other."
    discloses = (
        "each slot's sums of demand, surplus, wear and bills, and after each pass the total on "
        "offer at each price, which among few sellers shows single offers"
    )
    homes_learn = (
        "the tariff, the total demand, the market's price and the running total on offer at each "
        "price, from which the homes before and after a seller can tell its offer"
    )
    questions = (OpenSlot, Offers, Cleared)
    passes_on = (Offers,)
    options_type = MarketOptions

    def warm_up(self) -> None:
        nobody, lots = np.zeros((0, 3), np.int64), np.zeros(1, np.int64)
        selling.take_turns(np.zeros((0, 4)), nobody, lots, lots, 0, True, 0)

    def settle(
        self, fleet: Fleet, position: Position, utility_price: float, slot_hours: float
    ) -> dict[str, Any]:
        row = super().settle(fleet, position, utility_price, slot_hours)
        lot_kwh = self.options.lot_kw * slot_hours
        demand = int(position.demand_kwh / lot_kwh + _HAIR)
        game, price, traded_kwh, receipt = Game([], 0), None, 0.0, Receipt(0.0, 0.0, 0.0, 0.0)
        if demand and position.surplus_kwh / lot_kwh + _HAIR >= 1:
            # No buyer pays a neighbour more than the utility asks, whatever exports earn.
            lowest_price = min(row["export_price"], utility_price)
            spread = utility_price - lowest_price
            steps = self.options.price_steps * (spread > _NO_SPREAD)

            def take_pass(number: int, lots: Ints) -> tuple[Ints, int]:
                offers = fleet.take_turns(Offers(number, demand, spread, lots, 0 * lots))
                return offers.lots, int.from_bytes(offers.digest)

            game = play(take_pass, steps, demand, self.options.max_passes)
            if traded_kwh := min(game.clearing.lots * lot_kwh, position.demand_kwh):
                price = utility_price - spread * (steps - game.clearing.price) / max(steps, 1)
                price, share = max(price, lowest_price), traded_kwh / position.demand_kwh
                receipt = fleet.total(Cleared(game.chosen, game.clearing, price, share))
        for name in ("import_kwh", "reverse_flow_kwh"):
            row[name] = max(row[name] - traded_kwh, 0.0)
        return {
            "market_price": price,
            "traded_kwh": traded_kwh,
            **row,
            "bills": position.bills - receipt.saving,
            "trading_saving": receipt.saving,
            "paid_to_neighbours": receipt.paid_to_neighbours,
            "earned_from_neighbours": receipt.earned_from_neighbours,
            "selling_cost": receipt.selling_cost,
            "markets": int(bool(game.clearings)),
            "passes": len(game.clearings),
            "cycles": int(game.cycle_passes > 0),
            "cut_short": int(game.cut_short),
        }

    def remark(self, totals: Counter[str]) -> str | None:
        if totals["cycles"] or totals["cut_short"]:
            return (
                f"of {totals['markets']} markets, offers ran in a cycle in {totals['cycles']} and "
                f"reached max_passes in {totals['cut_short']}; those were settled at the lowest "
                "price that they were passing through (see slots.csv)"
            )
        if totals["markets"] and totals["trading_saving"] <= _NO_SPREAD * totals["traded_kwh"]:
            return (
                "trading changed no bill: it pays only where homes have an export_price that is "
                "below cost.price by more than their cost of selling"
            )
        return None

    def take_turn(self, homes: Present, baton: Offers) -> Offers:
        kept, hours, opening = homes.memory, homes.slot_hours, baton.number == 0
        lots, so_far = baton.lots.copy(), baton.lots_so_far.copy()
        if opening:
            linear, quadratic = self._costs(homes)
            # A home whose export price is above the market's lowest gives that up as it sells.
            forgone = baton.spread - HomeBooks(homes).export_fee(homes.slot + 1)[:, 0]
            forgone *= np.abs(forgone) > _NO_SPREAD
            lot_kw = self.options.lot_kw
            most = np.floor((-homes.net_kw()).clip(0) / lot_kw + _HAIR)
            step = np.full(len(homes), baton.spread / max(len(lots) - 1, 1))
            terms = np.column_stack((step, linear + forgone, quadratic * lot_kw)) * lot_kw * hours
            kept["sellers"] = np.column_stack((most, terms))
            kept["offers 0"] = np.zeros((len(homes), 3))
        offers = kept[f"offers {max(baton.number - 1, 0)}"].astype(np.int64)
        if lots.shape != so_far.shape or offers[:, selling.PRICE].max(initial=0) >= len(lots):
            raise FlexhiveError("homes were sent offers whose prices are not those of the market")
        book = offers, lots, so_far, baton.demand
        digest = int.from_bytes(baton.digest[:8], signed=True)
        digest = selling.take_turns(kept["sellers"], *book, opening, digest)
        kept[f"offers {baton.number}"] = offers.astype(float)
        return replace(baton, lots=lots, lots_so_far=so_far, digest=digest.to_bytes(8, signed=True))

    def answer(self, homes: Present, question: OpenSlot | Cleared) -> Position | Receipt:
        if isinstance(question, OpenSlot):
            return super().answer(homes, question)
        offers = homes.memory[f"offers {question.number}"].astype(np.int64)
        lots = selling.lots_sold(offers, question.clearing.price, question.clearing.lots_at_price)
        sold_kw, hours, price = lots * self.options.lot_kw, homes.slot_hours, question.price
        bought_kwh, sold_kwh = homes.net_kw().clip(0) * hours * question.share, sold_kw * hours
        linear, quadratic = self._costs(homes)
        cost = (linear + quadratic * sold_kw) * sold_kwh  # equation 5.6
        saving = HomeBooks(homes).trade(price, bought_kwh, sold_kwh, cost)
        return Receipt(price * bought_kwh, price * sold_kwh, saving, cost)

    def columns(self, homes: Present, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        return {name: homes.memory[name] for name in TOTALS}

    def _costs(self, homes: Present) -> list[Floats]:
        return [self.options.draw(key, homes.keys) for key in _COSTS]
