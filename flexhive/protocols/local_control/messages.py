"""What homes are asked in each slot, and the hours by which both halves count days."""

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


def elapsed_hours(first: int, stop: int, slot_hours: float) -> Ints:
    """The whole hours from the start to the middle of each of some slots."""
    return ((np.arange(first, stop) + 0.5) * slot_hours).astype(np.int64)
