"""The small compiled loops that the solvers of all families use."""

import math
from typing import Any

import numpy as np

from flexhive.arrays import Floats, Ints, Row
from flexhive.compiled import kernel

MOST_STEPS = 200  # of a search for a root; halving alone exhausts a float long before
TOLERANCE = 1e-12  # of a device's whole range of energy


@kernel
def span(row: Row) -> tuple[int, int]:
    """The first slot that a window touches, and the one after its last."""
    return int(row.opens), math.ceil(row.closes)


@kernel
def slots_from(first: int, stop: int) -> Any:
    """A range of unsigned indices, which spares each look-up its test for a negative one."""
    return range(np.uint64(first), np.uint64(stop))


@kernel
def clip(value: float, high: float) -> float:
    """Between zero and `high`. Written so, it compiles to two instructions and no branch."""
    value = value if value > 0.0 else 0.0
    return value if value < high else high


@kernel
def share(opens: float, closes: float, slot: Any) -> float:
    return clip(clip(closes - slot, 1.0) - clip(opens - slot, 1.0), 1.0)


@kernel
def charge_cheaply(
    row: Row, max_kw: float, least: float, most: float, price: Floats, order: Ints, plan_kw: Floats
) -> None:
    """Draw `least` in the cheapest slots, and go on to `most` while the price is negative."""
    for slot in slots_from(*span(row)):
        plan_kw[slot] = 0.0
    drawn = 0.0
    for rank in range(len(order)):
        slot = np.uint64(order[rank])
        wanted = (most if price[slot] < 0 else least) - drawn
        if wanted <= 0:
            break
        plan_kw[slot] = clip(wanted, max_kw * share(row.opens, row.closes, order[rank]))
        drawn += plan_kw[slot]


@kernel
def compare_plans(
    row: Row, price: Floats, wear: float, plan_kw: Floats, best_kw: Floats, switch: bool
) -> float:
    """The regret of a plan against the best one, which it becomes if `switch` is set."""
    regret = 0.0
    for slot in slots_from(*span(row)):
        if switch:
            plan_kw[slot] = best_kw[slot]
        more_given_kw = clip(-plan_kw[slot], np.inf) - clip(-best_kw[slot], np.inf)
        regret += price[slot] * (plan_kw[slot] - best_kw[slot]) + wear * more_given_kw
    return regret


@kernel
def refine(
    guess: float, excess: float, slope: float, low: float, high: float
) -> tuple[float, float, float]:
    """The next guess at the root of a rising piecewise-linear function, and its bracket.

    It is Newton's, which is exact on the right piece, or else halves the bracket.
    """
    if excess > 0:
        high = guess
    else:
        low = guess
    if slope > 0 and low < guess - excess / slope < high:
        return guess - excess / slope, low, high
    return 0.5 * (low + high), low, high
