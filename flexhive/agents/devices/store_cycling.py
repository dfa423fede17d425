"""A store's cheapest plan where prices are so negative that it would pay to burn energy.

A store that may not charge and discharge at once must pick a direction in each such slot, and its
problem is no longer convex. The cost still to come remains a continuous, piecewise-linear function
of the level, so it is carried back through the slots exactly, as its corners.
"""

import numpy as np

from flexhive.agents.devices.loops import share, span
from flexhive.agents.devices.store_leak import LEAK, trace
from flexhive.arrays import Floats, Row
from flexhive.compiled import kernel

_CLOSE = 1e-11  # of the range of levels, or of costs

Move = tuple[float, float, float, float]  # most stored, most taken, and the cost per unit of each
Curve = tuple[Floats, Floats]  # levels in rising order, and the cost still to come at each


def cheapest_without_burning(row: Row, price: Floats, extra_wear: Floats | None) -> Floats:
    first, stop = span(row)
    wear = row["wear"] + (np.zeros(len(price)) if extra_wear is None else extra_wear)
    efficiency, floor, ceiling = float(row["efficiency"]), row["floor"], row["ceiling"]
    moves: list[Move] = [
        (
            row["charge_kw"] * efficiency * share(row["opens"], row["closes"], slot),
            row["discharge_kw"]
            / efficiency
            * share(row["discharge_opens"], row["discharge_closes"], slot),
            price[slot] / efficiency,
            (price[slot] - wear[slot]) * efficiency,
        )
        for slot in range(first, stop)
    ]
    keeps, floors, final = np.ones(len(price)), np.full(len(price), floor), row["final"]
    if row["keep"] < 1:
        trace(row, leak := np.zeros(len(price), LEAK))
        keeps, floors, final, floor = leak["keep"], leak["floor"], leak["floor"][stop - 1], 0.0
    near = _CLOSE * (ceiling - floor)
    flat = near * (np.abs(price).max() / efficiency + wear.max())
    curves: list[Curve] = [(np.array([final, ceiling]), np.zeros(2))]
    for slot in range(stop - 1, first, -1):
        (levels, costs), move, keep = curves[-1], moves[slot - first], keeps[slot]
        breaks = np.concatenate((levels, levels - move[0], levels + move[1]))
        # The move starts from what the leak has left of the level.
        breaks = np.unique(breaks.clip(keep * floors[slot - 1], keep * ceiling))
        levels, costs = _one_slot_earlier(levels, costs, breaks, move, near, flat)
        curves.append((levels / keep, costs))
    plan_kw, level = np.zeros(len(price)), row["initial"]
    for slot, move in enumerate(moves, first):
        level *= keeps[slot]
        change = _best_change(*curves.pop(), level, move, flat)[0]
        plan_kw[slot] = change / efficiency if change > 0 else change * efficiency
        level += change
    return plan_kw


@kernel
def _first_above(levels: Floats, level: float) -> int:
    low, high = 0, len(levels)
    while low < high:
        middle = (low + high) // 2
        if levels[middle] > level:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def _cost_at(levels: Floats, costs: Floats, level: float) -> float:
    right = _first_above(levels, level)
    if right == 0 or right == len(levels):
        return costs[min(right, len(levels) - 1)]
    weight = (level - levels[right - 1]) / (levels[right] - levels[right - 1])
    return costs[right - 1] + weight * (costs[right] - costs[right - 1])


@kernel
def _move_cost(change: float, move: Move) -> float:
    return change * (move[2] if change > 0 else move[3])


@kernel
def _best_change(
    levels: Floats, costs: Floats, level: float, move: Move, flat: float
) -> tuple[float, float]:
    """The best change of level and its cost: it is none, a full one, or one to a corner."""
    high = min(level + move[0], levels[-1])
    low = min(max(level - move[1], levels[0]), high)
    best_change, best_cost = 0.0, np.inf
    for target in (min(max(level, low), high), low, high):
        cost = _move_cost(target - level, move) + _cost_at(levels, costs, target)
        if cost < best_cost - flat:
            best_change, best_cost = target - level, cost
    for corner in range(_first_above(levels, low), _first_above(levels, high)):
        cost = _move_cost(levels[corner] - level, move) + costs[corner]
        if cost < best_cost - flat:
            best_change, best_cost = levels[corner] - level, cost
    return best_change, best_cost


@kernel
def _one_slot_earlier(
    levels: Floats, costs: Floats, breaks: Floats, move: Move, near: float, flat: float
) -> Curve:
    """Between two breaks each kind of change costs a straight line; keep the lowest of the five."""
    new_levels, new_costs = np.empty(5 * len(breaks)), np.empty(5 * len(breaks))
    new_levels[0], new_costs[0] = breaks[0], _best_change(levels, costs, breaks[0], move, 0.0)[1]
    count, lines = 1, np.empty((5, 2))
    for place in range(1, len(breaks)):
        left, right = breaks[place - 1], breaks[place]
        if right - left <= near:
            continue
        _fill_lines(levels, costs, left, right, move, lines)
        lowest, way = 0, 0.0
        for line in range(5):
            if lines[line, 0] < lines[lowest, 0]:
                lowest = line
        while lowest >= 0:
            at_left, at_right = lines[lowest, 0], lines[lowest, 1]
            lowest, way = _next_crossing(lines, lowest, way)
            level, cost = left + way * (right - left), at_left + way * (at_right - at_left)
            count = _add_corner(new_levels, new_costs, count, level, cost, near, flat)
    return new_levels[:count], new_costs[:count]


@kernel
def _fill_lines(
    levels: Floats, costs: Floats, left: float, right: float, move: Move, lines: Floats
) -> None:
    """The cost at both ends for no change, and for a full one or one to a corner either way."""
    middle = 0.5 * (left + right)
    lines[:] = np.inf
    for line, change in enumerate((0.0, move[0], -move[1])):
        if levels[0] <= middle + change <= levels[-1]:
            lines[line, 0] = _move_cost(change, move) + _cost_at(levels, costs, left + change)
            lines[line, 1] = _move_cost(change, move) + _cost_at(levels, costs, right + change)
    reached = range(_first_above(levels, middle - move[1]), _first_above(levels, middle + move[0]))
    for corner in reached:
        line, rate = (3, move[2]) if levels[corner] > middle else (4, move[3])
        lines[line, 0] = min(lines[line, 0], costs[corner] + rate * (levels[corner] - left))
        lines[line, 1] = min(lines[line, 1], costs[corner] + rate * (levels[corner] - right))


@kernel
def _next_crossing(lines: Floats, lowest: int, way: float) -> tuple[int, float]:
    """The line that next passes under the lowest, and how far along; −1 and 1 if there is none."""
    crosser, crossing = -1, 1.0
    for line in range(5):
        above, below = lines[line, 0] - lines[lowest, 0], lines[lowest, 1] - lines[line, 1]
        if below > 0:
            at = max(way, above / (above + below)) if above > 0 else way
            if at <= crossing:
                crosser, crossing = line, at
    return crosser, crossing


@kernel
def _add_corner(
    levels: Floats, costs: Floats, count: int, level: float, cost: float, near: float, flat: float
) -> int:
    """Add a corner, in place of the last one if that lies on a straight line to it."""
    if level - levels[count - 1] <= near:
        return count
    if count > 1:
        weight = (levels[count - 1] - levels[count - 2]) / (level - levels[count - 2])
        if abs(costs[count - 2] + weight * (cost - costs[count - 2]) - costs[count - 1]) <= flat:
            count -= 1
    levels[count], costs[count] = level, cost
    return count + 1
