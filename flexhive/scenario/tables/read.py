"""Series, meters and sessions from CSV files, on the scenario's grid."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from flexhive.arrays import Floats
from flexhive.errors import suggest
from flexhive.scenario.fields import BadKeyError
from flexhive.scenario.tables.schema import MeterFile, Readings, SeriesFile, SessionLog
from flexhive.scenario.timegrid import TimeGrid, occurrences_s

Quantity = Literal["power", "price", "coefficient"]

_UNITS: dict[Quantity, dict[str, float]] = {
    "power": {"kW": 1, "W": 1e-3, "kWh": 1, "Wh": 1e-3},
    "price": {"per kWh": 1, "per MWh": 1e-3},
    "coefficient": {"": 1},
}


@dataclass(frozen=True)
class Sessions:
    """The sessions that touch the horizon, their ends as positions on the grid."""

    drivers: list[str]
    opens: Floats
    closes: Floats
    energy_kwh: Floats


@dataclass
class FileReader:
    """Reads the files of one scenario, and keeps notes on what it made of them."""

    folder: Path
    grid: TimeGrid
    notes: list[str]
    accounts: list[str] = field(default_factory=list)

    def series(self, source: SeriesFile, quantity: Quantity) -> Floats:
        path = source.path(self.folder)
        table = _open(path)
        others = [name for name in table.columns if name != (source.time or table.columns[0])]
        if source.value is None and len(others) != 1:
            raise BadKeyError("value", f"is missing; {path} has the columns {', '.join(others)}")
        name = _column(table, source.value or others[0], "value", path).name
        return self._resample(table, [name], source, quantity)[0]

    def meters(self, source: MeterFile) -> tuple[list[str], Floats]:
        table = _open(source.path(self.folder))
        names = [name for name in table.columns if name != (source.time or table.columns[0])]
        return names, self._resample(table, names, source, "power")

    def sessions(self, log: SessionLog) -> Sessions:
        path, grid, zone = log.path(self.folder), self.grid, log.zone or self.grid.zone
        table = _open(path)
        start_s = grid.start_s if log.start is None else occurrences_s(log.start, zone)[0]
        opens, closes = (
            (_instants_s(_column(table, name, key, path), zone, path) - start_s) / grid.slot_s
            for key, name in (("arrive", log.arrive), ("depart", log.depart))
        )
        if skipped := int(np.isnan(opens + closes).sum()):
            self.notes.append(f"{path.name}: skipped {skipped} rows without both times")
        inside = (closes > 0) & (opens < grid.slots) & (closes > opens)
        energy_kwh = _numbers(_column(table, log.energy_kwh, "energy_kwh", path), path)[inside]
        drivers = _column(table, log.id, "id", path).filter(inside).to_list()
        return Sessions(drivers, opens[inside], closes[inside], energy_kwh)

    def _resample(
        self, table: pl.DataFrame, names: list[str], source: Readings, quantity: Quantity
    ) -> Floats:
        path, unit = source.path(self.folder), source.unit or ""
        if unit not in _UNITS[quantity]:
            raise BadKeyError("unit", f"unknown unit {unit!r}; {suggest(unit, _UNITS[quantity])}")
        times = _column(table, source.time or table.columns[0], "time", path)
        stamps_s = _instants_s(times, source.zone or self.grid.zone, path)
        steps_s = np.diff(stamps_s)
        if len(steps_s) == 0 or not (steps_s == steps_s[0]).all() or steps_s[0] <= 0:
            raise BadKeyError("file", f"{path}: its times must rise in equal steps")
        step_s = steps_s[0]
        edges_s = np.append(stamps_s, stamps_s[-1] + step_s) - step_s * (source.stamp == "end")
        if edges_s[0] > self.grid.start_s or edges_s[-1] < self.grid.end_s:
            raise BadKeyError("file", f"{path}: does not cover the horizon")
        factor = source.scale * _UNITS[quantity][unit] * (3600 if unit in ("kWh", "Wh") else step_s)
        areas = [np.cumsum(np.append(0, _numbers(table[name], path))) * factor for name in names]
        at_edges = [np.interp(self.grid.edges_s(), edges_s, area) for area in areas]
        return np.diff(at_edges) / self.grid.slot_s


def _open(path: Path) -> pl.DataFrame:
    try:
        raw = path.read_bytes()
        separator = max(",;\t", key=lambda mark: raw.partition(b"\n")[0].count(mark.encode()))
        return pl.read_csv(raw, separator=separator, infer_schema=False, null_values=["NA"])
    except OSError as error:
        raise BadKeyError("file", f"{path}: {error.strerror}") from None
    except pl.exceptions.PolarsError as error:
        raise BadKeyError("file", f"{path}: is not a table: {error}") from None


def _column(table: pl.DataFrame, name: str, key: str, path: Path) -> pl.Series:
    if name not in table.columns:
        raise BadKeyError(key, f"{path} has no column {name!r}; {suggest(name, table.columns)}")
    return table[name]


def _refuse_first(bad: pl.Series, cells: pl.Series, path: Path, expected: str) -> None:
    if bad.any():
        row = bad.arg_true()[0]
        cause = f"line {row + 2}, column {cells.name!r}: {cells[row]!r} is not {expected}"
        raise BadKeyError("file", f"{path}: {cause}")


def _numbers(cells: pl.Series, path: Path) -> Floats:
    values = cells.str.replace(",", ".").cast(pl.Float64, strict=False)
    _refuse_first(~values.is_finite().fill_null(False), cells, path, "a number")
    return values.to_numpy()


def _instants_s(cells: pl.Series, zone: str, path: Path) -> Floats:
    text = (
        cells.str.replace_all("/", "-").str.replace("T", " ").str.replace(r"( \d+:\d+)$", "$1:00")
    )
    clocks = text.str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False)
    _refuse_first(clocks.is_null() & cells.is_not_null(), cells, path, "a date and time")
    instants = clocks.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
    return instants.dt.epoch("s").cast(pl.Float64).to_numpy()
