"""Which columns of a sheet hold its times, and what each row's time is."""

import re
from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.fields import BadKeyError
from flexhive.readers.read_report import ReadReport, count_of, shown
from flexhive.readers.schema import DateOrder
from flexhive.readers.sheet import Codes, Labels, Sheet
from flexhive.readers.stamps import DAY_S, Stamps, parse_stamps, split_ranges
from flexhive.readers.vocabulary import ARRIVE, DEPART, END, START, TIME

_MIDNIGHT = re.compile(r"[T ]00:00(:00(\.0+)?)?$")
_CLOCK = re.compile(r":|^\d{5}[.,]\d*[1-9]|^\d{9}")  # also within serial numbers and Unix time
_ANY_TIME = re.compile(f"{TIME.pattern}|{ARRIVE.pattern}|{DEPART.pattern}")


@dataclass(frozen=True)
class Times:
    """The times of a table of readings, once for each distinct one."""

    codes: Codes  # for each row
    stamps: Stamps
    lengths_s: Floats | None  # where the file gives both ends


def dated_columns(sheet: Sheet) -> list[int]:
    """Columns of dates, or failing that, of numbers that are dates by their name and size."""
    return sheet.of_kind("date") or [
        column
        for column in sheet.called(_ANY_TIME, sheet.of_kind("number"))
        if not np.isnan(parse_stamps(sheet.labels(column).texts, None, ReadReport()).day_s).all()
    ]


def lacks_clock(sheet: Sheet, column: int) -> bool:
    texts = sheet.labels(column).texts
    return not any(_CLOCK.search(_MIDNIGHT.sub("", text)) for text in texts if text[:1].isdigit())


def find_time_columns(sheet: Sheet, report: ReadReport) -> list[int]:
    """A date, perhaps with a time of day, and perhaps the same again for the interval's end."""
    dated, clocks = dated_columns(sheet), sheet.of_kind("clock")
    if not dated:
        first = sheet.cell(0, next(iter(sheet.called(TIME)), 0))
        cause = f"has no column of dates ({first}); name it, and write them as 2024-01-31 18:30"
        raise BadKeyError("time", cause)
    if len(dated) > 1:
        ends = sheet.called(END, dated)
        starts = [column for column in sheet.called(START, dated) if column not in ends]
        if len(starts) == len(ends) == 1:
            dated = starts + ends
        else:
            chosen = max(starts or dated, key=lambda column: len(sheet.labels(column).texts))
            report.warn(
                f"has times in {sheet.listed(dated)}, and {sheet.listed([chosen])} was read; "
                "set `time` to choose"
            )
            dated = [chosen]
    if not clocks or not lacks_clock(sheet, dated[0]):
        return dated
    ends = sheet.called(END, clocks)
    clocks = [column for column in clocks if column not in ends][:1] + ends[:1]
    return [dated[0], clocks[0], *(dated[1:] + clocks[1:] if clocks[1:] else [])]


def joined(sheet: Sheet, columns: list[int], key: str) -> Labels:
    """One column of times, or a date and a time of day as one text."""
    if len(columns) == 1:
        return sheet.labels(columns[0])
    columns = sorted(columns, key=lambda column: sheet.kinds[column] == "clock")
    if len(columns) > 2 or sheet.kinds[columns[1]] != "clock":
        cause = f"{sheet.listed(columns)} are not a date and a time of day such as 18:30"
        raise BadKeyError(key, cause)
    codes, pairs = sheet.labels(columns[0]).paired(sheet.labels(columns[1]))
    texts = [f"{_MIDNIGHT.sub('', day)} {clock}" if day and clock else "" for day, clock in pairs]
    return Labels(codes, texts)


def read_times(
    sheet: Sheet, columns: list[int], order: DateOrder | None, report: ReadReport
) -> Times:
    dated = [column for column in columns if sheet.kinds[column] != "clock"]
    clocks = [column for column in columns if sheet.kinds[column] == "clock"]
    if not dated or len(dated) > 2 or len(clocks) > 2:
        cause = f"{sheet.listed(columns)} must be a date and time, or two for from and to"
        raise BadKeyError("time", cause)
    starts = joined(sheet, dated[:1] + clocks[:1], "time")
    start_texts, end_texts = starts.texts, []
    if closing := dated[1:] + clocks[1:]:
        # A start can have two ends, in a repeated hour or with meters of different steps.
        codes, pairs = starts.paired(joined(sheet, closing, "time"))
        start_texts, end_texts = [start for start, _ in pairs], [end for _, end in pairs]
        starts = Labels(codes, start_texts)
    elif ranges := split_ranges(starts.texts):
        start_texts, end_texts = ranges
    both = parse_stamps(start_texts + end_texts, order, report)
    opening, closing_stamps = both[: len(start_texts)], both[len(start_texts) :]
    if np.isnan(opening.day_s).any():
        rows = np.flatnonzero(np.isnan(opening.day_s)[starts.codes])
        if len(rows) == len(sheet):
            raise no_time("time", sheet, 0, dated[0], starts.at(0))
        refuse_mistyped(sheet, rows, dated[0], starts)
        skip_unless_empty(sheet, rows, "without a time", report)
    return Times(starts.codes, opening, _lengths_s(opening, closing_stamps) if end_texts else None)


def refuse_mistyped(sheet: Sheet, rows: Ints, column: int, labels: Labels) -> None:
    """Of rows with no readable time, a total or a footer may pass, but not a faulty date."""
    numeric = np.array([text[:1].isdigit() for text in labels.texts])[labels.codes[rows]]
    if len(faulty := rows[numeric][sheet.filled(rows[numeric]) > 1]):
        raise no_time("file", sheet, faulty[0], column, labels.at(faulty[0]))


def skip_unless_empty(sheet: Sheet, rows: Ints, reason: str, report: ReadReport) -> None:
    empty = sheet.filled(rows) == 0
    if empty.any():
        report.tell("skipped", count_of(int(empty.sum()), "empty row"))
    sheet.skip(rows[~empty], reason, report)


def no_time(key: str, sheet: Sheet, row: int, column: int, text: str) -> BadKeyError:
    place = f"{sheet.line(row)}, column {shown(sheet.names[column])}"
    cause = f"{place}: {shown(text)} is not a date and time; write it as 2024-01-31 18:30"
    return BadKeyError(key, cause)


def _lengths_s(opening: Stamps, closing: Stamps) -> Floats:
    by_clock_s = (closing.time_s - opening.time_s) % DAY_S
    lengths_s = np.where(np.isnan(closing.day_s), by_clock_s, closing.clock_s - opening.clock_s)
    return lengths_s - np.nan_to_num(closing.offset_s - opening.offset_s)
