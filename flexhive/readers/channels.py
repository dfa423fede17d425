"""Reads the meters and channels that a table of the scenario asks of a sheet."""

import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from flexhive.arrays import Flags, Floats, Ints
from flexhive.fields import BadKeyError
from flexhive.readers import columns as choice
from flexhive.readers import limits, registers
from flexhive.readers.axis import Axis
from flexhive.readers.column_units import find_units, stated_units
from flexhive.readers.counted_times import find_counter
from flexhive.readers.frames import FRAMES
from flexhive.readers.layout import read_timing
from flexhive.readers.meter_column import find_meter_column
from flexhive.readers.numbers import read_numbers
from flexhive.readers.read_report import ReadReport, UnsettledError, moment, shown, some
from flexhive.readers.recording import Channel, Recording
from flexhive.readers.roles import Side, meaning_of
from flexhive.readers.schema import MeterFile, SeriesFile
from flexhive.readers.sheet import Selection, Sheet, nearest
from flexhive.readers.units import HEAT, Quantity
from flexhive.readers.vocabulary import METER, folded, tidy

Held = TypeVar("Held")
# What weather services write in a gap. The last three could be true of the sun or of water.
_NO_READING = (-99, -99.9, -999, -999.9, -9900, -9999, 9999.9, 99999, 999, 999.9, 9999)


class ChannelReader:
    """Reads one source's channels from a sheet."""

    def __init__(
        self,
        sheet: Sheet,
        source: SeriesFile | MeterFile,
        zone: str,
        report: ReadReport,
        side: Side | None = None,
        quantity: Quantity = "power",
    ) -> None:
        """`side` is what the readings are wanted as, if they are a home's load or generation."""
        known = sheet.conventions | (sheet.sun_conventions if quantity == "irradiance" else {})
        keys = {key: own for key, own in known.items() if getattr(source, key) is None}
        if side and sheet.channels_of and "channel" not in map(str.lower, source.where):
            if side not in sheet.channels_of:
                raise BadKeyError("file", f"has no channel of {side}; leave this table out")
            keys["where"] = source.where | sheet.channels_of[side]
        self.source = source = source.model_copy(update=keys)
        self.sheet, self.side, self._report = sheet, side, report
        self.timing = read_timing(sheet, source, zone)
        report.extend(self.timing.report)
        self._filters = [sheet.find(name, "where") for name in source.where]
        self._chosen = sheet.rows_where(source.where)
        self._used: Flags = self.timing.timed
        if self._chosen is not None:
            self._used = np.zeros(len(sheet), bool)
            self._used[self._chosen] = self.timing.timed[self._chosen]
        self.meter_column = self._find_meter_column()
        self._repeated: list[Ints] = []
        self._skipped: list[Ints] = []

    def read(self, quantity: Quantity) -> Recording:
        sheet, source, report = self.sheet, self.source, self._report
        columns_of, rows_of = self._value_columns(quantity), self._meter_rows()
        if self.meter_column is None:
            columns_of = self._only(columns_of)
        else:
            rows_of = self._only(rows_of)
        columns = list(dict.fromkeys(c for each in columns_of.values() for c in each))
        arrays = read_numbers(sheet, columns, self._used, source.decimal, report)
        if quantity in HEAT:
            arrays = [self._without_marks(each, quantity) for each in arrays]
        values = dict(zip(columns, arrays, strict=True))
        self.stated = stated_units(sheet, columns, self._chosen, self._filters, quantity)
        units = find_units(sheet, values, self.stated, source.unit, quantity, report)
        self._doubt_side(columns)
        by_day = np.stack(arrays, axis=1) if self.timing.intervals else None
        channels = []
        for row_meter, meter_rows in rows_of.items():
            for rows in self._rows_by_channel(meter_rows):
                if (axis := self.timing.timeline.axis(self.timing.codes(rows))) is None:
                    continue
                for column_meter, own in columns_of.items():
                    parts = []
                    for column in own if by_day is None else own[:1]:
                        raw = values[column][rows] if by_day is None else by_day[rows].ravel()
                        raw = np.ascontiguousarray(raw)  # later passes would each miss the cache
                        arranged = raw if axis.is_plain else self._arrange(raw, axis, rows)
                        name = row_meter or column_meter
                        parts.append(Channel(name, axis, arranged, units[column]))
                    channels += parts if source.cumulative else _joined_if_in_turn(parts)
        if source.cumulative:
            channels = registers.as_intervals(channels, self.timing.marks_ends, report)
        if not channels:
            cause = "has readings at fewer than two times, which tells no step; export more rows"
            raise BadKeyError("file", cause)
        self._report_rows()
        return Recording(channels, self.timing)

    def _without_marks(self, values: Floats, quantity: Quantity) -> Floats:
        """A mean over a slot would hide such a number among true ones."""
        marks = _NO_READING[: None if quantity == "temperature" else -3]
        if not (is_mark := np.isin(values, marks)).any():
            return values
        self._report.warn(f"{values[is_mark][0]:g} was taken to stand for no reading")
        return np.where(is_mark, np.nan, values)

    def _doubt_side(self, columns: list[int]) -> None:
        """Where the columns and channels that were read are named as the other side."""
        if self.side is None or self.source.confirmed:
            return
        sheet, rows = self.sheet, slice(None) if self._chosen is None else self._chosen
        named = {sheet.names[column]: sheet.meaning(column).role for column in columns}
        for column in (c for c in self._filters if c != self.meter_column):
            texts = sheet.labels(column).present(rows)
            named |= {text: meaning_of(sheet.glosses.get(text, text)).role for text in texts}
            if rest := choice.other_tariffs(sheet, column, texts):
                self._report.doubt(f"{some(rest)} is left out; list it in `where` to add it")
        if self.side in named.values() and self._filters:  # the column or its channel says so
            return
        if wrong := [
            name
            for name, role in named.items()
            if role not in (self.side, "power", "identifier", "")
        ]:
            role = named[wrong[0]].replace("other", "something else")
            self._report.doubt(f"{some(wrong)} was read as {self.side}, but looks like {role}")

    def _find_meter_column(self) -> int | None:
        if not isinstance(self.source, MeterFile):
            return None
        if self.source.id is not None:
            return self.sheet.find(self.source.id, "id")
        if any("*" in name for name in self.source.value or ()):
            return None
        return find_meter_column(self.sheet, self.timing, self._report)

    def _value_columns(self, quantity: Quantity) -> dict[str, list[int]]:
        """The columns to add up, for each meter that the header names."""
        sheet, given, tell = self.sheet, self.source.value, self._report.tell
        of_meters = [] if self.meter_column is None else [self.meter_column]
        taken = [*self.timing.columns, *self._filters, *of_meters]
        # A lone meter is named after its file, so that its load and its generation pair up.
        stem = Path(Path(self.source.file).name.removesuffix(".gz")).stem
        stem = "home" if self.source.file.startswith(f"{FRAMES}/") else stem
        lone_name = stem if isinstance(self.source, MeterFile) else ""
        if of_meters:
            tell("names", f"in {sheet.listed(of_meters)}")
        if self.source.where:
            kept = (f"{shown(name)} is {some(texts)}" for name, texts in self.source.where.items())
            tell("rows", f"where {' and '.join(kept)}")
        if intervals := self.timing.intervals:
            if given:
                raise BadKeyError("value", "has a column for each interval; choose rows by `where`")
            first, last = (shown(sheet.names[intervals.columns[end]]) for end in (0, -1))
            tell("layout", f"a row for each day, with intervals from {first} to {last}")
            return {lone_name: intervals.columns}
        wide = isinstance(self.source, MeterFile) and not of_meters
        if wide and (given is None or all("*" in name for name in given)):
            tell("layout", "a column for each meter")
            if given:
                return choice.columns_by_pattern(sheet, given, taken)
            only = getattr(self.source, "only", None) or []
            meters = self._one_way(
                choice.columns_as_meters(sheet, taken, only, self._report), "value"
            )
            return meters if only else choice.as_one_meter(sheet, meters, lone_name, self._report)
        columns = [sheet.find(name, "value") for name in given or ()] or [
            choice.find_value_column(sheet, taken, quantity, self.side, self._report)
        ]
        tell("layout", f"a row for each {'meter and ' * bool(of_meters)}time")
        tell("values", " + ".join(shown(sheet.names[column]) for column in columns))
        return {lone_name: list(dict.fromkeys(columns))}

    def _meter_rows(self) -> dict[str, Selection]:
        """The rows in use for each meter that a column names, or for all under no name."""
        sheet, used, all_used = self.sheet, self._used, self._used.all()
        if self.meter_column is None:
            return {"": slice(None) if all_used else np.flatnonzero(used)}
        labels = sheet.labels(self.meter_column)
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
        if len(meters) < 2 or getattr(self.source, "only", None) is not None:
            return meters
        imports, exports = choice.directions(list(meters))
        if imports and exports:
            own = exports if self.side == "generation" else imports
            cause = f"{shown(imports[0])} and {shown(exports[0])} are import and export, not meters"
            if key == "value":
                likely = choice.patterns_for(own)
                raise UnsettledError(key, f"{cause}; choose {some(likely)}", likely)
            raise UnsettledError("only", f"{cause}; choose {some(own)}", own)
        return meters

    def _only(self, meters: dict[str, Held]) -> dict[str, Held]:
        if not isinstance(self.source, MeterFile) or self.source.only is None:
            return meters
        wanted = set(map(tidy, self.source.only))
        for name in sorted(wanted - set(meters)):
            hint = nearest(name, list(meters))
            raise BadKeyError("only", f"has no meter {name!r}; {hint}")
        return {name: held for name, held in meters.items() if name in wanted}

    def _rows_by_channel(self, rows: Selection) -> Iterator[Selection]:
        """A meter's rows, apart for each value of `where` if those share any times."""
        varied = [
            c
            for c, texts in zip(self._filters, self.source.where.values(), strict=True)
            if len(texts) > 1 and c != self.meter_column
        ]
        if not varied:
            yield rows
            return
        rows = self.sheet.indexes(rows)
        channels = np.zeros(len(rows), int)
        for labels in map(self.sheet.labels, varied):
            _, alike = np.unique(list(map(folded, labels.texts)), return_inverse=True)
            channels = channels * len(alike) + alike[labels.codes[rows]]
        parts = [rows[channels == channel] for channel in np.unique(channels)]
        stamps = self.timing.times.stamps.clock_s[self.timing.times.codes]
        apart = sum(len(np.unique(stamps[part])) for part in parts)
        yield from parts if apart > len(np.unique(stamps[rows])) else [rows]

    def _arrange(self, raw: Floats, axis: Axis, rows: Selection) -> Floats:
        """Readings in the file's order, each put in its interval."""
        arranged = np.full(len(axis.hours), np.nan)
        held = np.flatnonzero(~np.isnan(raw) & (axis.places >= 0))
        places, rule = axis.places[held], self.source.repeats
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
        per_row = len(self.timing.intervals.columns) if self.timing.intervals else 1
        return self.sheet.indexes(rows)[readings // per_row]

    def _conflict(self, rows: Ints, values: Floats, start_s: float) -> BadKeyError:
        sheet, zone = self.sheet, self.timing.zone
        cause = (
            f"{sheet.line(rows[0])} gives {values[0]:g} and {sheet.line(rows[1])} gives "
            f"{values[1]:g} for the interval from {moment(start_s, zone)}"
        )
        for column in dict.fromkeys([*sheet.of_kind("text"), *sheet.called(METER)]):
            one, other = map(sheet.labels(column).at, rows)
            if one != other and one and column not in self._filters:
                name = sheet.names[column]
                kept = choice.like_channels(sheet, column, one, self.side)
                listed = json.dumps(kept if len(kept) > 1 else kept[0], ensure_ascii=False)
                example = f'where = {{ "{name}" = {listed} }}'
                unnamed = isinstance(self.source, MeterFile) and self.meter_column is None
                cause += f"; they differ in {name!r}, so choose rows, as in {example}"
                cause += f', or set id = "{name}" if it names the meters' * unnamed
                return UnsettledError("where", cause, {name: kept})
        if not self.timing.intervals and self.timing.times.stamps.are_dates:
            cause += "; its dates have no time of day, so"
            if (counter := find_counter(sheet, named=False)) is None:
                return BadKeyError("file", f"{cause} add them, as in 2024-01-31 18:30")
            names = [sheet.names[column] for column in (self.timing.columns[0], counter)]
            return UnsettledError("time", f"{cause} name {some(names)} if that counts them", names)
        day = datetime.fromtimestamp(start_s, ZoneInfo(zone))
        clocks_may_change = day.weekday() == 6 and day.hour < 4 and day.month in (4, 10, 11)
        hint = ", or `zone` if the file's clocks go back then" * clocks_may_change
        return UnsettledError("repeats", f'{cause}; set "first", "last" or "sum"{hint}', "last")

    def _report_rows(self) -> None:
        rule, zone = self.source.repeats, self.timing.zone
        repeated, skipped = (
            np.unique(np.concatenate([np.zeros(0, int), *parts]))
            for parts in (self._repeated, self._skipped)
        )
        if rule == "sum" and len(repeated):
            self._report.warn(f"added {len(repeated):,} rows to earlier ones for the same time")
        else:
            reason = f"repeating a time, of which the {rule} counts" if rule else "given twice"
            self.sheet.skip(repeated, reason, self._report)
        reason = f"at times that the clocks of {zone} skip, so `zone` may be wrong"
        self.sheet.skip(skipped, reason, self._report)


def _joined_if_in_turn(parts: list[Channel]) -> list[Channel]:
    """Columns such as day and night, each empty while the other counts, are one channel."""
    if len(parts) < 2 or len({part.unit for part in parts}) > 1:
        return parts
    values = np.array([part.values for part in parts])
    if np.count_nonzero(~np.isnan(values), axis=0).max() > 1:
        return parts
    return [replace(parts[0], values=np.fmax.reduce(values))]
