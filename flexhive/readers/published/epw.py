"""EnergyPlus weather (EPW): eight lines of details, then rows in local standard time."""

import csv
import re

import numpy as np
import polars as pl

from flexhive.fields import BadKeyError
from flexhive.readers.header import Header
from flexhive.readers.read_report import ReadReport, shown
from flexhive.readers.sheet import Sheet
from flexhive.readers.stamps import fixed_zone
from flexhive.readers.vocabulary import MISSING

_START = re.compile(r'\W*LOCATION"?([,;\t|])', re.IGNORECASE)
_DETAILS = 8
# Each field's place in a row, and the value from which on it stands for a missing one.
_FIELDS = {"temperature_c": (6, 99.9), "ghi_w_m2": (13, 9999)}


def is_epw(text: str) -> bool:
    return _START.match(text) is not None and "DATA PERIODS" in text[:20_000].upper()


def read_epw(text: str, report: ReadReport) -> Sheet:
    start = _START.match(text)
    lines = csv.reader(text.strip().split("\n"), delimiter=start[1] if start else ",")
    details, numbers = list[list[str]](), []
    try:
        for row in (row for row in lines if any(map(str.strip, row))):
            if len(details) < _DETAILS:
                details.append(row)
            else:
                places = (0, 1, 2, 3, *(place for place, _ in _FIELDS.values()))
                numbers.append([_number(row[place]) for place in places])
        offset_hours, per_hour = _number(details[0][8]), int(details[-1][2])
        years, months, days, hours, *fields = np.reshape(numbers, (-1, 4 + len(_FIELDS))).T
        minutes = 60 * (hours - 1) + np.arange(len(hours)) % per_hour * 60 // per_hour
    except (ValueError, IndexError, csv.Error) as error:
        cause = f"line {lines.line_num} is not valid EPW ({error}); export it again"
        raise BadKeyError("file", cause) from None
    offset = f"{'-' if offset_hours < 0 else '+'}{_clock(abs(offset_hours) * 60)}"
    times = [
        f"{min(max(year, 1901), 2199):.0f}-{month:02.0f}-{day:02.0f} {_clock(minute)}{offset}"
        for year, month, day, minute in zip(years, months, days, minutes, strict=True)
    ]
    columns = [
        pl.Series(np.where(values >= missing, np.nan, values))
        for values, (_, missing) in zip(fields, _FIELDS.values(), strict=True)
    ]
    header = Header(["time", *_FIELDS], [], [], 0)
    sheet = Sheet(header, [pl.Series(times, dtype=pl.String), *columns], report, _DETAILS + 1)
    sheet.conventions |= {"stamp": "start", "typical_year": True}
    if zone := fixed_zone(offset_hours):
        sheet.conventions["zone"] = zone
    report.tell("format", f"EPW weather for {shown(details[0][1])}")
    return sheet


def _number(cell: str) -> float:
    return np.nan if cell.strip().lower() in MISSING else float(cell.replace(",", "."))


def _clock(minutes: float) -> str:
    return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}"
