"""A batch of homes over the whole horizon: the window being planned, and what was carried out."""

from dataclasses import replace

import numpy as np

from flexhive.agents.households import FAMILIES, Households, uncoordinated
from flexhive.arrays import Floats, Ints
from flexhive.scenario.homes import Homes
from flexhive.scenario.horizon import Horizon
from flexhive.scenario.schedule import Cells, Schedule, net_kw


class Planner:
    def __init__(self, homes: Homes, horizon: Horizon) -> None:
        self.homes, self._horizon = homes, horizon
        self._number = 0
        self._done_kwh = {table: np.zeros(len(rows)) for table, rows in homes.tables.items()}
        self._past: dict[str, list[Cells]] = {table: [] for table in homes.tables}
        # Each home's peak so far in the billing period in which the window opens.
        self._peak_kw = homes.charges.prior_peak_kw if homes.charges else np.zeros(0)
        self._open_window()

    def planning(self, number: int) -> Households:
        """The agents of a window. Earlier windows are carried out as they were last planned."""
        while self._number < number:
            window, last, rows = self._window, self._households, self._rows
            real, done = self._real(), self._carried_out()
            for table, cells in self._in_horizon(done).items():
                self._past[table].append(cells)
            if charges := self.homes.charges:
                self._peak_kw = charges.carried_on(self._peak_kw, window.first, net_kw(real, done))
            for family in last.families:
                self._done_kwh[family.table][rows[family.table]] += family.real_progress_kwh(real)
            self._number += 1
            # Plans for the tail are dropped: they rest on guesses, and lack the unseen requests.
            span = slice(window.kept - window.first, window.known - window.first)
            ahead = {f.table: (rows[f.table], f.plan_kw[:, span]) for f in last.families}
            self._open_window(ahead, window.known - window.kept)
        return self._households

    def schedule(self) -> Schedule:
        """All that was carried out, with the window at hand."""
        latest = self._in_horizon(self._carried_out())
        return {table: Cells.join([*self._past[table], cells]) for table, cells in latest.items()}

    def baseline(self) -> Schedule:
        return uncoordinated(self.homes, self._horizon.grid.slot_hours)

    def save(self) -> list[Floats]:
        """The whole state as arrays, for `load`."""
        arrays = [np.append(float(self._number), self._peak_kw)]
        for table, pieces in self._past.items():
            past = Cells.join(pieces or [Cells.of(np.zeros((0, 0)))])
            arrays += [self._done_kwh[table], np.array([past.row, past.slot, past.kw], float)]
        return [*arrays, self._households.memory, *self._households.state()]

    def load(self, arrays: list[Floats]) -> None:
        saved = iter(arrays)
        head = next(saved)
        self._number, self._peak_kw = int(head[0]), head[1:]
        for table in self._past:
            self._done_kwh[table], (row, slot, kw) = next(saved), next(saved)
            self._past[table] = [Cells(row.astype(np.int64), slot.astype(np.int64), kw)]
        self._open_window()
        self._households.memory = next(saved)
        for own, array in zip(self._households.state(), saved, strict=True):
            own[:] = array

    def _open_window(
        self, ahead: dict[str, tuple[Ints, Floats]] | None = None, overlap: int = 0
    ) -> None:
        """Start warm from `ahead`: some rows of each table, and their plans for the first slots."""
        window = self._window = self._horizon.window(self._number)
        self._rows: dict[str, Ints] = {}
        tables, begun_kw = {}, {}
        for family in FAMILIES:
            table, rows = family.table, self.homes.tables[family.table]
            if len(self._horizon) == 1:
                self._rows[table], tables[table] = np.arange(len(rows)), rows
            else:
                seen = rows["opens"].clip(window.first) < rows["closes"].clip(max=window.known)
                own = self._rows[table] = np.flatnonzero(seen)
                done_kwh, slot_hours = self._done_kwh[table][own], self._horizon.grid.slot_hours
                tables[table] = family.remaining(rows[own], done_kwh, window, slot_hours)
            if self._horizon.forecast.ignore_losses:
                tables[table] = family.without_losses(tables[table])
            begun_kw[table] = np.zeros((len(tables[table]), overlap))
            if ahead and table in ahead:
                planned, plans_kw = ahead[table]
                _, now, then = np.intersect1d(self._rows[table], planned, return_indices=True)
                begun_kw[table][now] = plans_kw[then]
        expected = replace(self._horizon.as_expected(self.homes, window), tables=tables)
        if charges := expected.charges:
            expected = replace(expected, charges=replace(charges, prior_peak_kw=self._peak_kw))
        self._households = Households(expected, self._horizon.grid.slot_hours, begun_kw)

    def _real(self) -> Homes:
        """The window's devices, with the real series of the slots that are carried out."""
        kept = self.homes.during(self._window.first, self._window.kept)
        return replace(kept, tables=self._households.homes.tables)

    def _carried_out(self) -> Schedule:
        """By the window's own rows and slots."""
        planned, real = self._households, self._real()
        own: Schedule = {table: Cells.of(np.zeros((0, 0))) for table in self.homes.tables}
        for family in planned.families:
            power_kw = family.carried_out_kw(real, own)
            if self._horizon.forecast.ignore_losses:
                rows = self.homes.tables[family.table][self._rows[family.table]]
                power_kw = family.with_losses_kw(rows, power_kw)
            own[family.table] = Cells.of(power_kw)
        return own

    def _in_horizon(self, own: Schedule) -> Schedule:
        return {
            table: Cells(self._rows[table][cells.row], cells.slot + self._window.first, cells.kw)
            for table, cells in own.items()
        }
