"""The rounds that find the cheapest plan, and then deliver a request against it.

Each round's prices and regret prove a line: no plans within the limits that deliver s kW cost less
than `base + slope·s`. Plans deliver whatever their sum shows, so they need not reach their aim to
be judged by those lines.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.congestion import PRICES_SETTLED, where_binding
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.flexibility import Offer, RequestMarket
from flexhive.coordinator.stopping import GapScale, Round, Standing
from flexhive.errors import FlexhiveError
from flexhive.kit.opening import Opening, ask_opening
from flexhive.kit.protocol import Options
from flexhive.protocols.admm.coordinator.least_cost import cheapest
from flexhive.protocols.admm.coordinator.restarts import Restarts
from flexhive.protocols.admm.coordinator.steps import MARGIN_COST, WIDEST_MARGIN
from flexhive.protocols.admm.messages import Announce, Regrets
from flexhive.scenario.flexibility import Request

# A request's cost is a small difference of two large ones, so both are proved this much closer.
FINER = 0.02


@dataclass(frozen=True)
class Reference:
    """The cheapest plan that was found."""

    opening: Opening  # as the homes hold it
    cost: float
    lower_bound: float
    saving: float  # that gaps are measured against

    @property
    def total_kw(self) -> Floats:
        return self.opening.load_kw.sum(axis=0)

    def offer(self, request: Request) -> Offer:
        """No device moves by more than its range, so twice their sum is safely out of reach."""
        reach_kw = 2 * self.opening.range_kw.sum(axis=0)[request.slots].min()
        return Offer(replace(request, kw=min(request.kw, float(reach_kw))), self.total_kw)


def find_reference(
    fleet: Fleet, cost: SupplyCost, options: Options
) -> Generator[Round, None, Reference]:
    """Its rounds are passed on as proving nothing, since the request is still to come."""
    standing, tolerance, most_rounds = Standing(cost), options.tolerance, options.max_rounds
    finer = options.model_copy(update={"tolerance": FINER * tolerance})
    for number, round_ in enumerate(cheapest(fleet, cost, finer), 1):
        standing.update(round_)
        yield replace(round_, held=False)
        enough = tolerance * (FINER if 2 * number < most_rounds else 1)
        if (standing.gap is not None and standing.gap <= enough) or number >= most_rounds:
            break
    opening = ask_opening(fleet, cost)
    if not cost.limits.hold(load_kw := opening.load_kw) or standing.lower_bound is None:
        cure = "raise protocol.max_rounds, or " * (standing.gap is None)
        raise FlexhiveError(
            "flexibility is measured against the cheapest plan within the limits, and none was "
            f"found; {cure}widen import_limit_kw or export_limit_kw of [cost] or [[feeders]]"
        )
    least, bound = cost(load_kw.sum(axis=0)) + opening.own_cost.sum(), standing.lower_bound
    return Reference(opening, least, min(bound, least), opening.yardstick(cost).saving(bound))


class Delivery:
    """Call `announce` and `move_prices` in turn. If `is_free`, no cost counts at all."""

    def __init__(
        self,
        fleet: Fleet,
        cost: SupplyCost,
        reference: Reference,
        request: Request,
        last: "Delivery | None" = None,
        is_free: bool = False,
    ) -> None:
        """`last` is one in the same slots and direction, whose prices and lines still hold."""
        self._fleet, self._cost, self._is_free = fleet, cost.free() if is_free else cost, is_free
        self.offer, self.restarts, opening = reference.offer(request), Restarts(), reference.opening
        self.load_kw: Floats = last.load_kw if last else opening.load_kw
        self.lines: list[tuple[float, float]] = last.lines if last else []
        self._market = RequestMarket(self._cost, self.load_kw, opening.range_kw, self.offer)
        self._widest_margin_kw = WIDEST_MARGIN * np.abs(opening.load_kw).max()
        if last:
            self._market.go_on_from(last._market)

    def announce(self) -> Round:
        """Homes step. The round has the prices of the scenario's limits alone."""
        cost, market, offer, quote = self._cost, self._market, self.offer, self._market.announced
        terms = market.penalty, self.restarts.reluctance, not self._is_free, True
        questions = [Announce(price, *terms) for price in market.prices()]
        reply = self._reply = self._fleet.total_by_feeder(questions)
        self._regrets, self.load_kw = Regrets.of(reply, questions[0]), reply.load_kw
        total_kw, own_cost = self.load_kw.sum(axis=0), reply.own_cost.sum() * (not self._is_free)
        self.cost, self.delivered_kw = cost(total_kw) + own_cost, offer.delivered_kw(total_kw)
        self.held = cost.limits.hold(self.load_kw)
        base = quote.bound(replace(cost, limits=offer.within(cost.limits)), self.load_kw)
        slope = cost.slot_hours * float(offer.prices(quote).sum())
        self.lines.append((base + own_cost - self._regrets.whole, slope))
        self._congestion = quote.congestion.copy()
        self._congestion[0, offer.request.slots] -= offer.request.sign * offer.prices(quote)
        prices = where_binding(cost, self._congestion, self.load_kw)
        round_ = Round(total_kw, reply.own_cost.sum(), held=self.held, congestion=prices)
        return replace(round_, peak_prices=quote.peak_prices)

    def least_cost(self, kw: float) -> float:
        """No plans that deliver so much cost less."""
        return max(base + slope * kw for base, slope in self.lines)

    def move_prices(self, missing: float, allowance: float) -> None:
        """Given how much is left to prove, and how much may be."""
        regrets, rents = self._regrets, self._cost.slot_hours * np.abs(self._congestion)
        missing += np.abs(rents * self._cost.limits.overload_kw(self.load_kw)).sum()
        self.restarts.plan(missing, regrets.stuck, missing - regrets.stuck, allowance)
        margin_kw = min(MARGIN_COST * allowance / (rents.sum() or np.inf), self._widest_margin_kw)
        only_limits = missing < allowance and not self.held
        regret = 0.0 if only_limits else regrets.within_reach
        self._market.update(self.load_kw, regret, margin_kw, self._reply.moved_range_kw)

    @property
    def is_stuck(self) -> bool:
        """Homes whose problems are not convex have plans that will not get better."""
        return self.held and self.restarts.are_spent


def deliver(
    fleet: Fleet, cost: SupplyCost, reference: Reference, request: Request, tolerance: float
) -> Iterator[Round]:
    """Towards the least cost less the reward. The run's `lower_bound` stays that of the cost."""
    delivery, hours = Delivery(fleet, cost, reference, request), cost.slot_hours
    hours *= request.stop - request.first
    reward_per_kw, most_kw = request.reward_per_kwh * hours, delivery.offer.most_kw(cost.limits)
    floor = reference.cost - reference.lower_bound + FINER * tolerance * reference.saving
    rows, bound = [{"reference_kw": kw} for kw in reference.total_kw.tolist()], -np.inf
    while True:
        round_ = delivery.announce()
        base, slope = delivery.lines[-1]
        bound = max(bound, base + min(slope - reward_per_kw, 0) * most_kw)
        kw = min(max(delivery.delivered_kw, 0.0), request.kw)
        # Plans that move the wrong way in some slot earn nothing, and the first bound is theirs.
        missing = delivery.cost - reward_per_kw * kw - min(bound, reference.lower_bound)
        gain = max(reference.cost - delivery.cost + reward_per_kw * kw, 0.0)
        allowance, scale = (
            floor + tolerance * gain,
            GapScale(delivery.cost, reference.saving + gain),
        )
        figures = {
            "delivered_kw": kw,
            "delivered_kwh": kw * hours,
            "reward": kw * reward_per_kw,
            "extra_cost": delivery.cost - reference.cost,
        } | ({PRICES_SETTLED: False} if cost.limits.any() else {})
        is_done = delivery.is_stuck or (delivery.held and missing <= allowance)
        proof = replace(round_, missing=missing, yardstick=scale, settling=not is_done)
        yield replace(proof, figures=figures, slots=rows)
        if is_done:
            return
        rows = []
        delivery.move_prices(missing, allowance)
