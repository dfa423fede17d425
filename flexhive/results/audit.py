"""Replays each device from its net power per slot. It shares no code with the solvers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Flags, Floats, Rows
from flexhive.errors import FlexhiveError
from flexhive.scenario.homes import Homes
from flexhive.scenario.timegrid import TimeGrid

_SLACK = 1e-7  # kW or kWh, and as much again for each kW or kWh of the device's size


class AuditError(FlexhiveError):
    """A schedule asks a device for something that it cannot do."""


@dataclass(frozen=True)
class _Replay:
    ids: list[str]
    grid: TimeGrid
    rows: Rows
    power_kw: Floats

    def check(self, what: str, value: Floats, low: Floats, high: Floats, size: Floats) -> None:
        """Values are device × slot, or one for each device at the close of its window."""
        slack = _SLACK * (1 + size)
        within = (value >= low - slack) & (value <= high + slack)
        if not within.all():
            place = tuple(np.argwhere(~within)[0])
            low, high = (np.broadcast_to(bound, value.shape)[place] for bound in (low, high))
            self.fail(~within, f"{what} is {value[place]:.9g}, outside {low:.9g} to {high:.9g}")

    def fail(self, where: Flags, breach: str) -> None:
        device, *slot = np.argwhere(where)[0]
        row = self.rows[device]
        raise AuditError(
            f"the audit failed: home {self.ids[row['home']]!r}, device {row['device']}, at "
            f"{self.grid.label(slot[0] if slot else row['closes'])}: {breach}"
        )

    def check_power(self, lowest_kw: Floats, highest_kw: Floats) -> None:
        edges = np.arange(self.grid.slots + 1)
        present = np.diff(edges.clip(self.rows["opens"][:, None], self.rows["closes"][:, None]))
        low_kw, high_kw = lowest_kw[:, None], highest_kw[:, None]
        self.check(
            "the power in kW", self.power_kw, present * low_kw, present * high_kw, high_kw - low_kw
        )


def _hours(rows: Rows, grid: TimeGrid) -> Floats:
    return (rows["closes"] - rows["opens"]) * grid.slot_hours


def _job_shortfall_kwh(rows: Rows, grid: TimeGrid) -> Floats:
    return (rows["energy_kwh"] - rows["max_kw"] * _hours(rows, grid)).clip(0)


def _store_shortfall_kwh(rows: Rows, grid: TimeGrid) -> Floats:
    gain_kwh = rows["efficiency"] * rows["charge_kw"] * _hours(rows, grid)
    fullest_kwh = np.minimum(rows["initial_kwh"] + gain_kwh, rows["capacity_kwh"])
    return (rows["final_kwh"] - fullest_kwh).clip(0)


def _audit_jobs(replay: _Replay) -> None:
    rows = replay.rows
    replay.check_power(0 * rows["max_kw"], rows["max_kw"])
    owed_kwh = rows["energy_kwh"] - _job_shortfall_kwh(rows, replay.grid)
    drawn_kwh = replay.power_kw.sum(axis=1) * replay.grid.slot_hours
    replay.check("the energy drawn in kWh", drawn_kwh, owed_kwh, owed_kwh, owed_kwh)


def _audit_stores(replay: _Replay) -> None:
    rows, power_kw = replay.rows, replay.power_kw
    replay.check_power(-rows["discharge_kw"], rows["charge_kw"])
    efficiency, capacity_kwh = rows["efficiency"][:, None], rows["capacity_kwh"][:, None]
    stored_kw = np.minimum(power_kw * efficiency, power_kw / efficiency)
    level_kwh = rows["initial_kwh"][:, None] + stored_kw.cumsum(axis=1) * replay.grid.slot_hours
    floor_kwh = np.minimum(rows["min_kwh"], rows["initial_kwh"])[:, None]
    replay.check("the charge in kWh", level_kwh, floor_kwh, capacity_kwh, capacity_kwh)
    owed_kwh, top_kwh = (
        rows["final_kwh"] - _store_shortfall_kwh(rows, replay.grid),
        capacity_kwh[:, 0],
    )
    replay.check("the final charge in kWh", level_kwh[:, -1], owed_kwh, top_kwh, top_kwh)

    # An EV's sessions are replayed apart. That matches its net power only if they agree in sign.
    firsts = first_rows(rows)
    if len(firsts) < len(rows):
        charges = np.maximum.reduceat(power_kw, firsts) > _SLACK
        both = np.zeros(power_kw.shape, bool)
        both[firsts] = charges & (np.minimum.reduceat(power_kw, firsts) < -_SLACK)
        if both.any():
            replay.fail(both, "it charges and discharges in one slot")


_RULES: dict[str, tuple[Callable[[_Replay], None], Callable[[Rows, TimeGrid], Floats]]] = {
    "jobs": (_audit_jobs, _job_shortfall_kwh),
    "stores": (_audit_stores, _store_shortfall_kwh),
}


def first_rows(rows: Rows) -> Rows:
    """The first of each device's rows in a table."""
    new = np.diff(rows["home"], prepend=-1) | np.diff(rows["device"], prepend=-1)
    return np.flatnonzero(new)


def audit(homes: Homes, plans_kw: dict[str, Floats], grid: TimeGrid) -> None:
    """Check power, energy and charge, given a plan for each row of each table of devices."""
    for table, rows in homes.tables.items():
        _RULES[table][0](_Replay(homes.ids, grid, rows, plans_kw[table]))


def shortfall_kwh(homes: Homes, grid: TimeGrid) -> Floats:
    """What each home asks for beyond what any plan can deliver. The audit allows no more."""
    return np.sum(
        [
            np.bincount(rows["home"], _RULES[table][1](rows, grid), len(homes))
            for table, rows in homes.tables.items()
        ],
        axis=0,
        dtype=float,
    )
