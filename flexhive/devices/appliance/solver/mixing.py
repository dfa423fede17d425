"""An appliance's step among the mixtures of its runs, and a run drawn from where it ends.

The step is to the point of the runs' convex hull that is nearest to a target. Wolfe's method finds
it exactly, from cheapest runs alone, as a mixture of at most one run for each slot of the window:

    minimise ‖Σ share · run − target‖² over shares ≥ 0 that add up to 1
"""

from typing import Any, NamedTuple

import numpy as np

from flexhive.arrays import Flags, Floats, Ints
from flexhive.compiled import kernel
from flexhive.devices.appliance.solver.cheapest import plan_cheapest
from flexhive.devices.kernels import Plans, Response, Signal, add_response

_ROUNDING = 1e-12  # of a run's squared length
_MOST_RUNS_PER_SLOT = 20  # that are tried; rounding could make the method cycle


@kernel
def _step(mixtures: Any, row: int, signal: Signal, reach: float) -> None:
    plans, cycle_kw, opens, closes, pauses, luck, drawn_kw = mixtures
    first, slots = opens[row], closes[row] - opens[row]
    target_kw, mean_kw = np.empty(slots), 0.0
    for slot in range(slots):
        target_kw[slot] = plans.from_kw[row, first + slot] - reach * signal.price[first + slot]
        mean_kw += target_kw[slot] / slots
    for slot in range(slots):  # all runs have the same energy, so this only spares digits
        target_kw[slot] -= mean_kw
    runs_kw, shares = _nearest(cycle_kw[row : row + 1], pauses[row : row + 1], target_kw)
    drawn, reached = 0, shares[0]
    while reached < luck[row] and drawn + 1 < len(shares):
        drawn += 1
        reached += shares[drawn]
    for slot in range(slots):
        plans.plan_kw[row, first + slot] = _dot(shares, runs_kw[:, slot], len(shares))
        drawn_kw[row, first + slot] = runs_kw[drawn, slot]


@kernel
def _respond(mixtures: Any, row: int, signal: Signal, reach: float, response: Response) -> None:
    """As if it were a flexible load in the slots in which the mixed runs differ."""
    first, stop = mixtures.opens[row], mixtures.closes[row]
    for slot in range(first, stop):
        apart_kw = mixtures.plans.plan_kw[row, slot] - mixtures.drawn_kw[row, slot]
        response.free[slot] = abs(apart_kw) > _ROUNDING
    add_response(response, first, stop, reach, 1.0)


class Mixtures(NamedTuple):
    """Appliances as `kernels` needs them. Over an even `luck`, the mean draw is the mixture."""

    plans: Plans
    cycle_kw: Floats
    opens: Ints
    closes: Ints
    pauses: Flags
    luck: Floats
    drawn_kw: Floats

    step, respond = _step, _respond  # type: ignore[misc]


@kernel
def _nearest(cycle_kw: Floats, pauses: Flags, target_kw: Floats) -> tuple[Floats, Floats]:
    """The runs of the nearest mixture, and their shares."""
    slots, zero = len(target_kw), np.zeros(1, np.int64)
    runs_kw, shares = np.empty((slots + 1, slots)), np.zeros(slots + 1)
    factor, solved = np.empty((slots + 1, slots + 1)), np.empty((3, slots + 1))
    ends, away_kw, mixture_kw = zero + slots, np.empty((1, slots)), np.zeros(slots)
    count = zero[0]  # a literal would have each callee compiled twice
    for _ in range(_MOST_RUNS_PER_SLOT * slots):
        for slot in range(slots):
            away_kw[0, slot] = mixture_kw[slot] - target_kw[slot]
        plan_cheapest(cycle_kw, zero, ends, pauses, away_kw, zero, runs_kw[count : count + 1])
        new_kw, gain = runs_kw[count], 0.0
        for slot in range(slots):
            gain += away_kw[0, slot] * (mixture_kw[slot] - new_kw[slot])
        if count == slots or (count and gain <= _ROUNDING * _dot(new_kw, new_kw, slots)):
            break
        if not _extend(factor, solved, runs_kw, target_kw, count):
            break
        shares[count] = 0.0
        count += 1
        while True:
            dropped = _move_shares(factor, solved, shares, count)
            if dropped < 0:
                break
            count -= 1
            for run in range(dropped, count):
                shares[run] = shares[run + 1]
                for slot in range(slots):
                    runs_kw[run, slot] = runs_kw[run + 1, slot]
                _extend(factor, solved, runs_kw, target_kw, run)
        for slot in range(slots):
            mixture_kw[slot] = _dot(shares, runs_kw[:, slot], count)
    return runs_kw[:count], shares[:count]


@kernel
def _extend(factor: Floats, solved: Floats, runs_kw: Floats, target_kw: Floats, new: int) -> bool:
    """Add a run to the Cholesky factor of the runs' products. False if it adds no direction.

    The first rows of `solved` are the factor's inverse times the products with the target, and
    times ones.
    """
    slots, row = len(target_kw), factor[new]
    for run in range(new):
        product = _dot(runs_kw[new], runs_kw[run], slots)
        row[run] = (product - _dot(row, factor[run], run)) / factor[run, run]
    length = _dot(runs_kw[new], runs_kw[new], slots)
    left = length - _dot(row, row, new)
    row[new] = np.sqrt(max(left, _ROUNDING * length))
    solved[0, new] = (_dot(runs_kw[new], target_kw, slots) - _dot(row, solved[0], new)) / row[new]
    solved[1, new] = (1 - _dot(row, solved[1], new)) / row[new]
    return left > _ROUNDING * length


@kernel
def _move_shares(factor: Floats, solved: Floats, shares: Floats, count: int) -> int:
    """Towards the best that add up to 1. Returns the run whose share runs out on the way, or −1."""
    pull = (1 - _dot(solved[0], solved[1], count)) / _dot(solved[1], solved[1], count)
    best, total = solved[2], 0.0
    for run in range(count - 1, -1, -1):
        rest = _dot(factor[run + 1 :, run], best[run + 1 :], count - run - 1)
        best[run] = (solved[0, run] + pull * solved[1, run] - rest) / factor[run, run]
        total += best[run]
    part, dropped = 1.0, -1
    for run in range(count):
        best[run] /= total
        if best[run] < 0 and shares[run] <= part * (shares[run] - best[run]):
            part, dropped = shares[run] / (shares[run] - best[run]), run
    for run in range(count):
        shares[run] = max(shares[run] + part * (best[run] - shares[run]), 0.0)
    return dropped


@kernel
def _dot(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for place in range(count):
        total += one[place] * other[place]
    return total
