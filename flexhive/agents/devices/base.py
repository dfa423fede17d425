"""What a household needs of each family of device."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from flexhive.arrays import Flags, Floats, Ints, Row, Rows
from flexhive.compiled import kernel

if TYPE_CHECKING:
    from flexhive.agents.devices.statement import Statement


@dataclass(frozen=True)
class Tariff:
    """A price for each slot, with the slots ranked once for all the devices that face it."""

    price: Floats
    cheapest_first: Ints

    @classmethod
    def of(cls, price: Floats) -> "Tariff":
        return cls(price, np.argsort(price, kind="stable"))


class Devices(ABC):
    """All the devices of one family in some homes, each holding a feasible plan.

    They start on the uncoordinated plan. Costs are the price of the energy plus the wear.
    """

    table: ClassVar[str]  # the family's name in `Homes.tables`

    def __init__(self, rows: Rows, slots: int, slot_hours: float) -> None:
        self.rows = rows
        self.slot_hours = slot_hours
        self.plan_kw = np.zeros((len(rows), slots))
        # The last marginal value of energy, from which the next step starts its search.
        self.value_per_kwh = np.zeros(len(rows))

    @abstractmethod
    def uncoordinated_kw(self) -> Floats:
        """The plan of full power from the opening until the request is met."""

    @abstractmethod
    def range_kw(self) -> Floats:
        """The width of each device's range of power."""

    @abstractmethod
    def step(self, price: Floats, penalty: float) -> None:
        """Move to the plan that minimises cost + penalty / (2·range) · Δ·‖plan − last plan‖²."""

    @abstractmethod
    def regret(self, tariff: Tariff, restart: Flags) -> Floats:
        """How much more each plan costs than the cheapest.

        Where a device's problem is not convex at these prices, steps can get stuck. If it is marked
        `restart`, it takes its cheapest plan first.
        """

    @abstractmethod
    def take_cheapest(self, tariff: Tariff) -> None:
        """Take the cheapest plan; among equals, one that charges early and cycles little."""

    @abstractmethod
    def statement(self, lean_kw: Floats) -> "Statement":
        """The same devices in cvxpy. Where `lean_kw` is not zero, power keeps its sign."""

    def wear_cost(self) -> Floats:
        return np.zeros(len(self.rows))

    def presence(self) -> Floats:
        """The part of each slot that each device's window covers."""
        return slot_shares(self.rows["opens"], self.rows["closes"], self.plan_kw.shape[1])


def slot_shares(opens: Floats, closes: Floats, slots: int) -> Floats:
    starts = np.arange(slots)
    return (np.minimum(closes[:, None], starts + 1) - np.maximum(opens[:, None], starts)).clip(0)


@kernel
def span(row: Row) -> tuple[int, int]:
    """The first slot that a window touches, and the one after its last."""
    return int(row.opens), math.ceil(row.closes)


@kernel
def slots_from(first: int, stop: int) -> range:
    """A range of unsigned indices, which spares each look-up its test for a negative one."""
    return range(np.uint64(first), np.uint64(stop))


@kernel
def clip(value: float, high: float) -> float:
    """Between zero and `high`. Written so, it compiles to two instructions and no branch."""
    value = value if value > 0.0 else 0.0
    return value if value < high else high


@kernel
def share(opens: float, closes: float, slot: int) -> float:
    return clip(clip(closes - slot, 1.0) - clip(opens - slot, 1.0), 1.0)


@kernel
def charge_at_once(row: Row, max_kw: float, energy: float, plan_kw: Floats) -> None:
    first, stop = span(row)
    for slot in range(first, stop):
        plan_kw[slot] = min(energy, max_kw * share(row.opens, row.closes, slot))
        energy -= plan_kw[slot]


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
