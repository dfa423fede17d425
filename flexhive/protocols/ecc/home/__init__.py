"""A home's controller, and the programme that it solves: Samadi (2015), problem 3.13."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from flexhive.agents.households import Households, uncoordinated
from flexhive.agents.present import Present
from flexhive.arrays import Flags, Floats, Ints
from flexhive.devices.appliance import INTERRUPTIBLE
from flexhive.devices.appliance.solver import Appliances
from flexhive.kit.on_off.online import cycles_left_kw, expected_kw, slots_left
from flexhive.protocols.ecc.home.bound import Group
from flexhive.protocols.ecc.home.search import search
from flexhive.scenario.billing import Blocks
from flexhive.scenario.homes import limits_during

MOST_NODES, GAP = 1000, 0.01
_TOLERANCE = 1e-9  # of the most that the appliances could cost
# Of the widest sweep: its states times the slots of all windows, and for memory's sake at least
# five for each slot. At this size it takes about as long as HiGHS would.
_MOST_STEPS = 20_000_000
_OVERLOAD_PENALTY = 1000  # a kW beyond a home's limit, in units of its dearest price


class Proof(NamedTuple):
    """Of each home's schedule."""

    unproved: Floats  # 1 where the solvers gave up outside the gap that was allowed
    bill_gap: Floats  # by how much its expected bill may exceed the least


def control(
    present: Present, blocks: Blocks, most_nodes: int = MOST_NODES, gap: float = GAP
) -> Proof:
    """Algorithm 3.1: switch the appliances that are awake, under a tariff for the whole horizon.

    `gap` is a share of what their energy would cost at the tariff's mean price.
    """
    awake, now = present.awake["appliances"], present.slot
    left_kw = cycles_left_kw(present)
    cycles = np.count_nonzero(left_kw, axis=1)
    if not cycles.any():
        return Proof(*np.zeros((2, len(present))))
    pauses = awake.rows["mode"] == INTERRUPTIBLE
    closes = slots_left(present, cycles)
    requests = Requests(awake.rows["home"], left_kw, 0 * cycles, closes, pauses)
    stop = now + int(closes.max())
    meters = Meters.of(blocks, present.limits_kw, present.export_fee, slice(now, stop))
    fixed_kw, gap_per_kwh = expected_kw(present, stop), gap * np.abs(blocks.price).mean()
    plan_kw, gaps, unproved = schedule(requests, fixed_kw, meters, True, most_nodes, gap_per_kwh)
    awake.power_kw[:] = plan_kw[:, 0]
    return Proof(unproved, gaps * present.slot_hours)


def plan_informed(homes: Households, blocks: Blocks, most_nodes: int, gap: float) -> Proof:
    """Give the appliances their cheapest plans, with every request known."""
    baseline = uncoordinated(homes.homes, homes.slot_hours)
    for family in homes.families:  # as under `control`, even where that passes a home's limit
        family.plan_kw[:] = baseline[family.table].dense(family.plan_kw.shape)
    appliances = homes.family(Appliances)
    rows, appliances.plan_kw[:] = appliances.rows, 0
    opens, closes = (rows[end].astype(np.int64) for end in ("opens", "closes"))
    pauses = rows["mode"] == INTERRUPTIBLE
    requests = Requests(rows["home"], appliances.cycle_kw, opens, closes, pauses)
    meters = Meters.of(blocks, homes.homes.limits_kw, homes.homes.billed_fee)
    appliances.plan_kw[:], gaps, unproved = schedule(
        requests, homes.load_kw(), meters, False, most_nodes, gap * np.abs(blocks.price).mean()
    )
    return Proof(unproved, gaps * homes.slot_hours)


@dataclass(frozen=True)
class Requests:
    """What is left to run. Slots count from the first that is planned."""

    home: Ints
    cycle_kw: Floats  # request × cycle, ending in zeros
    opens: Ints
    closes: Ints  # a window has room for all its cycles
    pauses: Flags


@dataclass(frozen=True)
class Meters:
    """What each home's load costs in each slot: a price, and a surcharge above each kink."""

    price: Floats  # home × slot
    kink_kw: Floats  # home × slot × kink
    surcharge: Floats

    @classmethod
    def of(
        cls, tariff: Blocks, limits_kw: Floats, export_fee: Floats | None, span: slice = slice(None)
    ) -> "Meters":
        """A charge below some load is a surcharge above it, with the price that much lower."""
        blocks = tariff.during(span)
        shape = len(limits_kw), len(blocks.price)
        fee = np.zeros(shape) if export_fee is None else export_fee[:, span]
        price, kinks = blocks.price - fee, [(blocks.block_kw, blocks.upper_price - blocks.price)]
        if export_fee is not None:
            kinks.append((np.zeros(shape), fee))
        if (is_limited := np.isfinite(limits_kw[:, :2])).any():
            # Of the whole horizon, since the span depends on the other homes of the batch.
            dearest = np.abs([tariff.price, tariff.upper_price]).max() or 1
            if export_fee is not None:
                dearest = np.maximum(dearest, -export_fee.min(axis=1, keepdims=True))
            penalty = _OVERLOAD_PENALTY * dearest * is_limited
            price = price - penalty[:, :1]
            limits_kw = limits_during(limits_kw, *span.indices(len(tariff.price))[:2])
            kinks += [(limits_kw[:, side::2], penalty[:, [side]]) for side in (0, 1)]
        kink_kw, surcharge = np.empty((2, *shape, len(kinks)))
        for kink, pair in enumerate(kinks):
            kink_kw[..., kink], surcharge[..., kink] = pair
        return cls(price, kink_kw, surcharge)


def schedule(
    requests: Requests,
    fixed_kw: Floats,
    meters: Meters,
    first_only: bool = False,
    most_nodes: int = MOST_NODES,
    gap_per_kwh: float = 0.0,
) -> tuple[Floats, Floats, Floats]:
    """Each request's power in each slot, and how much each home may be above its least cost.

    That gap is a rate for one slot. It passes what `gap_per_kwh` allows only if HiGHS, too, has
    given up, after `most_nodes`. Last comes a 1 for each home where it does.
    With `first_only`, just the first slot of the plans is meant to be carried out.
    """
    cycles = np.count_nonzero(requests.cycle_kw, axis=1)
    slack = requests.closes - requests.opens - cycles
    plan_kw = np.zeros((len(cycles), fixed_kw.shape[1]))
    gaps, unproved = np.zeros((2, len(fixed_kw)))
    row, cycle = np.nonzero(requests.cycle_kw * (slack == 0)[:, None])
    plan_kw[row, requests.opens[row] + cycle] = requests.cycle_kw[row, cycle]
    fixed_kw = fixed_kw.copy()
    np.add.at(fixed_kw, requests.home, plan_kw)
    for own in _overlapping(requests, (slack > 0) & (cycles > 0)):
        home, span = (
            requests.home[own[0]],
            slice(requests.opens[own].min(), requests.closes[own].max()),
        )
        kinks = meters.surcharge[home, span].any(axis=0)
        room_kw = meters.kink_kw[home, span][:, kinks] - fixed_kw[home, span, None]
        group = Group(
            np.ascontiguousarray(requests.cycle_kw[own, : cycles[own].max()]),
            cycles[own],
            requests.opens[own] - span.start,
            slack[own],
            requests.pauses[own],
            meters.price[home, span].copy(),
            room_kw.clip(0, 1e12).copy(),
            meters.surcharge[home, span][:, kinks].copy(),
        )
        allowed = gap_per_kwh * group.cycle_kw.sum()
        plan_kw[own, span], gap = cheapest(group, first_only, most_nodes, allowed)
        gaps[home] += gap
        unproved[home] = max(unproved[home], gap > allowed)
    return plan_kw, gaps, unproved


def cheapest(
    group: Group, first_only: bool, most_nodes: int, allowed: float
) -> tuple[Floats, float]:
    plan_kw = np.zeros((len(group.cycles), len(group.price)))
    dearest = (np.abs(group.price) + np.abs(group.surcharge).sum(axis=1)).max()
    tolerance = _TOLERANCE * dearest * group.cycle_kw.sum()
    windows = int((group.cycles + group.slack).sum())
    most_states = max(_MOST_STEPS // max(windows, 5 * len(group.price)), 2)
    if group.surcharge.min(initial=0) < 0:
        first_only = False
        cost, gap = _search_along_chords(group, tolerance, allowed, most_states, plan_kw)
    else:
        cost, gap = search(group, first_only, tolerance, allowed, most_states, plan_kw)
    if gap > max(tolerance, allowed) and most_nodes:
        from flexhive.protocols.ecc.home import mixed_integer  # SciPy is slow to import

        other_kw, other_cost, bound = mixed_integer.solve(group, most_nodes, allowed)
        if other_kw is not None and other_cost < cost - tolerance:
            # What the search proved of plans with another first slot says nothing of its own.
            gap = np.inf if first_only else gap - (cost - other_cost)
            plan_kw, cost = other_kw, other_cost
        gap = min(gap, cost - bound)
    return plan_kw, gap if gap > tolerance else 0.0


def _search_along_chords(
    group: Group, tolerance: float, allowed: float, most_states: int, plan_kw: Floats
) -> tuple[float, float]:
    """An export price above the price makes a concave kink, which the search cannot bound.

    The chord across it never costs more, so what the plan costs above the chords adds to its gap.
    """
    rebate, most_kw = group.surcharge.clip(max=0), group.most_kw()[:, None]
    slope = rebate * (1 - group.room_kw / most_kw).clip(0)
    convex = group._replace(
        price=group.price + slope.sum(axis=1), surcharge=group.surcharge - rebate
    )
    cost, gap = search(convex, False, tolerance, allowed, most_states, plan_kw)
    load_kw = plan_kw.sum(axis=0)[:, None]
    above = float((rebate * (load_kw - group.room_kw).clip(0) - slope * load_kw).sum())
    return cost + above, gap + above


def _overlapping(requests: Requests, is_free: Flags) -> Iterator[Ints]:
    """The requests of each home whose windows hang together, the strongest first."""
    free = np.flatnonzero(is_free)
    apart = requests.home[free] * (requests.closes.max(initial=0) + 1)
    order = np.argsort(apart + requests.opens[free], kind="stable")
    free, apart = free[order], apart[order]
    reach = np.maximum.accumulate(apart + requests.closes[free])
    breaks = np.flatnonzero(reach[:-1] <= (apart + requests.opens[free])[1:]) + 1
    most_kw = requests.cycle_kw.max(axis=1, initial=0)
    for own in np.split(free, breaks) if len(free) else ():
        yield own[np.argsort(-most_kw[own], kind="stable")]


@cache
def load_search() -> None:
    """Compile the kernels, or load them from the cache."""
    one, price = np.ones(1, np.int64), np.ones((1, 2))
    requests = Requests(0 * one, np.ones((1, 1)), 0 * one, 2 * one, one > 0)
    schedule(requests, price, Meters(price, price[..., None], price[..., None]))
