"""Homes whose devices are tied together at the meter, by limits or by a lower export price.

Such a home adds a surcharge of its own to each slot's price, and adjusts it until its devices'
steps respect the meter. That is accelerated ascent on the dual of the home's step. It happens
inside the home, so it costs no message.
"""

from collections.abc import Sequence

import numpy as np

from flexhive.agents.devices.base import Devices, Tariff
from flexhive.arrays import Flags, Floats, Ints
from flexhive.compiled import kernel
from flexhive.scenario.homes import Homes

_HELD_KW = 1e-7
_ROOM = 2e-6  # of the range, above a least overload: a search crawls along a limit with no room
_MOST_ADJUSTMENTS = 4000  # in one step
# A store that is about to burn energy reacts twice as fast, and full adjustments can leap back and
# forth over that stretch.
_CAREFUL_AFTER = 150
_MOST_STEPS = 500  # towards a least overload or a cheapest plan
_LEAST_PENALTY = 0.05  # of the mean price; longer steps only make the surcharge slow to find


class Connections:
    """Its arrays have a row for each member: each home that has such a tie."""

    def __init__(self, homes: Homes, families: Sequence[Devices], range_kw: Floats) -> None:
        limited = np.isfinite(homes.limits_kw).any(axis=1)
        fee = np.zeros(homes.load_kw.shape) if homes.export_fee is None else homes.export_fee
        self.members = np.flatnonzero(limited | fee.any(axis=1))
        self.limited = limited
        self.fee = fee[self.members]
        self.fixed_kw = (homes.load_kw - homes.generation_kw)[self.members]
        self.lowest_kw, self.highest_kw = (
            end_kw[self.members] + 0 * self.fee for end_kw in (homes.lowest_kw, homes.highest_kw)
        )
        self.surcharge = np.zeros(self.fee.shape)
        self._range_kw, self._families = range_kw[self.members], families
        places = np.full(len(homes), -1)
        places[self.members] = np.arange(len(self.members))
        self.places = [places[family.owners] for family in families]  # of each device's home
        self._make_room()

    def state(self) -> list[Floats]:
        return [self.surcharge, self.lowest_kw, self.highest_kw]

    def net_kw(self) -> Floats:
        return self._net_kw(self.places)

    def step(self, price: Floats, penalty: float, weight: float) -> None:
        """At one price for all homes, or with a row for each."""
        if price.ndim == 1:
            penalty = max(penalty, _LEAST_PENALTY * float(np.abs(price).mean()))
        else:
            price = price[self.members]
        self._step(price, penalty, weight, np.ones(len(self.members), bool), softness=0.0)

    def take_cheapest(self, price: Floats) -> None:
        penalty = _LEAST_PENALTY * float(np.abs(price).mean() or 1)
        moving = np.ones(len(self.members), bool)
        for _ in range(_MOST_STEPS):
            if not moving.any():
                break
            moving = self._step(price, penalty, 1.0, moving, softness=0.0) > 10 * _HELD_KW

    def return_within_limits(self) -> None:
        """Move homes that are a hair over a limit as little as they can to be within it."""
        if (over := self._overload_kw() > _HELD_KW).any():
            self._step(np.zeros(self.fee.shape[1]), 1e3, 0.0, over, 0.0)

    def slack(self, surcharge: Floats, weight: float) -> Floats:
        """The meter's part of each home's regret, per hour. It is valid for any surcharge."""
        low_kw = np.maximum(self.lowest_kw, self.fixed_kw - self._range_kw)
        high_kw = np.minimum(self.highest_kw, self.fixed_kw + self._range_kw)

        def loss(net_kw: Floats) -> Floats:
            return weight * self.fee * (-net_kw).clip(0) - surcharge * net_kw

        corners = [loss(low_kw), loss(high_kw), loss(np.clip(0, low_kw, high_kw))]
        return (loss(self.net_kw()) - np.min(corners, axis=0)).sum(axis=1)

    def _make_room(self) -> None:
        """Bring each home within its limits, or as near as it gets, and widen them to there."""
        moving = self._overload_kw() > _HELD_KW
        for _ in range(_MOST_STEPS):
            if not moving.any():
                break
            moved_kw = self._step(np.zeros(self.fee.shape[1]), 0.05, 0.0, moving, softness=1.0)
            moving = (moved_kw > _HELD_KW / 10) & (self._overload_kw() > _HELD_KW / 10)
        net_kw, room_kw = self.net_kw(), _ROOM * self._range_kw.clip(5)
        np.copyto(self.highest_kw, net_kw + room_kw, where=net_kw > self.highest_kw + _HELD_KW)
        np.copyto(self.lowest_kw, net_kw - room_kw, where=net_kw < self.lowest_kw - _HELD_KW)
        self.surcharge[:] = 0

    def _overload_kw(self) -> Floats:
        net_kw = self.net_kw()
        return np.maximum(net_kw - self.highest_kw, self.lowest_kw - net_kw).max(axis=1)

    def _step(
        self, price: Floats, penalty: float, weight: float, chosen: Flags, softness: float
    ) -> Floats:
        """One step of the chosen members. Returns the furthest that a device of each has moved.

        With a softness, an overload is allowed at a price of overload / softness.
        """
        starts_kw = [family.plan_kw.copy() for family in self._families]
        before_kw, give = self.net_kw(), np.where(self._range_kw > 0, self._range_kw, 1.0) / penalty
        tried, pace, open_ = self.surcharge.copy(), np.ones(len(chosen)), chosen.copy()
        meter = self.lowest_kw, self.highest_kw, weight * self.fee, softness
        ways = [np.zeros(start_kw.shape) for start_kw in starts_kw]
        facings, count = self._facing(open_), open_.sum()
        for adjustment in range(_MOST_ADJUSTMENTS):
            if adjustment == _CAREFUL_AFTER:
                give, pace = 2 * give, np.ones(len(chosen))
            prices = price + tried
            for place, family in enumerate(self._families):
                tariff = Tariff(prices, facings[place], weight, ways[place])
                family.step(tariff, penalty, starts_kw[place])
            net_kw = self._net_kw(facings)
            left = _adjust(net_kw, before_kw, *meter, give, tried, self.surcharge, pace, open_)
            if left == 0:
                break
            if left < count:
                facings, count = self._facing(open_), left
        # A home that found no surcharge keeps the plan that it had, which is within its limits.
        stuck = self._facing(open_ & (self._overload_kw() > _HELD_KW) & (softness == 0))
        moved_kw = np.zeros(len(chosen) + 1)
        for family, places, back, start_kw in zip(
            self._families, self.places, stuck, starts_kw, strict=True
        ):
            family.plan_kw[back >= 0] = start_kw[back >= 0]
            np.maximum.at(moved_kw, places, np.abs(family.plan_kw - start_kw).max(axis=1))
        return moved_kw[:-1]

    def _facing(self, chosen: Flags) -> list[Ints]:
        return [np.where(chosen[places], places, -1) for places in self.places]

    def _net_kw(self, facings: Sequence[Ints]) -> Floats:
        net_kw = self.fixed_kw.copy()
        for family, facing in zip(self._families, facings, strict=True):
            add_to_owners(net_kw, facing, family.plan_kw)
        return net_kw


@kernel
def add_to_owners(totals: Floats, owners: Ints, values: Floats) -> None:
    for row in range(len(owners)):
        if owners[row] >= 0:
            for slot in range(values.shape[1]):
                totals[np.uint64(owners[row]), slot] += values[row, slot]


@kernel
def allowed_kw(free_kw: float, fee_kw: float, lowest_kw: float, highest_kw: float) -> float:
    """The meter's own step: a load within the limits, and nearer zero by the fee if it exports."""
    wanted_kw = free_kw if free_kw > 0 else min(free_kw + fee_kw, 0.0)
    return min(max(wanted_kw, lowest_kw), highest_kw)


@kernel
def _adjust(
    net_kw: Floats,
    before_kw: Floats,
    lowest_kw: Floats,
    highest_kw: Floats,
    fee: Floats,
    softness: float,
    give: Floats,
    tried: Floats,
    surcharge: Floats,
    pace: Floats,
    open_: Flags,
) -> int:
    """Update the surcharges from the loads that the tried ones drew. Returns how many stay open.

    `give` is the most that a slot's load can move for a unit of price.
    """
    new, left = np.empty(net_kw.shape[1]), 0
    for home in range(len(open_)):
        if not open_[home]:
            continue
        mismatch_kw = overload_kw = moved_kw = against = 0.0
        for slot in range(len(new)):
            at = home, slot
            free_kw = net_kw[at] + tried[at] * give[at]
            within_kw = allowed_kw(free_kw, fee[at] * give[at], lowest_kw[at], highest_kw[at])
            new[slot] = (free_kw - within_kw) / (give[at] + softness)
            mismatch_kw = max(mismatch_kw, abs(new[slot] - tried[at]) * give[at])
            overload_kw = max(overload_kw, net_kw[at] - highest_kw[at], lowest_kw[at] - net_kw[at])
            moved_kw = max(moved_kw, abs(net_kw[at] - before_kw[at]))
            against += (tried[at] - new[slot]) * (new[slot] - surcharge[at]) * give[at]
        # A long step need not be exact, but it must be within the limits.
        held = softness > 0 or overload_kw <= _HELD_KW
        open_[home] = not (held and mismatch_kw <= max(_HELD_KW / 10, 0.01 * moved_kw))
        left += open_[home]
        pace[home] = 1.0 if against > 0 else pace[home] + 1
        momentum = (pace[home] - 1) / (pace[home] + 2)
        for slot in range(len(new)):
            tried[home, slot] = new[slot] + momentum * (new[slot] - surcharge[home, slot])
            surcharge[home, slot] = new[slot]
    return left
