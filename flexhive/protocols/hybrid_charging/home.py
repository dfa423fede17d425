"""A home's cars: they give notice or bid, and then charge on the operator's terms."""

import numpy as np

from flexhive.agents.present import Present
from flexhive.coordinator.fleet import Orders
from flexhive.errors import FlexhiveError
from flexhive.kit.cars import Cars, charge, plug_in_notices
from flexhive.protocols.hybrid_charging.messages import Bid, News, Terms, taken_at
from flexhive.protocols.hybrid_charging.options import HybridOptions


def tell_news(homes: Present, options: HybridOptions) -> dict[int, News]:
    kept = homes.memory
    if not kept:
        kept["decides"] = options.decides(homes.keys).astype(float)
        kept["value"] = options.draw("value_per_kwh", homes.keys)
        kept["saturation"] = options.draw("saturation_per_kw", homes.keys)
        kept["most_kw"], kept["paid"] = np.zeros((2, len(homes)))
    decides, cars = kept["decides"] > 0, Cars.of(homes)
    notices = plug_in_notices(homes).items()
    news = {home: News(own.cars, None) for home, own in notices if not decides[home]}
    most_kw = np.bincount(cars.home, cars.range_kw()[1], len(homes)) * kept["decides"]
    for home in np.flatnonzero(most_kw != kept["most_kw"]).tolist():
        bid = (float(each[home]) for each in (kept["value"], kept["saturation"], most_kw))
        news[home] = News([], Bid(*bid))
    kept["most_kw"] = most_kw
    return dict(sorted(news.items()))


def follow_terms(homes: Present, orders: Orders[Terms]) -> None:
    kept, cars, prices = homes.memory, Cars.of(homes), np.full(len(homes), np.inf)
    prices[orders.homes] = [terms.price for _, terms in orders.items()]
    # A home that decides is one follower, and shares what it takes among its cars.
    taken_kw = taken_at(prices, kept["value"], kept["saturation"], kept["most_kw"])
    share = np.divide(taken_kw, kept["most_kw"], out=0 * taken_kw, where=taken_kw > 0)
    power_kw = cars.range_kw()[1] * share[cars.home]
    told = np.isfinite(prices)
    own = np.flatnonzero(cars.are_waiting() & (told & (kept["decides"] == 0))[cars.home])
    own = own[np.lexsort((np.floor(cars.arrives[own]), cars.home[own]))]
    ordered_kw = [kw for _, terms in orders.items() for kw in terms.power_kw]
    if len(ordered_kw) != len(own):
        raise FlexhiveError(f"homes were sent {len(ordered_kw)} powers for {len(own)} cars")
    power_kw[own] = ordered_kw
    charge(homes, power_kw)
    drawn_kwh = np.bincount(cars.home, power_kw, len(homes)) * homes.slot_hours
    kept["paid"][told] += prices[told] * drawn_kwh[told]
