"""What the observer reads off a batch of homes once the negotiation is over."""

from dataclasses import dataclass, replace

import numpy as np

from flexhive.arrays import Flags, Floats, Ints
from flexhive.coordinator.fleet import Scalar
from flexhive.coordinator.limits import HELD_KW
from flexhive.results.audit import audit, forgone_kwh, shortfall_kwh
from flexhive.results.billing import Rates
from flexhive.scenario.homes import Homes
from flexhive.scenario.schedule import Cells, Schedule, net_kw
from flexhive.timegrid import TimeGrid

SAMPLE_HOMES = 6


@dataclass(frozen=True)
class Outcome:
    """A row for each home on a host, and for each feeder once summed."""

    load_kw: Floats
    baseline_kw: Floats
    discharge_kw: Floats
    utility: Scalar
    baseline_utility: Scalar
    wear_cost: Scalar
    export_fees: Scalar
    baseline_export_fees: Scalar
    shortfall_kwh: Scalar
    curtailed_kwh: Scalar
    overload_kwh: Scalar  # at the homes' own connections
    forgone_kwh: Scalar  # by homes that are free to decline


@dataclass(frozen=True)
class Schedules:
    """The powers that are not zero. `home` is a place in the batch."""

    home: Ints
    device: Ints
    slot: Ints
    kw: Floats


@dataclass(frozen=True)
class Accounts:
    ids: list[str]
    feeder: int
    columns: dict[str, Floats]  # those of homes.csv
    schedules: Schedules | None
    overloads: Cells  # at the homes' connections: positive for import, negative for export
    sample_ids: list[str]  # a few homes that moved load, for the report
    sample_kw: Floats
    sample_baseline_kw: Floats


class Books:
    """Audits a schedule, and works everything out from it alone."""

    def __init__(
        self,
        homes: Homes,
        schedule: Schedule,
        baseline: Schedule,
        grid: TimeGrid,
        free: Flags | None = None,
    ) -> None:
        audit(homes, schedule, grid, free)
        self._homes, self._grid, self._free = homes, grid, free
        load_kw, baseline_kw = net_kw(homes, schedule), net_kw(homes, baseline)
        overloads = self._overloads = _overloads(homes, load_kw)
        stores, curtailments = schedule["stores"], schedule["curtailments"]
        wear_per_kwh = homes.tables["stores"]["wear_per_kwh"][stores.row]
        giving = stores.kw < 0
        self._discharge = Cells(stores.row[giving], stores.slot[giving], -stores.kw[giving])
        self._outcome = Outcome(
            load_kw,
            baseline_kw,
            np.zeros(0),  # large and seldom needed, so not kept
            self._utility(schedule),
            self._utility(baseline),
            self._by_home("stores", stores, wear_per_kwh * (-stores.kw).clip(0)),
            self._export_fees(load_kw),
            self._export_fees(baseline_kw),
            shortfall_kwh(homes, grid),
            self._by_home("curtailments", curtailments, curtailments.kw),
            np.bincount(overloads.row, np.abs(overloads.kw), len(homes)) * grid.slot_hours,
            np.zeros(len(homes)) if free is None else forgone_kwh(homes, schedule, grid) * free,
        )

    def outcome(self) -> Outcome:
        cells, discharge_kw = self._discharge, np.zeros(self._outcome.load_kw.shape)
        places = self._homes.tables["stores"]["home"][cells.row] * self._grid.slots + cells.slot
        np.add.at(discharge_kw.reshape(-1), places, cells.kw)
        return replace(self._outcome, discharge_kw=discharge_kw)

    def accounts(self, rates: Rates, baseline_rates: Rates, schedule: Schedule | None) -> Accounts:
        outcome, load_kw, baseline_kw = (
            self._outcome,
            self._outcome.load_kw,
            self._outcome.baseline_kw,
        )
        discharged_kwh = self._by_home("stores", self._discharge, self._discharge.kw)
        charges = outcome.export_fees + rates.discharged * discharged_kwh
        baseline_bill = self._over_time(baseline_rates.per_hour(baseline_kw))
        columns = {
            "energy_kwh": self._over_time(load_kw),
            "bill": self._over_time(rates.per_hour(load_kw)) + charges,
            "baseline_bill": baseline_bill + outcome.baseline_export_fees,
            "utility": outcome.utility,
            "shortfall_kwh": outcome.shortfall_kwh,
            "wear_cost": outcome.wear_cost,
            "curtailed_kwh": outcome.curtailed_kwh,
        }
        if self._free is not None:
            columns["forgone_kwh"] = outcome.forgone_kwh
        ids, feeder = self._homes.ids, self._homes.feeder
        moved = np.flatnonzero(np.abs(load_kw[:200] - baseline_kw[:200]).max(axis=1) > 1e-3)
        moved = moved[:SAMPLE_HOMES]
        sample = [ids[home] for home in moved], load_kw[moved], baseline_kw[moved]
        schedules = self._by_device(schedule) if schedule else None
        return Accounts(ids, feeder, columns, schedules, self._overloads, *sample)

    def _over_time(self, per_hour: Floats) -> Floats:
        return per_hour.sum(axis=1) * self._grid.slot_hours

    def _by_home(self, table: str, cells: Cells, per_hour: Floats) -> Floats:
        owners = self._homes.tables[table]["home"][cells.row]
        return np.bincount(owners, per_hour * self._grid.slot_hours, len(self._homes)).astype(float)

    def _utility(self, schedule: Schedule) -> Floats:
        homes, cells, rows = self._homes, schedule["elastics"], self._homes.tables["saturating"]
        weight = homes.profiles[homes.tables["elastics"]["weight"][cells.row], cells.slot]
        utility = self._by_home("elastics", cells, weight * np.log1p(cells.kw))
        cells = schedule["saturating"]
        energy_kwh = np.bincount(cells.row, cells.kw, len(rows)) * self._grid.slot_hours
        energy_kwh = np.minimum(energy_kwh, rows["value_per_kwh"] / rows["saturation"])
        worth = rows["value_per_kwh"] * energy_kwh - rows["saturation"] / 2 * energy_kwh**2
        return utility + np.bincount(rows["home"], worth, len(homes))

    def _export_fees(self, load_kw: Floats) -> Floats:
        fee = self._homes.export_fee
        return np.zeros(len(load_kw)) if fee is None else self._over_time(fee * (-load_kw).clip(0))

    def _by_device(self, schedule: Schedule) -> Schedules:
        """Sessions that share a slot are added up, to one net power for the device."""
        parts = [(self._homes.tables[table], cells) for table, cells in schedule.items()]
        home = np.concatenate([rows["home"][cells.row] for rows, cells in parts])
        device = np.concatenate([rows["device"][cells.row] for rows, cells in parts])
        slot = np.concatenate([cells.slot for _, cells in parts])
        shape = len(self._homes), int(device.max(initial=0)) + 1, self._grid.slots
        places, cell = np.unique(
            np.ravel_multi_index((home, device, slot), shape), return_inverse=True
        )
        kw = np.bincount(cell, np.concatenate([cells.kw for _, cells in parts])).astype(float)
        home, device, slot = np.unravel_index(places[kw != 0], shape)
        return Schedules(home, device, slot, kw[kw != 0])


def _overloads(homes: Homes, load_kw: Floats) -> Cells:
    limited = np.flatnonzero(np.isfinite(homes.limits_kw).any(axis=1))
    load_kw = load_kw[limited]
    overload_kw = load_kw - load_kw.clip(homes.lowest_kw[limited], homes.highest_kw[limited])
    cells = Cells.of(overload_kw * (np.abs(overload_kw) > HELD_KW))
    return Cells(limited[cells.row], cells.slot, cells.kw)
