"""A whole home's best plan against a price that its own load moves.

Its devices take exact steps in turn, each at the price that the others leave, until none moves.
Each step is as long as the steepest slot allows, so it never makes things worse. Where the home's
problem is not convex, that is only the best plan near its own; see `restart`.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from flexhive.agents.households import Households, tiny_home
from flexhive.agents.meter_cost import export_premium, surcharge_for
from flexhive.arrays import Flags, Floats, Ints
from flexhive.compiled import for_each, inner, kernel
from flexhive.devices.kernels import Signal, step
from flexhive.errors import FlexhiveError

_MOST_SWEEPS = 2000
_STILL_KW = 1e-6
_HELD_KW = 1e-8
_LEAST_GAIN = 1e-7  # as a share of what 1 kW costs
_FLATTEST, _SOFTEST = 1e-4, 0.1  # the least curvature and meter's stiffness, as shares of the price


@dataclass(frozen=True)
class Slope:
    """What homes face: the marginal cost as things stand, and how their own moves change it."""

    price: Floats
    curvature: Floats  # per kW in the same slot
    levelling: float = 0.0  # less this much per kW of the mean over the slots
    anticipating: bool = False  # a home also counts the rise of the price on all that it draws
    wear: Floats | None = None  # on each kWh discharged
    wear_curvature: float = 0.0

    def bend(self, load_kw: Floats) -> Floats:
        return self.curvature * load_kw - self.levelling * load_kw.mean(axis=-1, keepdims=True)


def respond(
    homes: Households,
    slope: Slope,
    totals_kw: tuple[Floats, Floats] | None = None,
    start_kw: Floats | None = None,
) -> None:
    """Give each home its best plan. With the running totals of load and discharge, they take turns.

    The totals are changed in place. The slope is then that at totals of zero. `start_kw` is the
    homes' load in the slope, if they have moved since.
    """
    load_kw, slots = homes.load_kw(), len(slope.price)
    if any(np.shape(each) != (slots,) for each in (slope.curvature, *(totals_kw or ()))):
        raise FlexhiveError("homes were sent series that do not have a number for each slot")
    price = homes.checked(slope.price)
    wear = homes.checked(np.zeros(slots) if slope.wear is None else slope.wear)
    # Without ties, a home's place among the members is −1.
    places, meters = np.full(len(homes), -1), np.zeros((4, 0, slots))
    if tied := homes.connections:
        places[tied.members] = np.arange(len(tied.members))
        meters = np.array([tied.lowest_kw, tied.highest_kw, tied.fee, tied.surcharge])

    shape = float(slope.levelling), float(slope.anticipating), float(slope.wear_curvature)
    totals = np.array(totals_kw or np.zeros((2, slots)))
    families = tuple(family.compiled(family.plan_kw) for family in homes.continuous)
    series, in_turn = np.array([price, slope.curvature, wear]), totals_kw is not None
    start_kw = load_kw if start_kw is None else homes.checked(start_kw).reshape(load_kw.shape)
    _respond(families, series, shape, totals, in_turn, load_kw, start_kw, places, meters)
    for given, updated in zip(totals_kw or (), totals, strict=False):
        given[:] = updated
    if tied:
        tied.surcharge[:] = meters[_SURCHARGE]
        tied.return_within_limits()


def gain_alone(homes: Households, slope: Slope) -> Floats:
    """The most that each home could gain. No plan is changed."""
    move = _Move(homes, slope)
    with homes.sitting_out(np.ones(len(homes), bool)):
        respond(homes, slope)
        gain, price = move.gain(), move.price()
        if not slope.wear_curvature:  # what the steps may have left, as a proof
            return (gain + homes.regret(price)).clip(0)
    # Regret takes one wear for all homes, so under depreciation it is that of the plans held.
    if (stuck := homes.may_be_stuck(price := move.price(), 1.0)).any():
        gain = np.where(stuck, homes.regret(price, extra_wear=slope.wear), gain)
    return gain.clip(0)


def restart(homes: Households, slope: Slope, chosen: Flags) -> tuple[Flags, Flags]:
    """Homes step on from their cheapest plans. Chosen ones keep the result if they gain by it.

    Returns the homes that may be stuck, and those of them that would gain. No other moves.
    """
    move = _Move(homes, slope)
    if not (stuck := homes.may_be_stuck(price := move.price(), 1.0)).any():
        return stuck, stuck
    with homes.sitting_out(np.ones(len(homes), bool)):
        homes.regret(price, stuck, extra_wear=slope.wear)
        respond(homes, slope, start_kw=move.start_kw)
        gains = stuck & (move.gain() > _LEAST_GAIN * homes.slot_hours * np.abs(price).sum(axis=1))
        found = [array.copy() for array in homes.state()]
    with homes.sitting_out(~(chosen & gains)):
        for array, values in zip(homes.state(), found, strict=True):
            array[:] = values
    return stuck, gains


class _Move:
    """From the plans that the homes held when it was made to those that they hold now."""

    def __init__(self, homes: Households, slope: Slope) -> None:
        self._homes, self._slope, self.start_kw = homes, slope, homes.load_kw()
        self._given_kw, self._own_cost = homes.discharge_kw(), homes.own_cost()
        self._price = slope.price + slope.anticipating * slope.bend(self.start_kw)

    def price(self) -> Floats:
        """Each home's marginal cost."""
        slope, moved_kw = self._slope, self._homes.load_kw() - self.start_kw
        return self._price + (1 + slope.anticipating) * slope.bend(moved_kw)

    def gain(self) -> Floats:
        homes, slope = self._homes, self._slope
        per_hour = (self._price + self.price()) / 2 * (homes.load_kw() - self.start_kw)
        if slope.wear is not None:
            more_given_kw = homes.discharge_kw() - self._given_kw
            per_hour += (slope.wear + slope.wear_curvature / 2 * more_given_kw) * more_given_kw
        return self._own_cost - homes.own_cost() - homes.slot_hours * per_hour.sum(axis=1)


@cache
def load_whole_home() -> None:
    """Compile the kernel, or load it from the cache."""
    respond(tiny_home(), Slope(np.ones(2), np.ones(2)))


_PRICE, _CURVATURE, _WEAR = range(3)  # the rows of `series`
_LOWEST, _HIGHEST, _FEE, _SURCHARGE = range(4)  # of `meters`
_NET, _START, _GIVEN, _BASE, _BASE_WEAR, _LAST, _MOVED = range(7)  # of `work`


@inner
def _move_own(family: Any, home: int, state: Any, wear: Floats, reach: float) -> None:
    (firsts, range_kw, _, _, plan_kw), work, price = family.plans, state[0], state[1]
    wear_curvature = state[3][2]
    for device in range(firsts[home], firsts[home + 1]):
        if range_kw[device] > 0:
            _quote(state, plan_kw[device])
            for slot in range(len(wear)):
                wear[slot] = max(work[_BASE_WEAR, slot] + wear_curvature * work[_GIVEN, slot], 0.0)
            step(family, device, Signal(price, 1.0, wear, False), reach)
            work[_MOVED, 0] = max(work[_MOVED, 0], _note_move(work, plan_kw[device]))


_move_all = for_each(_move_own)


@kernel
def _respond(
    families: Any,
    series: Floats,
    shape: tuple[float, float, float],
    totals: Floats,
    in_turn: bool,
    load_kw: Floats,
    start_kw: Floats,
    places: Ints,
    meters: Floats,
) -> None:
    _, anticipating, wear_curvature = shape
    slots = series.shape[1]
    work, price = np.zeros((7, slots)), np.empty(slots)
    wear = np.zeros(slots if wear_curvature > 0 or series[_WEAR].max() > 0 else 0)
    for home in range(len(load_kw)):
        size = _begin(series, shape, totals, load_kw[home], work)
        for slot in range(slots):
            work[_START, slot] = start_kw[home, slot]
        steepness = max(
            (1 + anticipating) * series[_CURVATURE].max() + wear_curvature, _FLATTEST * size
        )
        place, stiffness = places[home], 0.0
        if place >= 0:  # the meter is met by the method of multipliers
            stiffness = max(steepness, _SOFTEST * size)
        reach = 1 / (steepness + stiffness)
        state = work, price, series, shape, meters, place, stiffness
        for _ in range(_MOST_SWEEPS):
            work[_MOVED, 0] = 0.0
            _move_all(families, (home, state, wear, reach))
            mismatch_kw = _settle_meter(work, meters, place, stiffness) if place >= 0 else 0.0
            if work[_MOVED, 0] <= _STILL_KW and mismatch_kw <= _HELD_KW:
                break
        for slot in range(slots if in_turn else 0):
            totals[0, slot] += work[_NET, slot] - work[_START, slot]
            totals[1, slot] += work[_GIVEN, slot]


@kernel
def _begin(
    series: Floats, shape: tuple[float, float, float], totals: Floats, load_kw: Floats, work: Floats
) -> float:
    """Set out what one home faces. Returns the size of its prices."""
    mean_kw = size = 0.0
    for slot in range(len(load_kw)):
        mean_kw += totals[0, slot]
    mean_kw /= len(load_kw)
    for slot in range(len(load_kw)):
        rise = series[_CURVATURE, slot] * totals[0, slot] - shape[0] * mean_kw
        work[_BASE, slot] = series[_PRICE, slot] + rise
        work[_BASE_WEAR, slot] = series[_WEAR, slot] + shape[2] * totals[1, slot]
        work[_NET, slot], work[_GIVEN, slot] = load_kw[slot], 0.0
        size = max(size, abs(work[_BASE, slot]))
    return size if size > 0 else 1.0


@inner
def _quote(state: Any, plan_kw: Floats) -> None:
    """The home's marginal cost as its plans stand. Also keeps the plan that is about to move."""
    work, price, series, (levelling, anticipating, _), meters, place, stiffness = state
    mean_kw = 0.0
    for slot in range(len(price)):
        felt_kw = (1 + anticipating) * work[_NET, slot] - work[_START, slot]
        price[slot] = work[_BASE, slot] + series[_CURVATURE, slot] * felt_kw
        work[_LAST, slot] = plan_kw[slot]
        mean_kw += felt_kw
    for slot in range(len(price) if levelling > 0 else 0):
        price[slot] -= levelling * mean_kw / len(price)
    for slot in range(len(price) if place >= 0 else 0):
        price[slot] += _surcharge(work[_NET, slot], meters, place, slot, stiffness)
        price[slot] += export_premium(meters[_FEE, place, slot], work[_NET, slot])


@inner
def _note_move(work: Floats, plan_kw: Floats) -> float:
    moved_kw = 0.0
    for slot in range(work.shape[1]):
        now_kw, last_kw = plan_kw[slot], work[_LAST, slot]
        work[_NET, slot] += now_kw - last_kw
        work[_GIVEN, slot] += min(last_kw, 0.0) - min(now_kw, 0.0)
        moved_kw = max(moved_kw, abs(now_kw - last_kw))
    return moved_kw


@inner
def _surcharge(net_kw: float, meters: Floats, place: int, slot: int, stiffness: float) -> float:
    free_kw = net_kw + meters[_SURCHARGE, place, slot] / stiffness
    lowest_kw, highest_kw = meters[_LOWEST, place, slot], meters[_HIGHEST, place, slot]
    fee = max(meters[_FEE, place, slot], 0.0)
    return surcharge_for(free_kw, 1 / stiffness, fee, lowest_kw, highest_kw, 0.0)


@inner
def _settle_meter(work: Floats, meters: Floats, place: int, stiffness: float) -> float:
    mismatch_kw = 0.0
    for slot in range(work.shape[1]):
        new = _surcharge(work[_NET, slot], meters, place, slot, stiffness)
        mismatch_kw = max(mismatch_kw, abs(new - meters[_SURCHARGE, place, slot]) / stiffness)
        meters[_SURCHARGE, place, slot] = new
    return mismatch_kw
