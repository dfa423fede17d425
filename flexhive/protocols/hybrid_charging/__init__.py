"""Wang (2016), chapter 6: some cars delegate their charging, and the others answer a price."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Flags, Floats, Keys
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet, Orders, Question
from flexhive.coordinator.stopping import Round
from flexhive.errors import FlexhiveError
from flexhive.kit.cars import CONTROLS, Car, Cars, PlugIn, charge, plug_in_notices
from flexhive.kit.online import LiveProtocol
from flexhive.kit.reporting import is_report_due, one_note
from flexhive.protocols.hybrid_charging.delegation import Delegation
from flexhive.protocols.hybrid_charging.options import HybridOptions
from flexhive.protocols.hybrid_charging.stackelberg import Followers, Leader


@dataclass(frozen=True)
class Bid:
    """A utility function. It stands until the next; one with no power withdraws it."""

    value_per_kwh: float
    saturation_per_kw: float
    most_kw: float


@dataclass(frozen=True)
class News:
    cars: list[Car]  # that delegate, and arrive in this slot
    bid: Bid | None


@dataclass(frozen=True)
class AnyNews(Question[News]):
    pass


@dataclass(frozen=True)
class Terms(Question[None]):
    price: float
    power_kw: list[float]  # for a home that delegates: of each waiting car, in order of notice


class HybridCharging(LiveProtocol[HybridOptions]):
    name = "hybrid-charging"
    summary = "Cars delegate their charging to a receding horizon, or answer a Stackelberg price."
    discloses = (
        "of each car that delegates its stay, energy and highest power, and of each other car its "
        "utility and the most that it can take in a slot"
    )
    homes_learn = "only their own powers and price"
    questions = (AnyNews, Terms)
    collects = (AnyNews,)
    options_type = HybridOptions
    controls = CONTROLS
    unfit_for = LiveProtocol.unfit_for | {"home limits", "fluctuation", "self-discharge"}

    def live(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        options, slots, hours = self.options, len(cost.price), cost.slot_hours
        other_kw = np.zeros(slots) + np.array(options.expected_load_kw or 0.0)
        linear = cost.price + 2 * cost.quadratic * other_kw  # of the cars' load, on top of that
        tariff = np.array(options.delegated_price or cost.price).tolist()
        delegation = Delegation(linear, cost.quadratic, hours, options)
        bids, rows, totals = dict[int, Bid](), list[dict[str, Any]](), Counter[str]()
        load_kw = np.zeros(slots)
        for slot in range(slots):
            fleet.begin_slot(slot)
            news = fleet.notices(AnyNews())
            bids |= {home: own.bid for home, own in news.items() if own.bid}
            bids = {home: bids[home] for home in sorted(bids) if bids[home].most_kw > 0}
            powers_kw = delegation.step(
                {h: PlugIn(own.cars) for h, own in news.items() if own.cars}
            )
            delegated_kw = float(delegation.load_kw[slot])
            leader = Leader(float(linear[slot]), float(cost.quadratic[slot]), delegated_kw)
            price, cap_kw, deciding_kw = self._lead(leader, list(bids.values()), slot, totals)
            terms = {home: Terms(tariff[slot], own_kw) for home, own_kw in powers_kw.items()}
            fleet.tell(Orders.of(terms | dict.fromkeys(bids, Terms(price or 0.0, []))))

            cars_kw = delegated_kw + deciding_kw
            load_kw[slot] = other_kw[slot] + cars_kw
            paid = hours * tariff[slot] * delegated_kw, hours * (price or 0.0) * deciding_kw
            spent = hours * (leader.linear + leader.quadratic * cars_kw) * cars_kw
            money: dict[str, Any] = {"delegated_payments": paid[0], "deciding_payments": paid[1]}
            money["profit"] = sum(paid) - spent  # equation 6.13
            energy = {"delegated_kwh": hours * delegated_kw, "deciding_kwh": hours * deciding_kw}
            totals.update(money | energy)
            rows.append(
                {"delegated_kw": delegated_kw, "deciding_kw": deciding_kw, "cap_kw": cap_kw}
                | {"delegated_price": tariff[slot], "deciding_price": price}
                | {"delegating_cars": delegation.waiting, "deciding_cars": len(bids), **money}
            )
            if slot < slots - 1 and is_report_due(slot, slots):
                yield Round(load_kw, slots=rows)
                rows = []
        figures = dict(totals) | delegation.figures()
        notes = [delegation.remark()]
        if unsettled := totals["unsettled_games"]:
            notes.append(
                f"Solodov-Svaiter did not settle in {unsettled} slots; try game = 'direct'"
            )
        yield Round(load_kw, note=one_note(*notes), figures=figures, slots=rows)

    def _lead(
        self, leader: Leader, bids: list[Bid], slot: int, totals: Counter[str]
    ) -> tuple[float | None, float, float]:
        """Algorithm 6.2. Returns the price, the cap, and what the followers will take."""
        if not bids:
            return None, 0.0, 0.0
        options = self.options
        terms = np.array([(b.value_per_kwh, b.saturation_per_kw, b.most_kw) for b in bids])
        if not (np.isfinite(terms).all() and terms.min() >= 0 and terms[:, 1].min() > 0):
            raise FlexhiveError("a car has sent a bid that is no utility function")
        followers = Followers(*terms.T)
        if isinstance(options.cap_kw, list):
            cap_kw = options.cap_kw[slot]
        elif options.cap_search == "gradient":
            cap_kw = leader.climb(followers)[-1]
        else:
            cap_kw = leader.best_cap(followers)
        if options.game == "direct":
            price = followers.price(cap_kw)
        else:
            from flexhive.protocols.hybrid_charging.solodov_svaiter import (
                solve,  # SciPy is slow to import
            )

            found = solve(followers, cap_kw)
            price = found.price
            totals.update(game_iterations=found.iterations, unsettled_games=int(not found.settled))
        return price, cap_kw, float(followers.demand(price).sum())

    def free_to_decline(self, keys: Keys) -> Flags | None:
        return self.options.decides(keys) if self.options.deciding_share else None

    def disclose(self, homes: Present, question: AnyNews) -> dict[int, News]:
        kept = homes.memory
        if not kept:
            kept["decides"] = self.options.decides(homes.keys).astype(float)
            kept["value"] = self.options.draw("value_per_kwh", homes.keys)
            kept["saturation"] = self.options.draw("saturation_per_kw", homes.keys)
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

    def follow_some(self, homes: Present, orders: Orders[Terms]) -> None:
        kept, cars, prices = homes.memory, Cars.of(homes), np.full(len(homes), np.inf)
        prices[orders.homes] = [terms.price for _, terms in orders.items()]
        # A home that decides is one follower, and shares what it takes among its cars.
        taken_kw = Followers(kept["value"], kept["saturation"], kept["most_kw"]).demand(prices)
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

    def columns(self, homes: Present, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        return {"decides": homes.memory["decides"], "paid_for_charging": homes.memory["paid"]}
