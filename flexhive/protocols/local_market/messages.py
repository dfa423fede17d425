"""Each slot's positions, the offers that sellers pass on, and the market's outcome."""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Ints
from flexhive.coordinator.fleet import Question, Scalar
from flexhive.scenario.billing import Blocks

HOURS = 24


@dataclass(frozen=True)
class Position:
    """In one slot, before any trade."""

    demand_kwh: Scalar
    surplus_kwh: Scalar
    export_fees: Scalar
    wear_cost: Scalar
    bills: Scalar


@dataclass(frozen=True)
class OpenSlot(Question[Position]):
    tariff: Blocks | None  # in the first slot, for all of them


@dataclass(frozen=True)
class Offers(Question[None]):
    """It passes from home to home, and each seller changes its own part."""

    number: int  # of the pass, from 0
    demand: int  # in lots
    spread: float  # between the utility's two prices
    lots: Ints  # on offer at each price
    lots_so_far: Ints  # of those, from the sellers that have had their turn in this pass
    # Of who offers what, by which a cycle is told. In bytes, since a baton must keep its size.
    digest: bytes = bytes(8)


@dataclass(frozen=True)
class Clearing:
    price: int  # in steps above the export price
    lots: int
    lots_at_price: int  # of those, from offers at that very price

    @classmethod
    def of(cls, offered: Ints, demand: int) -> "Clearing":
        """At the lowest price at which offers meet the demand, or else at the utility's."""
        reach = np.cumsum(offered)
        price = min(int(np.searchsorted(reach, demand)), len(offered) - 1)
        lots = min(demand, int(reach[-1]))
        return cls(price, lots, lots - int(reach[price] - offered[price]))


@dataclass(frozen=True)
class Receipt:
    paid_to_neighbours: Scalar
    earned_from_neighbours: Scalar
    saving: Scalar
    selling_cost: Scalar


@dataclass(frozen=True)
class Cleared(Question[Receipt]):
    number: int  # of the pass whose offers stand
    clearing: Clearing
    price: float
    share: float  # of each buyer's demand that neighbours meet


def elapsed_hours(first: int, stop: int, slot_hours: float) -> Ints:
    """The whole hours from the start to the middle of each of some slots."""
    return ((np.arange(first, stop) + 0.5) * slot_hours).astype(np.int64)
