"""The audit's replay of stores that lose charge by themselves."""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats, Rows
from flexhive.scenario.schedule import Cells


@dataclass(frozen=True)
class Leakage:
    """Every slot of the stores that leak, since their charge moves where they have no power too."""

    rows: Rows
    slot_hours: float
    cells: Cells  # with the part of the slot for which the store is connected

    @classmethod
    def of(cls, rows: Rows, slot_hours: float) -> "Leakage":
        opens, closes = rows["opens"], rows["closes"]
        leaks = (rows["self_discharge_per_hour"] > 0) & (closes > opens)
        counts = np.where(leaks, np.ceil(closes) - np.floor(opens), 0).astype(np.int64)
        row = np.repeat(np.arange(len(rows)), counts)
        slot = opens[row].astype(np.int64) + np.arange(len(row)) - np.searchsorted(row, row)
        part = np.minimum(slot + 1, closes[row]) - np.maximum(slot, opens[row])
        return cls(rows, slot_hours, Cells(row, slot, part))

    def fullest_kwh(self) -> Floats:
        """The charge after each slot, at full power throughout."""
        stored_kw = (self.rows["efficiency"] * self.rows["charge_kw"])[self.cells.row]
        return self._replay(stored_kw * self.cells.kw * self.slot_hours, self.rows["capacity_kwh"])

    def level_kwh(self, active: Cells, stored_kwh: Floats) -> Floats:
        """The charge after each slot, given what is stored in some cells."""
        width = max(self.cells.slot.max(), active.slot.max(initial=0)) + 1
        own, given = (cells.row * width + cells.slot for cells in (self.cells, active))
        _, here, there = np.intersect1d(own, given, assume_unique=True, return_indices=True)
        added_kwh = np.zeros(len(own))
        added_kwh[here] = stored_kwh[there]
        return self._replay(added_kwh, np.full(len(self.rows), np.inf))

    def at_ends(self, level_kwh: Floats, others_kwh: Floats) -> Floats:
        """Each store's last charge, taken from `others_kwh` for those that do not leak."""
        last = np.flatnonzero(np.diff(self.cells.row, append=-1))
        ends_kwh = others_kwh.copy()
        ends_kwh[self.cells.row[last]] = level_kwh[last]
        return ends_kwh

    def _replay(self, added_kwh: Floats, top_kwh: Floats) -> Floats:
        row, hours = np.append(self.cells.row, -1), self.cells.kw * self.slot_hours
        kept = (1 - self.rows["self_discharge_per_hour"][self.cells.row]) ** hours
        level_kwh, now_kwh = np.empty(len(kept)), self.rows["initial_kwh"].copy()
        cells = np.flatnonzero(np.diff(self.cells.row, prepend=-1))  # each store's first
        while len(cells):
            own = row[cells]
            now_kwh[own] = np.minimum(now_kwh[own] * kept[cells] + added_kwh[cells], top_kwh[own])
            level_kwh[cells] = now_kwh[own]
            cells = cells[row[cells + 1] == own] + 1
        return level_kwh
