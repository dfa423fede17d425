"""Homes schedule, and then sell their surplus to each other: Samadi (2015), algorithm 5.1."""

from collections import Counter

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats, Ints
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet
from flexhive.kit.online import Row
from flexhive.protocols.local_control import LocalControl
from flexhive.protocols.local_control.home import TOTALS
from flexhive.protocols.local_control.messages import OpenSlot, Position
from flexhive.protocols.local_market.coordinator import Game, play
from flexhive.protocols.local_market.home import make_offers, selling, trade
from flexhive.protocols.local_market.messages import (
    LOT_ROUNDING,
    NO_SPREAD,
    Cleared,
    Offers,
    Receipt,
)
from flexhive.protocols.local_market.options import MarketOptions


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
    ) -> Row:
        row = super().settle(fleet, position, utility_price, slot_hours)
        lot_kwh = self.options.lot_kw * slot_hours
        demand = int(position.demand_kwh / lot_kwh + LOT_ROUNDING)
        game, price, traded_kwh, receipt = Game([], 0), None, 0.0, Receipt(0.0, 0.0, 0.0, 0.0)
        if demand and position.surplus_kwh / lot_kwh + LOT_ROUNDING >= 1:
            # No buyer pays a neighbour more than the utility asks, whatever exports earn.
            lowest_price = min(row["export_price"], utility_price)
            spread = utility_price - lowest_price
            steps = self.options.price_steps * (spread > NO_SPREAD)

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
        if totals["markets"] and totals["trading_saving"] <= NO_SPREAD * totals["traded_kwh"]:
            return (
                "trading changed no bill: it pays only where homes have an export_price that is "
                "below cost.price by more than their cost of selling"
            )
        return None

    def take_turn(self, homes: Present, baton: Offers) -> Offers:
        return make_offers(homes, baton, self.options)

    def answer(self, homes: Present, question: OpenSlot | Cleared) -> Position | Receipt:
        if isinstance(question, OpenSlot):
            return super().answer(homes, question)
        return trade(homes, question, self.options)

    def columns(self, homes: Present, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        return {name: homes.memory[name] for name in TOTALS}
