"""What a household needs of a family: its devices of one kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from flexhive.arrays import Flags, Floats, Ints, Rows
from flexhive.devices.formulation import Formulation, Meter, Rates
from flexhive.devices.kernels import Plans, step_devices
from flexhive.devices.statement import Statement
from flexhive.scenario.homes import Homes
from flexhive.scenario.horizon import Window
from flexhive.scenario.schedule import Cells, Schedule

NO_WEAR = np.zeros(0)


@dataclass(frozen=True)
class Tariff:
    """The prices that devices face."""

    prices: Floats  # a row of slots for each different price
    facing: Ints  # each device's row, or −1 for one that is to be left as it is
    wear_weight: float = 1.0
    # A price of at least zero on each slot's discharge, on top of storage's own wear. It is
    # scaled by `wear_weight` too, but is no part of `wear_cost`.
    extra_wear: Floats | None = None

    def cheapest_first(self) -> Ints:
        return np.argsort(self.prices, axis=1, kind="stable")


class Devices(ABC):
    """All the devices of one family in some homes, each holding a feasible plan.

    Costs are the price of the energy, plus the wear, less the utility.
    """

    table: ClassVar[str]  # the family's name in `Homes.tables`
    follows_others: ClassVar[int] = (
        0  # it reacts to the plans of families with less, so comes later
    )
    plans_alone: ClassVar[bool] = False  # it has `cheapest_alone`
    is_rare: ClassVar[bool] = False  # homes' loops are compiled with it only where some have it

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        self.rows = homes.tables[self.table]
        self.owners = self.rows["home"].copy()
        self.firsts = np.searchsorted(self.owners, np.arange(len(homes) + 1))  # each home's rows
        self.slot_hours = slot_hours
        self.plan_kw = np.zeros((len(self.rows), homes.load_kw.shape[1]))
        # The last marginal value of energy, from which the next step starts its search.
        self.value_per_kwh = np.zeros(len(self.rows))

    @classmethod
    def samples(cls) -> list[Rows]:
        """Devices over two slots, on which to compile its kernels before the first round."""
        return []

    @classmethod
    def limited(cls, homes: Homes) -> Homes:
        """With any limits that these devices set on their homes' net load."""
        return homes

    @classmethod
    @abstractmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        """What these devices do with no coordination, given what the families before them do."""

    @abstractmethod
    def complete(self, first: int) -> None:
        """The plans hold before a slot and are empty from it on. Make them meet their requests."""

    @abstractmethod
    def range_kw(self) -> Floats:
        """The width of each device's range of power, by which its steps are scaled."""

    @abstractmethod
    def bounds_kw(self) -> tuple[Floats, Floats]:
        """Device × slot: no plan draws less than the first, or more than the second."""

    @abstractmethod
    def compiled(self, from_kw: Floats) -> Any:
        """The family as `kernels` needs it, for steps from some plans. None if it takes none."""

    def step(self, tariff: Tariff, penalty: float, from_kw: Floats) -> None:
        """Take the plan that minimises cost + penalty / (2·range) · Δ·‖plan − `from_kw`‖²."""
        if family := self.compiled(from_kw):
            wear = tariff.wear_weight, NO_WEAR if tariff.extra_wear is None else tariff.extra_wear
            step_devices(family, tariff.prices, tariff.facing, *wear, penalty)

    @abstractmethod
    def regret(self, tariff: Tariff, reluctance: Floats) -> Floats:
        """How much more each plan costs than the cheapest.

        Where a device's problem is not convex at these prices, steps can get stuck. It first takes
        its cheapest plan if that gains at least `reluctance` · Δ · ‖move‖² / range.
        """

    @abstractmethod
    def take_cheapest(self, tariff: Tariff) -> None:
        """Take the cheapest plan; among equals, one that charges early and cycles little."""

    @abstractmethod
    def formulate(self, row: int, place: int, into: Formulation) -> None:
        """State one device for HiGHS, at its place among those of its home."""

    def worth_per_hour(self, row: int, plan_kw: Floats, extra_wear: Floats) -> float:
        """One device's utility less its wear, summed over the slots."""
        return 0.0

    def cheapest_alone(self, row: int, meter: Meter, rates: Rates) -> tuple[Floats, float]:
        """For a device that shares no slot with another behind its meter: its cheapest plan, and
        by how much that may miss the optimum."""
        raise NotImplementedError

    def repair(self, price: Floats, meters: Floats, load_kw: Floats, movable: Flags) -> None:
        """For a family that takes no steps: move devices out of their homes' overloads."""
        raise NotImplementedError

    @classmethod
    def without_losses(cls, rows: Rows) -> Rows:
        """As a forecast that ignores losses sees them. `with_losses_kw` turns their plans back."""
        return rows

    def with_losses_kw(self, rows: Rows, power_kw: Floats) -> Floats:
        return power_kw

    def is_convex(self, tariff: Tariff) -> Flags:
        """Whether steps lead each device to its cheapest plan at its prices."""
        return np.ones(len(self.rows), bool)

    def needs_search(self) -> Flags:
        """The devices whose cheapest plans only the search behind a meter is sure to find."""
        return np.zeros(len(self.rows), bool)

    def on_off_kw(self) -> Floats:
        """The power that each device draws at once as it switches on; 0 if it has no such step."""
        return np.zeros(len(self.rows))

    def making_room(self) -> AbstractContextManager[None]:
        """Inside, homes seek their least overload, and any of their limits may give way."""
        return nullcontext()

    def unrounded(
        self, room_kw: Callable[["Devices"], Floats] | None
    ) -> AbstractContextManager[None]:
        """Inside, devices with a least power may run at any. Afterwards they keep to it again.

        `room_kw` gives (down, up) × device × slot: how far its home's limits let each go.
        """
        return nullcontext()

    def state(self) -> list[Floats]:
        """The arrays that rounds change, each with a row for each device."""
        return [self.plan_kw, self.value_per_kwh]

    @classmethod
    def remaining(cls, rows: Rows, done_kwh: Floats, window: Window, slot_hours: float) -> Rows:
        """Requests after some progress, cut to a window."""
        rows = rows.copy()
        for end in ("opens", "closes"):
            rows[end] = rows[end].clip(window.first, window.stop) - window.first
        return rows

    def progress_kwh(self, slots: int) -> Floats:
        """How far the first slots of each plan get with its request."""
        return self.plan_kw[:, :slots].sum(axis=1) * self.slot_hours

    def real_progress_kwh(self, real: Homes) -> Floats:
        """The same, once the first slots have turned out as in `real`."""
        return self.progress_kwh(real.load_kw.shape[1])

    @classmethod
    def initial_kwh(cls, rows: Rows) -> Floats:
        """What an online home counts its progress from."""
        return np.zeros(len(rows))

    @classmethod
    def done_after_kwh(
        cls, rows: Rows, done_kwh: Floats, power_kw: Floats, slot: int, slot_hours: float
    ) -> Floats:
        """That progress, after one more slot."""
        return done_kwh + power_kw * slot_hours

    def carried_out_kw(self, real: Homes, others: Schedule) -> Floats:
        """What comes of the plans' first slots when load and generation turn out as in `real`."""
        return self.plan_kw[:, : real.load_kw.shape[1]]

    def project(self, near_kw: Floats) -> None:
        """Take the feasible plan nearest to one that a solver has left a hair outside."""
        free = Tariff(np.zeros((1, near_kw.shape[1])), np.zeros(len(near_kw), np.int64), 0.0)
        self.step(free, 1.0, near_kw)

    def wear_cost(self) -> Floats:
        return np.zeros(len(self.rows))

    def utility(self, plan_kw: Floats) -> Floats:
        return np.zeros(len(self.rows))

    def regret_against(self, best_kw: Floats, tariff: Tariff) -> Floats:
        """For a family with a utility and no wear."""
        extra = (tariff.prices[tariff.facing] * (self.plan_kw - best_kw)).sum(axis=1)
        lost = tariff.wear_weight * (self.utility(best_kw) - self.utility(self.plan_kw))
        return (self.slot_hours * extra + lost) * (tariff.facing >= 0)

    def present(self) -> Flags:
        """The slots in which each device can act."""
        starts = np.arange(self.plan_kw.shape[1])
        opens, closes = self.rows["opens"][:, None], self.rows["closes"][:, None]
        return (starts + 1.0 > opens) & (starts < np.where(closes > opens, closes, 0))

    def presence(self) -> Floats:
        """The part of each slot that each device's window covers."""
        return slot_shares(self.rows["opens"], self.rows["closes"], self.plan_kw.shape[1])

    def _plans(self, from_kw: Floats) -> Plans:
        range_kw = np.ascontiguousarray(self.range_kw())
        return Plans(self.firsts, range_kw, self.value_per_kwh, from_kw, self.plan_kw)

    def _add_at_once(self, first: int, max_kw: Floats, energy: Floats) -> None:
        cells = at_once(self.rows["opens"].clip(first), self.rows["closes"], max_kw, energy)
        self.plan_kw[cells.row, cells.slot] = cells.kw


class Continuous(Devices):
    """Devices that can run at any power within their bounds."""

    @abstractmethod
    def statement(self, lean_kw: Floats) -> Statement:
        """The same devices in cvxpy. Where `lean_kw` is not zero, power keeps its sign."""


class BetweenBounds(Continuous):
    """Devices with a least and a highest power in each slot."""

    low_kw: Floats  # device × slot
    high_kw: Floats

    def range_kw(self) -> Floats:
        return (self.high_kw - self.low_kw).max(axis=1)

    def present(self) -> Flags:
        return self.high_kw > self.low_kw

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return self.low_kw, self.high_kw

    def regret(self, tariff: Tariff, reluctance: Floats) -> Floats:
        return self.regret_against(self._cheapest_kw(tariff), tariff)

    def take_cheapest(self, tariff: Tariff) -> None:
        np.copyto(self.plan_kw, self._cheapest_kw(tariff), where=tariff.facing[:, None] >= 0)

    @abstractmethod
    def _cheapest_kw(self, tariff: Tariff) -> Floats: ...


def due_kwh(
    rows: Rows, window: Window, asked_kwh: Floats, rate_kwh: Floats, free_kwh: Floats
) -> Floats:
    """How much of each request is due by a window's end, if it can gain `rate_kwh` in a slot.

    That is what cannot be done later. It is also the share that is due by time, but only up to
    `free_kwh`, which takes no more than the catch-up slots. So keeping pace outranks no limit.
    """
    later = (rows["closes"] - window.stop).clip(0)
    pace_kwh = asked_kwh * (1 - later / (rows["closes"] - rows["opens"]))
    return np.maximum(asked_kwh - rate_kwh * later, np.minimum(pace_kwh, free_kwh))


def at_once(opens: Floats, closes: Floats, max_kw: Floats, energy: Floats) -> Cells:
    """Full power from each opening, until some energy is drawn or the window closes."""
    lasts = np.divide(energy.clip(0), max_kw, out=np.zeros(len(energy)), where=max_kw > 0)
    ends = np.minimum(opens + lasts, closes)
    counts = np.where(ends > opens, np.ceil(ends) - np.floor(opens), 0).astype(np.int64)
    row = np.repeat(np.arange(len(counts)), counts)
    slot = np.arange(len(row)) + (opens.astype(np.int64) - (counts.cumsum() - counts))[row]
    before = np.maximum(slot - opens[row], 0)
    limit = np.minimum(closes[row], slot + 1) - np.maximum(opens[row], slot)
    return Cells(row, slot, (energy[row] - max_kw[row] * before).clip(0, max_kw[row] * limit))


def slot_shares(opens: Floats, closes: Floats, slots: int) -> Floats:
    starts = np.arange(slots)
    return (np.minimum(closes[:, None], starts + 1) - np.maximum(opens[:, None], starts)).clip(0)
