"""The readings of a sheet, as a time series for each channel of each meter."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from flexhive.arrays import Flags, Floats, Ints
from flexhive.fields import BadKeyError
from flexhive.readers import columns as roles
from flexhive.readers import limits
from flexhive.readers.axis import Axis
from flexhive.readers.layout import Timing, read_timing
from flexhive.readers.numbers import read_numbers
from flexhive.readers.read_report import ReadReport, UnsettledError, moment, shown, some
from flexhive.readers.schema import MeterFile, SeriesFile
from flexhive.readers.sheet import Selection, Sheet, nearest
from flexhive.readers.units import Quantity, Unit
from flexhive.readers.vocabulary import METER, folded, tidy

Held = TypeVar("Held")


@dataclass(frozen=True)
class Channel:
    meter: str
    axis: Axis
    values: Floats  # for each interval, in the file's unit; NaN in a gap
    unit: Unit


@dataclass(frozen=True)
class Recording:
    """All that one table of a scenario takes from a file, before any horizon is applied."""

    channels: list[Channel]
    timing: Timing

    @property
    def meters(self) -> list[str]:
        return list(dict.fromkeys(channel.meter for channel in self.channels))

    @property
    def axes(self) -> list[Axis]:
        return list(dict.fromkeys(channel.axis for channel in self.channels))

    @property
    def period_s(self) -> tuple[float, float]:
        axes = self.axes
        return min(each.edges_s[0] for each in axes), max(each.edges_s[-1] for each in axes)


class ChannelReader:
    """Reads one source's channels from a sheet."""

    def __init__(
        self, sheet: Sheet, source: SeriesFile | MeterFile, zone: str, report: ReadReport
    ) -> None:
        self._sheet, self._source, self._report = sheet, source, report
        self._timing = read_timing(sheet, source, zone)
        report.extend(self._timing.report)
        self._filters = [sheet.find(name, "where") for name in source.where]
        self._chosen = sheet.rows_where(source.where)
        self._used: Flags = self._timing.timed
        if self._chosen is not None:
            self._used = np.zeros(len(sheet), bool)
            self._used[self._chosen] = self._timing.timed[self._chosen]
        self._meter_column = self._find_meter_column()
        self._repeated: list[Ints] = []
        self._skipped: list[Ints] = []

    def read(self, quantity: Quantity) -> Recording:
        sheet, source, report = self._sheet, self._source, self._report
        columns_of, rows_of = self._value_columns(quantity), self._meter_rows()
        if self._meter_column is None:
            columns_of = self._only(columns_of)
        else:
            rows_of = self._only(rows_of)
        columns = list(dict.fromkeys(c for each in columns_of.values() for c in each))
        arrays = read_numbers(sheet, columns, self._used, source.decimal, report)
        values = dict(zip(columns, arrays, strict=True))
        units = roles.find_units(sheet, values, self._chosen, source.unit, quantity, report)
        by_day = np.stack(arrays, axis=1) if self._timing.intervals else None
        channels = []
        for row_meter, meter_rows in rows_of.items():
            for rows in self._rows_by_channel(meter_rows):
                if (axis := self._timing.timeline.axis(self._timing.codes(rows))) is None:
                    continue
                for column_meter, own in columns_of.items():
                    for column in own if by_day is None else own[:1]:
                        raw = values[column][rows] if by_day is None else by_day[rows].ravel()
                        raw = np.ascontiguousarray(raw)  # later passes would each miss the cache
                        arranged = raw if axis.is_plain else self._arrange(raw, axis, rows)
                        name = row_meter or column_meter
                        channels.append(Channel(name, axis, arranged, units[column]))
        if not channels:
            cause = "has readings at fewer than two times, which tells no step; export more rows"
            raise BadKeyError("file", cause)
        self._report_rows()
        return Recording(channels, self._timing)

    def _find_meter_column(self) -> int | None:
        if not isinstance(self._source, MeterFile):
            return None
        if self._source.id is not None:
            return self._sheet.find(self._source.id, "id")
        if any("*" in name for name in self._source.value or ()):
            return None
        return roles.find_meter_column(self._sheet, self._timing, self._report)

    def _value_columns(self, quantity: Quantity) -> dict[str, list[int]]:
        """The columns to add up, for each meter that the header names."""
        sheet, given, tell = self._sheet, self._source.value, self._report.tell
        of_meters = [] if self._meter_column is None else [self._meter_column]
        taken = [*self._timing.columns, *self._filters, *of_meters]
        # A lone meter is named after its file, so that its load and its generation pair up.
        stem = Path(Path(self._source.file).name.removesuffix(".gz")).stem
        lone_name = stem if isinstance(self._source, MeterFile) else ""
        if of_meters:
            tell("names", f"in {sheet.listed(of_meters)}")
        if self._source.where:
            kept = (f"{shown(name)} is {some(texts)}" for name, texts in self._source.where.items())
            tell("rows", f"where {' and '.join(kept)}")
        if intervals := self._timing.intervals:
            if given:
                raise BadKeyError("value", "has a column for each interval; choose rows by `where`")
            first, last = (shown(sheet.names[intervals.columns[end]]) for end in (0, -1))
            tell("layout", f"a row for each day, with intervals from {first} to {last}")
            return {lone_name: intervals.columns}
        wide = isinstance(self._source, MeterFile) and not of_meters
        if wide and (given is None or all("*" in name for name in given)):
            tell("layout", "a column for each meter")
            if given:
                return roles.columns_by_pattern(sheet, given, taken)
            return self._one_way(roles.columns_as_meters(sheet, taken, self._report), "value")
        columns = [sheet.find(name, "value") for name in given or ()] or [
            roles.find_value_column(sheet, taken, quantity, self._report)
        ]
        tell("layout", f"a row for each {'meter and ' * bool(of_meters)}time")
        tell("values", " + ".join(shown(sheet.names[column]) for column in columns))
        return {lone_name: list(dict.fromkeys(columns))}

    def _meter_rows(self) -> dict[str, Selection]:
        """The rows in use for each meter that a column names, or for all under no name."""
        sheet, used, all_used = self._sheet, self._used, self._used.all()
        if self._meter_column is None:
            return {"": slice(None) if all_used else np.flatnonzero(used)}
        labels = sheet.labels(self._meter_column)
        limits.check_limit(len(labels.texts), limits.MOST_METERS, "meters")
        groups = {
            name: rows if all_used or used[rows].all() else sheet.indexes(rows)[used[rows]]
            for name, rows in labels.groups.items()
            if all_used or used[rows].any()
        }
        if "" in groups:
            nameless = sheet.indexes(groups.pop(""))
            sheet.skip(nameless, "without a meter's name", self._report)
        return self._one_way(groups, "where")

    def _one_way(self, meters: dict[str, Held], key: str) -> dict[str, Held]:
        imports, exports = roles.directions(list(meters))
        if imports and exports and getattr(self._source, "only", None) is None:
            example = 'a column, or a pattern such as "* import"' if key == "value" else "rows"
            cause = f"{shown(imports[0])} and {shown(exports[0])} are import and export, not meters"
            raise BadKeyError(key, f"{cause}; choose {example}")
        return meters

    def _only(self, meters: dict[str, Held]) -> dict[str, Held]:
        if not isinstance(self._source, MeterFile) or self._source.only is None:
            return meters
        wanted = set(map(tidy, self._source.only))
        for name in sorted(wanted - set(meters)):
            hint = nearest(name, list(meters))
            raise BadKeyError("only", f"has no meter {name!r}; {hint}")
        return {name: held for name, held in meters.items() if name in wanted}

    def _rows_by_channel(self, rows: Selection) -> Iterator[Selection]:
        """A meter's rows, apart for each value of `where` if those share any times."""
        varied = [
            c
            for c, texts in zip(self._filters, self._source.where.values(), strict=True)
            if len(texts) > 1 and c != self._meter_column
        ]
        if not varied:
            yield rows
            return
        rows = self._sheet.indexes(rows)
        channels = np.zeros(len(rows), int)
        for labels in map(self._sheet.labels, varied):
            _, alike = np.unique(list(map(folded, labels.texts)), return_inverse=True)
            channels = channels * len(alike) + alike[labels.codes[rows]]
        parts = [rows[channels == channel] for channel in np.unique(channels)]
        stamps = self._timing.times.codes
        apart = sum(len(np.unique(stamps[part])) for part in parts)
        yield from parts if apart > len(np.unique(stamps[rows])) else [rows]

    def _arrange(self, raw: Floats, axis: Axis, rows: Selection) -> Floats:
        """Readings in the file's order, each put in its interval."""
        arranged = np.full(len(axis.hours), np.nan)
        held = np.flatnonzero(~np.isnan(raw) & (axis.places >= 0))
        places, rule = axis.places[held], self._source.repeats
        if len(skipped := np.flatnonzero((axis.places < 0) & (abs(raw) > 0))):
            self._skipped.append(self._rows_of(skipped, rows))
        if not axis.repeats:
            arranged[places] = raw[held]
            return arranged
        facing = slice(None, None, -1 if rule == "last" else 1)
        distinct, firsts = np.unique(places[facing], return_index=True)
        kept = held[facing][firsts]
        arranged[distinct] = (
            np.bincount(places, raw[held])[distinct] if rule == "sum" else raw[kept]
        )
        if rule is None and (differing := arranged[places] != raw[held]).any():
            second = held[differing.argmax()]
            pair = np.array([kept[np.searchsorted(distinct, axis.places[second])], second])
            raise self._conflict(
                self._rows_of(pair, rows), raw[pair], axis.edges_s[axis.places[second]]
            )
        self._repeated.append(self._rows_of(np.setdiff1d(held, kept), rows))
        return arranged

    def _rows_of(self, readings: Ints, rows: Selection) -> Ints:
        per_row = len(self._timing.intervals.columns) if self._timing.intervals else 1
        return self._sheet.indexes(rows)[readings // per_row]

    def _conflict(self, rows: Ints, values: Floats, start_s: float) -> BadKeyError:
        sheet, zone = self._sheet, self._timing.zone
        cause = (
            f"{sheet.line(rows[0])} gives {values[0]:g} and {sheet.line(rows[1])} gives "
            f"{values[1]:g} for the interval from {moment(start_s, zone)}"
        )
        for column in dict.fromkeys([*sheet.of_kind("text"), *sheet.called(METER)]):
            one, other = map(sheet.labels(column).at, rows)
            if one != other and one and column not in self._filters:
                name = sheet.names[column]
                choice = f'where = {{ "{name}" = "{one}" }}'
                unnamed = isinstance(self._source, MeterFile) and self._meter_column is None
                cause += f"; they differ in {name!r}, so choose rows, as in {choice}"
                cause += f', or set id = "{name}" if it names the meters' * unnamed
                return UnsettledError("where", cause, {name: one})
        if not self._timing.intervals and self._timing.times.stamps.are_dates:
            fix = "name a column of times such as 18:30 as well, or add them to the dates"
            return BadKeyError("time", f"{cause}; its dates have no time of day, so {fix}")
        day = datetime.fromtimestamp(start_s, ZoneInfo(zone))
        clocks_may_change = day.weekday() == 6 and day.hour < 4 and day.month in (4, 10, 11)
        hint = ", or `zone` if the file's clocks go back then" * clocks_may_change
        return UnsettledError("repeats", f'{cause}; set "first", "last" or "sum"{hint}', "last")

    def _report_rows(self) -> None:
        rule, zone = self._source.repeats, self._timing.zone
        repeated, skipped = (
            np.unique(np.concatenate([np.zeros(0, int), *parts]))
            for parts in (self._repeated, self._skipped)
        )
        if rule == "sum" and len(repeated):
            self._report.warn(f"added {len(repeated):,} rows to earlier ones for the same time")
        else:
            reason = f"repeating a time, of which the {rule} counts" if rule else "given twice"
            self._sheet.skip(repeated, reason, self._report)
        reason = f"at times that the clocks of {zone} skip, so `zone` may be wrong"
        self._sheet.skip(skipped, reason, self._report)
