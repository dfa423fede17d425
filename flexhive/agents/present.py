"""Homes that decide online. They are shown the present, and the future is kept from them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from flexhive.agents.households import uncoordinated
from flexhive.arrays import Flags, Floats, Ints, Keys, Rows
from flexhive.devices import KINDS
from flexhive.devices.appliance import INTERRUPTIBLE, cycle_kw, habits, wake_chances
from flexhive.devices.appliance.solver import served_kw
from flexhive.errors import FlexhiveError
from flexhive.scenario.homes import Homes
from flexhive.scenario.horizon import Horizon, Window
from flexhive.scenario.schedule import Cells, Schedule

BEFORE = -1  # the slot before the first, in which nothing has woken


@dataclass(frozen=True)
class Awake:
    """The requests of one table whose windows touch the present slot, sorted by home."""

    rows: Rows
    is_new: Flags  # it woke in this slot
    done_kwh: Floats  # the energy drawn so far; for a store, its charge
    slots_run: Ints
    drawn_kwh: Floats  # so far, at the meter
    power_kw: Floats  # the decision: what is in it as the slot ends is carried out


@dataclass(frozen=True)
class Present:
    """A batch of homes in one slot. No home's result may depend on another home's row."""

    slot: int
    slots: int
    slot_hours: float
    keys: Keys
    feeder: int
    fixed_kw: Floats  # each home's net load, but for the tables that the protocol controls
    generation_kw: Floats
    limits_kw: Floats  # as in `Homes`
    export_fee: Floats | None  # home × slot
    awake: dict[str, Awake]  # for each table that the protocol controls
    asleep: Rows  # the habits of appliances that have one and have not woken
    profiles: Floats  # only those of appliances in `awake` and `asleep`; the others are zero
    outlook_kw: Callable[[int], Floats]  # `fixed_kw` as expected from now up to a slot
    memory: dict[str, Floats]  # what the protocol has these homes keep from slot to slot

    def __len__(self) -> int:
        return len(self.keys)

    def by_home(self, table: str, values: Floats) -> Floats:
        return np.bincount(self.awake[table].rows["home"], values, len(self)).astype(float)

    def net_kw(self) -> Floats:
        """Under the decisions so far."""
        own_kw = (self.by_home(table, each.power_kw) for table, each in self.awake.items())
        return sum(own_kw, self.fixed_kw)

    def expected_kw(self, stop: int) -> Floats:
        """Home × slot from now: the load beside the requests that are being decided."""
        return self.outlook_kw(stop) + sleeping_kw(self, stop)

    def cycles_left_kw(self) -> Floats:
        """For each appliance that is awake: the power of each cycle that it has still to run."""
        awake = self.awake["appliances"]
        power_kw = np.pad(served_kw(awake.rows, self.profiles), ((0, 0), (0, 1)))
        places = awake.slots_run[:, None] + np.arange(power_kw.shape[1])
        return np.take_along_axis(power_kw, places.clip(max=power_kw.shape[1] - 1), axis=1)

    def slots_left(self, cycles_left: Ints) -> Ints:
        """Of each awake appliance's window. A run that has begun and cannot pause has no slack."""
        awake = self.awake["appliances"]
        may_wait = (awake.rows["mode"] == INTERRUPTIBLE) | (awake.slots_run == 0)
        return np.where(may_wait, awake.rows["closes"].astype(np.int64) - self.slot, cycles_left)


def sleeping_kw(present: Present, stop: int) -> Floats:
    """Home × slot from now: the expected load of sleeping appliances, if they start as they wake.

    Samadi (2015), equations 3.17 to 3.20, with a power for each cycle: in slot t, the load expected
    in slot τ is `Σ P(wakes in k) / P(asleep until t) · cycle_kw[τ − k]` over t < k ≤ τ.
    """
    rows, ahead = present.asleep[present.asleep["earliest"] < stop], stop - present.slot
    load_kw = np.zeros((len(present), ahead))
    if not len(rows):
        return load_kw
    chances = wake_chances(rows, present.profiles)
    delays = rows["earliest"][:, None] + np.arange(chances.shape[1]) - present.slot
    still_asleep = 1 - (chances * (delays <= 0)).cumsum(axis=1)[:, -1]
    row, place = np.nonzero((chances > 0) & (delays > 0) & (delays < ahead))
    wakes, own_kw = np.zeros((2, len(rows), ahead))
    # Rounding must not leave less chance of having slept than there is of waking later.
    wakes[row, delays[row, place]] = chances[row, place] / np.maximum(
        still_asleep[row], chances[row, place]
    )
    for cycle, power_kw in enumerate(cycle_kw(rows, present.profiles, "run_slots").T[:ahead]):
        own_kw[:, cycle:] += power_kw[:, None] * wakes[:, : ahead - cycle]
    np.add.at(load_kw, rows["home"], own_kw)
    return load_kw


class Timeline:
    """It holds the future, shows each slot in turn, and carries out what was decided in it.

    Devices in tables that the protocol does not control run uncoordinated.
    """

    def __init__(self, homes: Homes, horizon: Horizon, controls: Collection[str]) -> None:
        self.homes, self._horizon = homes, horizon
        self._baseline = uncoordinated(homes, horizon.grid.slot_hours)
        self._others = {t: cells for t, cells in self._baseline.items() if t not in controls}
        tables = {table: homes.tables[table] for table in controls}
        self._done_kwh = {table: np.zeros(len(rows)) for table, rows in tables.items()}
        self._slots_run = {table: np.zeros(len(rows), np.int64) for table, rows in tables.items()}
        self._drawn_kwh = {table: np.zeros(len(rows)) for table, rows in tables.items()}
        self._past: dict[str, list[Cells]] = {table: [] for table in tables}
        if "stores" in tables:
            self._done_kwh["stores"] += tables["stores"]["initial_kwh"]
        others = [(homes.tables[table][cells.row], cells) for table, cells in self._others.items()]
        self._fixed_kw = homes.load_kw - homes.generation_kw
        for rows, cells in others:
            np.add.at(self._fixed_kw, (rows["home"], cells.slot), cells.kw)
        # Each slot reads these, so they are laid out for it.
        self._fixed_kw = np.asfortranarray(self._fixed_kw)
        self._generating = np.flatnonzero(homes.generation_kw.any(axis=1))
        self._windows = {table: _slots_touched(rows) for table, rows in tables.items()}
        self._habits = habits(homes.tables["appliances"])
        self._show(BEFORE, {})

    def at(self, slot: int) -> Present:
        if not self.present.slot <= slot < self.present.slots:
            raise FlexhiveError(f"homes cannot go from slot {self.present.slot} to slot {slot}")
        while self.present.slot < slot:
            for table, cells in self._decided().items():
                if len(self._places[table]):
                    self._carry_out(table, cells)
            self._show(self.present.slot + 1, self.present.memory)
        return self.present

    def schedule(self) -> Schedule:
        """All that was carried out, with the slot at hand."""
        own = {t: Cells.join([*self._past[t], cells]) for t, cells in self._decided().items()}
        return self._baseline | own

    def baseline(self) -> Schedule:
        return self._baseline

    def _decided(self) -> Schedule:
        decided = {}
        for table, awake in self.present.awake.items():
            on = awake.power_kw.nonzero()[0]
            slots = np.full(len(on), self.present.slot)
            decided[table] = Cells(self._places[table][on], slots, awake.power_kw[on])
        return decided

    def _carry_out(self, table: str, cells: Cells) -> None:
        hours, slot = self.present.slot_hours, self.present.slot
        gain_kwh = cells.kw * hours
        self._drawn_kwh[table][cells.row] += gain_kwh
        if table == "stores":
            rows = self.present.awake[table].rows
            efficiency = self.homes.tables[table]["efficiency"][cells.row]
            if rows["self_discharge_per_hour"].any():
                there = rows["closes"].clip(max=slot + 1) - rows["opens"].clip(slot)
                kept = (1 - rows["self_discharge_per_hour"]) ** (there * hours)
                self._done_kwh[table][self._places[table]] *= kept
            gain_kwh = np.minimum(gain_kwh * efficiency, gain_kwh / efficiency)
        self._done_kwh[table][cells.row] += gain_kwh
        self._slots_run[table][cells.row] += 1
        self._past[table] += [cells] * bool(len(cells.kw))

    def _show(self, slot: int, memory: dict[str, Floats]) -> None:
        homes, grid, awake = self.homes, self._horizon.grid, {}
        self._places: dict[str, Ints] = {}
        for table, done_kwh in self._done_kwh.items():
            first, stop = self._windows[table]
            own = self._places[table] = np.flatnonzero((first <= slot) & (slot < stop))
            progress = done_kwh[own], self._slots_run[table][own], self._drawn_kwh[table][own]
            rows = homes.tables[table].take(own)  # far quicker on rows than an index is
            awake[table] = Awake(rows, first[own] == slot, *progress, np.zeros(len(own)))
        asleep = appliances = homes.tables["appliances"]
        profiles = homes.profiles[:0]
        if len(appliances):
            has_woken = (appliances["opens"] <= slot) & (appliances["owed_slots"] > 0)
            may_wake = appliances["latest"] > np.maximum(appliances["earliest"], max(slot + 1, 0))
            sleeps, profiles = may_wake & ~has_woken, 0 * homes.profiles
            asleep = self._habits.compress(sleeps)
            for column in ("shape", "wake_chance"):
                known = np.zeros(len(profiles), bool)
                known[appliances[column][has_woken | sleeps]] = True
                profiles[known] = homes.profiles[known]
        begun, generation_kw = slot > BEFORE, np.zeros(len(homes))
        generation_kw[self._generating] = homes.generation_kw[self._generating, slot]
        self.present: Present = Present(
            slot,
            grid.slots,
            grid.slot_hours,
            homes.keys,
            homes.feeder,
            self._fixed_kw[:, slot] * begun,
            generation_kw * begun,
            homes.limits_kw,
            homes.export_fee,
            awake,
            asleep,
            profiles,
            lambda stop: self._outlook_kw(slot, stop),
            memory,
        )

    def _outlook_kw(self, slot: int, stop: int) -> Floats:
        """Load and generation as `[forecast]` has them, and the other devices that have woken."""
        first, stop = max(slot, 0), min(stop, self._horizon.grid.slots)
        bare = replace(self.homes, profiles=self.homes.profiles[:0])
        expected = self._horizon.as_expected(bare, Window(first, first, stop))
        outlook_kw = expected.load_kw - expected.generation_kw
        for table, cells in self._others.items():
            if not KINDS[table].is_foreseen:
                continue
            rows = self.homes.tables[table][["home", "opens"]][cells.row]
            seen = (rows["opens"] < slot + 1) & (first <= cells.slot) & (cells.slot < stop)
            np.add.at(outlook_kw, (rows["home"][seen], cells.slot[seen] - first), cells.kw[seen])
        if slot > BEFORE:
            outlook_kw[:, 0] = self._fixed_kw[:, slot]
        return outlook_kw


def _slots_touched(rows: Rows) -> tuple[Ints, Ints]:
    """The first slot of each window, and the one after its last."""
    opens, closes = rows["opens"], rows["closes"]
    return opens.astype(np.int64), np.ceil(closes * (closes > opens)).astype(np.int64)
