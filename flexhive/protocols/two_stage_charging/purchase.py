"""The day-ahead purchase: problem 5.3 to 5.6, by bisection on the marginal cost of energy."""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats

_HALVINGS = 100


@dataclass(frozen=True)
class Purchase:
    """With a value for each slot, which is the same throughout a block."""

    power_kw: Floats
    transfer_factor: Floats  # 1 where no demand is expected


def plan_purchase(
    demand_kw: Floats,
    spare_kw: Floats,
    price: Floats,
    quadratic: Floats,
    block_slots: int,
    factors: tuple[float, float],
) -> Purchase:
    """Move expected demand between blocks, within factors of itself, to buy it most cheaply.

    `spare_kw` is the expected generation less other load. What is left of it earns nothing.
    """
    block = np.arange(len(demand_kw)) // block_slots
    slots = np.bincount(block)
    demand_kw, spare_kw, price, quadratic = (
        np.bincount(block, each) / slots for each in (demand_kw, spare_kw, price, quadratic)
    )
    least_kw, most_kw = factors[0] * demand_kw, factors[1] * demand_kw

    def served_kw(marginal: float) -> Floats:
        bought_kw = most_kw - spare_kw
        np.divide(marginal - price, 2 * quadratic, out=bought_kw, where=quadratic > 0)
        # Own generation is free, and is used before anything is bought, even at a negative price.
        own_kw = np.where(marginal > np.minimum(price, 0), spare_kw, -np.inf)
        return (own_kw + (marginal > price) * bought_kw.clip(0)).clip(least_kw, most_kw)

    def energy(power_kw: Floats) -> float:
        return float((slots * power_kw).sum())

    dearest = price + 2 * quadratic * (most_kw - spare_kw).clip(0)
    low, high = float(price.min(initial=0)), 2 * float(dearest.max(initial=0)) + 1
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if energy(served_kw(middle)) < energy(demand_kw) else (low, middle)
        )
    # Blocks that cost the same at the margin share the rest in proportion to their room.
    below_kw, room_kw = served_kw(low), served_kw(high) - served_kw(low)
    moved_kw = below_kw + room_kw * (energy(demand_kw - below_kw) / (energy(room_kw) or np.inf))
    factor = np.divide(moved_kw, demand_kw, out=np.ones(len(slots)), where=demand_kw > 0)
    return Purchase((moved_kw - spare_kw).clip(0)[block], factor[block])
