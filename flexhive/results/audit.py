"""Replays each device from its net power per slot. It shares no code with the solvers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flexhive.arrays import Flags, Floats, Ints, Rows
from flexhive.errors import FlexhiveError
from flexhive.results.leakage import Leakage
from flexhive.scenario.homes import Homes
from flexhive.scenario.requests import INTERRUPTIBLE, cycle_kw
from flexhive.scenario.schedule import Cells, Schedule
from flexhive.timegrid import TimeGrid

_SLACK = 1e-7  # kW or kWh, and as much again for each kW or kWh of the device's size


class AuditError(FlexhiveError):
    """A schedule asks a device for something that it cannot do."""


@dataclass(frozen=True)
class _Replay:
    """One table's schedule. A slot that has no cell has no power, which every device allows."""

    homes: Homes
    grid: TimeGrid
    rows: Rows
    cells: Cells
    optional: Flags  # the rows whose owners may go without their energy

    def at_cells(self, column: str) -> Rows:
        return self.rows[column][self.cells.row]

    def by_row(self, values: Floats) -> Floats:
        return np.bincount(self.cells.row, values, len(self.rows)).astype(float)

    def check_cells(
        self, what: str, value: Floats, low: Floats, high: Floats, size: Floats
    ) -> None:
        if found := _first_outside(value, low, high, size):
            cell, breach = found
            self.fail(self.cells.row[cell], self.cells.slot[cell], f"{what} {breach}")

    def check_ends(self, what: str, value: Floats, low: Floats, high: Floats) -> None:
        if found := _first_outside(value, low, high, high):
            row, breach = found
            self.fail(row, self.rows["closes"][row], f"{what} {breach}")

    def check_power(self, lowest_kw: Floats, highest_kw: Floats) -> None:
        window, slot = (self.at_cells("opens"), self.at_cells("closes")), self.cells.slot
        present = (slot + 1).clip(*window) - slot.clip(*window)
        limits_kw = present * lowest_kw, present * highest_kw, highest_kw - lowest_kw
        self.check_cells("the power in kW", self.cells.kw, *limits_kw)

    def fail(self, row: int, position: float, breach: str) -> None:
        home, device = self.rows["home"][row], self.rows["device"][row]
        raise AuditError(
            f"the audit failed: home {self.homes.ids[home]!r}, device {device}, at "
            f"{self.grid.label(position)}: {breach}"
        )


def _first_outside(
    value: Floats, low: Floats, high: Floats, size: Floats
) -> tuple[int, str] | None:
    slack = _SLACK * (1 + size)
    for place in np.flatnonzero(~((value >= low - slack) & (value <= high + slack))):
        return int(place), f"is {value[place]:.9g}, outside {low[place]:.9g} to {high[place]:.9g}"
    return None


def _hours(rows: Rows, grid: TimeGrid) -> Floats:
    return (rows["closes"] - rows["opens"]) * grid.slot_hours


def _job_shortfall_kwh(rows: Rows, grid: TimeGrid) -> Floats:
    return (rows["energy_kwh"] - rows["max_kw"] * _hours(rows, grid)).clip(0)


def _store_shortfall_kwh(rows: Rows, grid: TimeGrid) -> Floats:
    gain_kwh = rows["efficiency"] * rows["charge_kw"] * _hours(rows, grid)
    fullest_kwh = np.minimum(rows["initial_kwh"] + gain_kwh, rows["capacity_kwh"])
    if rows["self_discharge_per_hour"].any():
        leakage = Leakage.of(rows, grid.slot_hours)
        fullest_kwh = leakage.at_ends(leakage.fullest_kwh(), fullest_kwh)
    return (rows["final_kwh"] - fullest_kwh).clip(0)


def _audit_jobs(replay: _Replay) -> None:
    max_kw = replay.at_cells("max_kw")
    replay.check_power(0 * max_kw, max_kw)
    owed_kwh = replay.rows["energy_kwh"] - _job_shortfall_kwh(replay.rows, replay.grid)
    drawn_kwh = replay.by_row(replay.cells.kw) * replay.grid.slot_hours
    replay.check_ends("the energy drawn in kWh", drawn_kwh, owed_kwh * ~replay.optional, owed_kwh)


def _check_discharge_windows(replay: _Replay) -> None:
    if (replay.rows["discharge_opens"] > 0).any() or (
        replay.rows["discharge_closes"] < np.inf
    ).any():
        at, slot, given_kw = replay.at_cells, replay.cells.slot, (-replay.cells.kw).clip(0)
        begins = np.max([slot, at("opens"), at("discharge_opens")], axis=0)
        ends = np.min([slot + 1, at("closes"), at("discharge_closes")], axis=0)
        most_kw = at("discharge_kw") * (ends - begins).clip(0)
        size_kw = at("charge_kw") + at("discharge_kw")
        replay.check_cells("the discharge in kW", given_kw, 0 * most_kw, most_kw, size_kw)


def _check_leaking(replay: _Replay, stored_kwh: Floats, final_kwh: Floats) -> Floats:
    """Check the charge of the stores that leak. Returns `final_kwh` with theirs put right."""
    leakage = Leakage.of(replay.rows, replay.grid.slot_hours)
    if not len(leakage.cells.row):
        return final_kwh
    replay, level_kwh = (
        replace(replay, cells=leakage.cells),
        leakage.level_kwh(replay.cells, stored_kwh),
    )
    at, top_kwh = replay.at_cells, replay.at_cells("capacity_kwh")
    floor_kwh = np.min([at("min_kwh"), at("initial_kwh"), leakage.fullest_kwh()], axis=0)
    replay.check_cells("the charge in kWh", level_kwh, floor_kwh, top_kwh, top_kwh)
    return leakage.at_ends(level_kwh, final_kwh)


def _audit_stores(replay: _Replay) -> None:
    rows, cells, efficiency = replay.rows, replay.cells, replay.at_cells("efficiency")
    replay.check_power(-replay.at_cells("discharge_kw"), replay.at_cells("charge_kw"))
    _check_discharge_windows(replay)
    stored_kwh = np.minimum(cells.kw * efficiency, cells.kw / efficiency) * replay.grid.slot_hours
    gain_kwh = replay.by_row(stored_kwh)
    start_kwh = rows["initial_kwh"] - (gain_kwh.cumsum() - gain_kwh)  # less the rows before it
    level_kwh = start_kwh[cells.row] + stored_kwh.cumsum()
    floor_kwh = np.minimum(rows["min_kwh"], rows["initial_kwh"])[cells.row]
    top_kwh = replay.at_cells("capacity_kwh")
    final_kwh = rows["initial_kwh"] + gain_kwh
    if (leaks := rows["self_discharge_per_hour"] > 0).any():
        final_kwh = _check_leaking(replay, stored_kwh, final_kwh)
        level_kwh = np.where(leaks[cells.row], floor_kwh, level_kwh)  # they have just passed
    replay.check_cells("the charge in kWh", level_kwh, floor_kwh, top_kwh, top_kwh)
    owed_kwh = rows["final_kwh"] - _store_shortfall_kwh(rows, replay.grid)
    owed_kwh = np.where(replay.optional, np.minimum(owed_kwh, rows["initial_kwh"]), owed_kwh)
    replay.check_ends("the final charge in kWh", final_kwh, owed_kwh, rows["capacity_kwh"])

    # An EV's sessions are replayed apart. That matches its net power only if they agree in sign.
    active = np.abs(cells.kw) > _SLACK
    row, slot, kw = cells.row[active], cells.slot[active], cells.kw[active]
    meet = (np.diff(device_numbers(rows)[row]) == 0) & (np.diff(slot) == 0)
    for cell in np.flatnonzero(meet & (kw[1:] * kw[:-1] < 0)):
        replay.fail(row[cell], slot[cell], "it charges and discharges in one slot")


def _audit_curtailments(replay: _Replay) -> None:
    generation_kw = replay.homes.generation_kw[replay.at_cells("home"), replay.cells.slot]
    replay.check_power(0 * generation_kw, generation_kw.clip(0))


def _audit_bounds(replay: _Replay) -> None:
    """A slot with no cell must be allowed to have no power, so every slot is looked at."""
    low_kw, high_kw = (replay.homes.profiles[replay.rows[end]] for end in ("min_kw", "max_kw"))
    row, slot = np.indices(low_kw.shape).reshape(2, -1)
    every = replace(replay, cells=Cells(row, slot, replay.cells.dense(low_kw.shape).ravel()))
    every.check_power(low_kw.ravel(), high_kw.ravel())


def _most_kwh(homes: Homes, grid: TimeGrid) -> Floats:
    return homes.profiles[homes.tables["saturating"]["max_kw"]].sum(axis=1) * grid.slot_hours


def _audit_saturating(replay: _Replay) -> None:
    _audit_bounds(replay)
    most_kwh = _most_kwh(replay.homes, replay.grid)
    drawn_kwh = replay.by_row(replay.cells.kw) * replay.grid.slot_hours
    owed_kwh = np.minimum(replay.rows["min_kwh"], most_kwh)
    replay.check_ends("the energy drawn in kWh", drawn_kwh, owed_kwh, most_kwh)


def _appliance_shortfall_kwh(homes: Homes, grid: TimeGrid) -> Floats:
    rows = homes.tables["appliances"]
    power_kw = cycle_kw(rows, homes.profiles)
    beyond = np.arange(power_kw.shape[1]) >= (rows["closes"] - rows["opens"])[:, None]
    # Profiles end with the horizon, so a run that is longer still goes on at its last power.
    last_kw = rows["power_kw"] * homes.profiles[rows["shape"], -1]
    longer = (rows["owed_slots"] - grid.slots).clip(0) * last_kw
    return ((power_kw * beyond).sum(axis=1) + longer) * grid.slot_hours


def _audit_appliances(replay: _Replay) -> None:
    rows, cells, opens = replay.rows, replay.cells, replay.at_cells("opens")
    power_kw = np.pad(cycle_kw(rows, replay.homes.profiles), ((0, 0), (0, 1)))
    first = np.searchsorted(cells.row, cells.row)  # of each cell's own row
    cycle, zeros = np.arange(len(first)) - first, np.zeros(len(first))
    due_kw = power_kw[cells.row, cycle.clip(max=power_kw.shape[1] - 1)]
    due_kw *= (opens <= cells.slot) & (cells.slot < replay.at_cells("closes"))
    replay.check_cells("the power in kW", cells.kw, due_kw, due_kw, due_kw)
    paused = (cells.slot - cells.slot[first] - cycle) * (replay.at_cells("mode") != INTERRUPTIBLE)
    replay.check_cells("the number of slots paused", paused + zeros, zeros, zeros, zeros)
    owed = np.minimum((power_kw > 0).sum(axis=1), rows["closes"] - rows["opens"])
    replay.check_ends("the number of cycles run", replay.by_row(1 + zeros), owed, owed)


_AUDITS = {
    "jobs": _audit_jobs,
    "stores": _audit_stores,
    "elastics": _audit_bounds,
    "saturating": _audit_saturating,
    "curtailments": _audit_curtailments,
    "appliances": _audit_appliances,
}
_SHORTFALLS: dict[str, Callable[[Rows, TimeGrid], Floats]] = {
    "jobs": _job_shortfall_kwh,
    "stores": _store_shortfall_kwh,
}


def device_numbers(rows: Rows) -> Ints:
    """A running number for the device of each row of a table, from 1."""
    new = np.diff(rows["home"], prepend=-1) | np.diff(rows["device"], prepend=-1)
    return np.cumsum(new != 0)


def audit(homes: Homes, schedule: Schedule, grid: TimeGrid, free: Flags | None = None) -> None:
    """Check every device's power, energy and charge.

    The jobs and stores of homes that are `free` to decline may gain less than they ask for.
    """
    free = np.zeros(len(homes), bool) if free is None else free
    for table, rows in homes.tables.items():
        if len(rows):
            _AUDITS[table](_Replay(homes, grid, rows, schedule[table], free[rows["home"]]))


def forgone_kwh(homes: Homes, schedule: Schedule, grid: TimeGrid) -> Floats:
    """What each home's jobs and stores could have had and did not take; for a store, as stored."""
    total_kwh = np.zeros(len(homes))
    for table, shortfall in _SHORTFALLS.items():
        rows, cells = homes.tables[table], schedule[table]
        if table == "jobs":
            asked_kwh, gain_kw = rows["energy_kwh"], cells.kw
        else:
            asked_kwh, efficiency = rows["final_kwh"] - rows["initial_kwh"], rows["efficiency"]
            gain_kw = np.minimum(cells.kw * efficiency[cells.row], cells.kw / efficiency[cells.row])
        gain_kwh = np.bincount(cells.row, gain_kw, len(rows)) * grid.slot_hours
        lack_kwh = asked_kwh - shortfall(rows, grid) - gain_kwh
        total_kwh += np.bincount(rows["home"], lack_kwh * (lack_kwh > _SLACK), len(homes))
    return total_kwh


def shortfall_kwh(homes: Homes, grid: TimeGrid) -> Floats:
    """What each home asks for beyond what any plan can deliver. The audit allows no more."""
    rows = homes.tables["saturating"]
    lacking_kwh = (rows["min_kwh"] - _most_kwh(homes, grid)).clip(0)
    total_kwh = np.bincount(rows["home"], lacking_kwh, len(homes)).astype(float)
    lacking_kwh = _appliance_shortfall_kwh(homes, grid)
    total_kwh += np.bincount(homes.tables["appliances"]["home"], lacking_kwh, len(homes))
    for table, shortfall in _SHORTFALLS.items():
        rows = homes.tables[table]
        total_kwh += np.bincount(rows["home"], shortfall(rows, grid), len(homes))
    return total_kwh
