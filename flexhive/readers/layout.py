"""How a table of readings is laid out: where its times, its meters and its values are."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexhive.arrays import Flags, Floats
from flexhive.readers.axis import Timeline
from flexhive.readers.read_report import ReadReport
from flexhive.readers.schema import Readings, Stamp
from flexhive.readers.sheet import Codes, Selection, Sheet
from flexhive.readers.stamps import DAY_S, parse_stamps
from flexhive.readers.times import Times, find_time_columns, read_times
from flexhive.readers.vocabulary import END, START

_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
_INTERVAL_NAME = re.compile(rf"\D*?({_CLOCK})(?: ?(?:-|–|to) ?({_CLOCK}))?\D*", re.IGNORECASE)
_NUMBERED_PARTS = (24, 48, 96, 144, 288)
_LEAST_INTERVALS = 4


@dataclass(frozen=True)
class Intervals:
    """The columns of a table with a row for each day, in the order of the day."""

    columns: list[int]
    times_s: Floats
    stamp: Stamp
    lengths_s: Floats | None = None


@dataclass(frozen=True, eq=False)
class Timing:
    """All that a sheet says of time. It is shared by every series that is read from it."""

    columns: list[int]
    times: Times
    intervals: Intervals | None
    timeline: Timeline
    zone: str
    stamp_is_default: bool
    looks_like_ends: bool
    report: ReadReport

    @cached_property
    def timed(self) -> Flags:
        """Which rows have a time."""
        readable = ~np.isnan(self.times.stamps.day_s)
        return (
            np.ones(len(self.times.codes), bool) if readable.all() else readable[self.times.codes]
        )

    def codes(self, rows: Selection) -> Codes:
        """The stamp of each reading in those rows."""
        if self.intervals is None:
            return self.times.codes[rows]
        parts = len(self.intervals.columns)
        return np.add.outer(self.times.codes[rows] * parts, range(parts)).ravel().astype(np.uint32)


def is_run_output(sheet: Sheet) -> bool:
    """Whether it is a run folder's aggregate.csv, whose stamps and units are known."""
    return {"time", "load_kw", "baseline_kw", "price"} <= set(sheet.names)


def read_timing(sheet: Sheet, source: Readings, scenario_zone: str) -> Timing:
    key = ("timing", *(source.time or ()), source.dates, source.zone, source.stamp, scenario_zone)
    if key not in sheet.memo:
        sheet.memo[key] = _timing(sheet, source, scenario_zone)
    return sheet.memo[key]


def _timing(sheet: Sheet, source: Readings, scenario_zone: str) -> Timing:
    report = ReadReport()
    given = [sheet.find(name, "time") for name in source.time or ()]
    columns = given or find_time_columns(sheet, report)
    times = read_times(sheet, columns, source.dates, report)
    clock_s, offset_s, lengths_s = times.stamps.clock_s, times.stamps.offset_s, times.lengths_s
    daily = len(columns) == 1 and times.stamps.are_dates
    intervals = (_named_intervals(sheet) or _numbered_intervals(sheet, report)) if daily else None
    if intervals:
        clock_s = (times.stamps.day_s[:, None] + intervals.times_s).ravel()
        offset_s = np.full(len(clock_s), np.nan)
        if intervals.lengths_s is not None:
            lengths_s = np.tile(intervals.lengths_s, len(times.stamps.day_s))
    stamp, reason = _stamp(sheet, columns, times, intervals, source.stamp)
    if lengths_s is not None:
        stamp, reason = "start", "the file gives both ends"
    by_default = reason == "the default"
    looks_like_ends = by_default and _runs_to_midnight(clock_s)
    if looks_like_ends:
        report.warn(
            "its times run from one step past midnight to midnight, as interval ends do, but were "
            'read as starts; set `stamp` to "end" or "start"'
        )
    zone, zone_reason = zone_of(sheet, columns, source.zone, scenario_zone)
    has_offsets = not np.isnan(offset_s[~np.isnan(clock_s)]).any()
    where = "with their own offsets" if has_offsets else f"in {zone} ({zone_reason})"
    report.tell("times", f"{sheet.listed(columns)}, {where}")
    report.tell("stamps", f"mark each interval's {stamp} ({reason})")
    timeline = Timeline(clock_s, offset_s, lengths_s, zone, stamp)
    return Timing(columns, times, intervals, timeline, zone, by_default, looks_like_ends, report)


def zone_of(sheet: Sheet, columns: list[int], given: str | None, fallback: str) -> tuple[str, str]:
    """The zone of times without an offset, and why."""
    if given:
        return given, "as given"
    if re.search(r"\b(utc|gmt)\b(?! \d)", sheet.words[columns[0]]):
        return "UTC", "from the header"
    if re.search(r"\b(cet cest|mez mesz)\b", sheet.words[columns[0]]):
        return "Europe/Berlin", "from the header"
    return fallback, "the scenario's zone"


def _stamp(
    sheet: Sheet, columns: list[int], times: Times, intervals: Intervals | None, given: Stamp | None
) -> tuple[Stamp, str]:
    if given:
        return given, "as given"
    if intervals:
        return intervals.stamp, "from the header"
    if sheet.called(START, columns) or is_run_output(sheet):
        return "start", "from the header"
    if sheet.called(END, columns):
        return "end", "from the header"
    if (times.stamps.time_s == DAY_S).any():
        return "end", "its days end at 24:00"
    return "start", "the default"


def _runs_to_midnight(clock_s: Floats) -> bool:
    stamps_s = np.unique(clock_s[~np.isnan(clock_s)])
    if len(stamps_s) < 2:
        return False
    return bool(stamps_s[-1] % DAY_S == 0 and stamps_s[0] % DAY_S == stamps_s[1] - stamps_s[0])


def _named_intervals(sheet: Sheet) -> Intervals | None:
    """Columns such as `0:30` or `00:00-00:30`."""
    names = {
        c: found for c, name in enumerate(sheet.names) if (found := _INTERVAL_NAME.fullmatch(name))
    }
    if len(names) < _LEAST_INTERVALS:
        return None
    times_s, ends_s = (
        parse_stamps([found[end] or "" for found in names.values()], None, ReadReport()).time_s
        for end in (1, 2)
    )
    if np.isnan(times_s).any():
        return None
    lengths_s = None if np.isnan(ends_s).any() else (ends_s - times_s) % DAY_S
    if lengths_s is None and times_s.min() == 0:
        midnight, latest = times_s.argmin(), times_s.argmax()
        earliest = np.where(times_s > 0, times_s, np.inf).argmin()
        if abs(midnight - latest) < abs(midnight - earliest):  # 0:00 closes the day
            times_s[midnight] = DAY_S
    # A repeated hour's second columns stay behind its first, since their order tells them apart.
    order = np.argsort(times_s, kind="stable")
    return Intervals(
        np.array(list(names))[order].tolist(),
        times_s[order],
        "end" if times_s.max() == DAY_S else "start",
        None if lengths_s is None else lengths_s[order],
    )


def _numbered_intervals(sheet: Sheet, report: ReadReport) -> Intervals | None:
    """Columns such as `1` to `48`, or `hh_0` to `hh_47`."""
    names = {
        c: found
        for c, name in enumerate(sheet.names)
        if (found := re.fullmatch(r"(\D*)(\d{1,3})", name))
    }
    stems = Counter(found[1] for found in names.values())
    stem = max(stems, key=stems.__getitem__, default="")
    numbered = sorted((int(found[2]), c) for c, found in names.items() if found[1] == stem)
    parts = len(numbered)
    counts_up = [number for number, _ in numbered] in ([*range(parts)], [*range(1, parts + 1)])
    if parts not in _NUMBERED_PARTS or not counts_up:
        return None
    report.warn(f"its {parts} numbered columns were read as equal parts of each row's day")
    step_s = np.full(parts, DAY_S / parts)
    return Intervals([column for _, column in numbered], np.arange(parts) * step_s, "start", step_s)
