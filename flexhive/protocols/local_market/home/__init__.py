"""A home in the market: its offer in each pass, and its trade once the market has cleared."""

from dataclasses import replace

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.errors import FlexhiveError
from flexhive.protocols.local_control.home import HomeAccount
from flexhive.protocols.local_market.home import selling
from flexhive.protocols.local_market.messages import (
    LOT_ROUNDING,
    NO_SPREAD,
    Cleared,
    Offers,
    Receipt,
)
from flexhive.protocols.local_market.options import MarketOptions


def make_offers(homes: Present, baton: Offers, options: MarketOptions) -> Offers:
    kept, hours, opening = homes.memory, homes.slot_hours, baton.number == 0
    lots, so_far = baton.lots.copy(), baton.lots_so_far.copy()
    if opening:
        linear, quadratic = _costs(homes, options)
        # A home whose export price is above the market's lowest gives that up as it sells.
        forgone = baton.spread - HomeAccount(homes).export_fee(homes.slot + 1)[:, 0]
        forgone *= np.abs(forgone) > NO_SPREAD
        lot_kw = options.lot_kw
        most = np.floor((-homes.net_kw()).clip(0) / lot_kw + LOT_ROUNDING)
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


def trade(homes: Present, question: Cleared, options: MarketOptions) -> Receipt:
    offers = homes.memory[f"offers {question.number}"].astype(np.int64)
    lots = selling.lots_sold(offers, question.clearing.price, question.clearing.lots_at_price)
    sold_kw, hours, price = lots * options.lot_kw, homes.slot_hours, question.price
    bought_kwh, sold_kwh = homes.net_kw().clip(0) * hours * question.share, sold_kw * hours
    linear, quadratic = _costs(homes, options)
    cost = (linear + quadratic * sold_kw) * sold_kwh  # equation 5.6
    saving = HomeAccount(homes).trade(price, bought_kwh, sold_kwh, cost)
    return Receipt(price * bought_kwh, price * sold_kwh, saving, cost)


def _costs(homes: Present, options: MarketOptions) -> list[Floats]:
    return [options.draw(key, homes.keys) for key in ("selling_linear", "selling_quadratic")]
