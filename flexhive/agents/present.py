"""Homes that decide online. They are shown the present, and the future is kept from them."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from flexhive.agents.households import FAMILIES, uncoordinated
from flexhive.arrays import Flags, Floats, Ints, Keys, Rows
from flexhive.devices import KINDS
from flexhive.errors import FlexhiveError
from flexhive.scenario.homes import Homes
from flexhive.scenario.horizon import Horizon, Window
from flexhive.scenario.schedule import Cells, Schedule, net_kw

BEFORE = -1  # the slot before the first, in which nothing has woken
_FAMILY_OF = {family.table: family for family in FAMILIES}


@dataclass(frozen=True)
class Awake:
    """The requests of one table whose windows touch the present slot, sorted by home."""

    rows: Rows
    is_new: Flags  # it woke in this slot
    done_kwh: Floats  # the energy drawn so far; for storage, its state of charge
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
    export_fee: Floats | None  # home × slot, from the price in the bills
    awake: dict[str, Awake]  # for each table that the protocol controls
    asleep: dict[str, Rows]  # for kinds that wake unannounced: the habits of those that may yet
    profiles: Floats  # only those of such kinds, awake or asleep; the others are zero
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


class Timeline:
    """It holds the future, shows each slot in turn, and carries out what was decided in it.

    Devices in tables that the protocol does not control run uncoordinated.
    """

    def __init__(self, homes: Homes, horizon: Horizon, controls: Collection[str]) -> None:
        self.homes, self._horizon = homes, horizon
        self._baseline = uncoordinated(homes, horizon.grid.slot_hours)
        self._others = {t: cells for t, cells in self._baseline.items() if t not in controls}
        tables = {table: homes.tables[table] for table in controls}
        self._done_kwh = {t: _FAMILY_OF[t].initial_kwh(rows) for t, rows in tables.items()}
        self._slots_run = {table: np.zeros(len(rows), np.int64) for table, rows in tables.items()}
        self._drawn_kwh = {table: np.zeros(len(rows)) for table, rows in tables.items()}
        self._past: dict[str, list[Cells]] = {table: [] for table in tables}
        others = [(homes.tables[table][cells.row], cells) for table, cells in self._others.items()]
        self._fixed_kw = homes.load_kw - homes.generation_kw
        for rows, cells in others:
            np.add.at(self._fixed_kw, (rows["home"], cells.slot), cells.kw)
        # What follows the weather is forecast with the load.
        followers = {table: c for table, c in self._others.items() if KINDS[table].uncertain}
        self._unsure = replace(homes, profiles=homes.profiles[:0])
        if any(len(cells.kw) for cells in followers.values()):
            load_kw = net_kw(homes, followers) + homes.generation_kw
            self._unsure = replace(self._unsure, load_kw=load_kw)
        # Each slot reads these, so they are laid out for it.
        self._fixed_kw = np.asfortranarray(self._fixed_kw)
        self._generating = np.flatnonzero(homes.generation_kw.any(axis=1))
        self._windows = {table: _slots_touched(rows) for table, rows in tables.items()}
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
        self._drawn_kwh[table][cells.row] += cells.kw * hours
        awake, family = self.present.awake[table], _FAMILY_OF[table]
        done_kwh = family.done_after_kwh(awake.rows, awake.done_kwh, awake.power_kw, slot, hours)
        self._done_kwh[table][self._places[table]] = done_kwh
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
        asleep, profiles = self._habits(slot)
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
            homes.billed_fee,
            awake,
            asleep,
            profiles,
            lambda stop: self._outlook_kw(slot, stop),
            memory,
        )

    def _habits(self, slot: int) -> tuple[dict[str, Rows], Floats]:
        """`Present.asleep` and `Present.profiles`."""
        asleep, profiles = {}, self.homes.profiles
        known = np.zeros(len(profiles), bool)
        for table, kind in KINDS.items():
            if kind.sleepers:
                asleep[table] = rows = self.homes.tables[table]
                if len(rows):
                    asleep[table], is_known = kind.sleepers(rows, slot)
                    for column in kind.profiles.split():
                        known[rows[column][is_known]] = True
        return asleep, np.where(known[:, None], profiles, 0.0) if known.any() else profiles[:0]

    def _outlook_kw(self, slot: int, stop: int) -> Floats:
        """Load and generation as `[forecast]` has them, and the other devices that have woken."""
        first, stop = max(slot, 0), min(stop, self._horizon.grid.slots)
        homes, horizon = self._unsure, self._horizon
        if horizon.forecast.kind == "yesterday":
            load_kw, generation_kw = (
                horizon.from_past(kw, slot, stop) for kw in (homes.load_kw, homes.generation_kw)
            )
            outlook_kw = load_kw - generation_kw
        else:
            expected = horizon.as_expected(homes, Window(first, first, stop))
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
