"""Which columns of a table of readings name the meters and hold the values, and in what unit."""

import re
from collections import Counter

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.fields import BadKeyError
from flexhive.readers.layout import Timing, is_run_output
from flexhive.readers.read_report import ReadReport, UnsettledError, shown, some
from flexhive.readers.sheet import Sheet, short_name
from flexhive.readers.units import (
    NO_UNIT,
    UNITS,
    Quantity,
    Unit,
    given_unit,
    unit_in,
    unit_names,
    without_unit,
)
from flexhive.readers.vocabulary import (
    CHANNEL,
    EXPORT,
    IMPORT,
    METER,
    NO_METER,
    OTHER_MEASURE,
    UNIT,
    words,
)

_MOST_LONG_COLUMNS = 12  # a wider table is not searched for a column of names


def find_meter_column(sheet: Sheet, timing: Timing, report: ReadReport) -> int | None:
    """The column that names each row's meter, if the table has one."""
    others = [c for c in sheet.of_kind("text", "number") if c not in timing.columns]
    if len(others) < 2:
        return None
    times_repeat = len(sheet) > 1.5 * len(timing.times.stamps.day_s)
    for column in sheet.called(METER, others):
        names = list(filter(None, sheet.labels(column).texts))
        # With a row for each time, numbers under `id` count rows, and under `home` are readings.
        varies = len(names) > (len(sheet) / 2 if sheet.kinds[column] == "text" else 1)
        if (times_repeat or not varies or timing.intervals) and not _has_decimals(names):
            return column
    if not times_repeat or (len(others) > _MOST_LONG_COLUMNS and not timing.intervals):
        return None
    excluded = {*sheet.called(CHANNEL), *(timing.intervals.columns if timing.intervals else ())}
    for kind in ("text", "number"):
        pool = [c for c in others if c not in excluded and sheet.kinds[c] == kind]
        if len(found := [c for c in pool if _tells_rows_apart(sheet, c, timing)]) == 1:
            report.warn(f"{sheet.listed(found)} was taken to name the meters; set `id` to be sure")
            return found[0]
    return None


def _has_decimals(texts: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", text) for text in texts[:100])


def _tells_rows_apart(sheet: Sheet, column: int, timing: Timing) -> bool:
    """Whether each of its values has many of the times, and has them once."""
    labels, times = sheet.labels(column), len(timing.times.stamps.day_s)
    if len(labels.texts) * times > 4 * len(sheet) or _has_decimals(labels.texts):
        return False
    pairs = np.bincount(labels.codes.astype(int) * times + timing.times.codes)
    return bool(np.count_nonzero(pairs) > 0.9 * len(sheet))


def value_candidates(sheet: Sheet, taken: list[int]) -> list[int]:
    numeric = [column for column in sheet.of_kind("number") if column not in taken]
    return [c for c in numeric if not NO_METER.search(sheet.words[c])] or numeric


def find_value_column(
    sheet: Sheet, taken: list[int], quantity: Quantity, report: ReadReport
) -> int:
    candidates = value_candidates(sheet, taken)
    if not candidates:
        raise _no_numbers(sheet, taken)
    with_unit = [column for column in candidates if header_unit(sheet, column, quantity)]
    if len(candidates) == 1:
        return candidates[0]
    if len(with_unit) == 1:
        report.warn(
            f"{sheet.listed(with_unit)} was read, as the only column with a unit of {quantity}; "
            "set `value` to choose"
        )
        return with_unit[0]
    names = some([short_name(sheet.names[column]) for column in candidates], 20)
    cause = f"has numbers in {names}; name the column to read"
    likely = sheet.names[(with_unit or candidates)[0]]
    is_unique = [short_name(name) for name in sheet.names].count(short_name(likely)) == 1
    raise UnsettledError("value", cause, short_name(likely) if is_unique else likely)


def columns_as_meters(sheet: Sheet, taken: list[int], report: ReadReport) -> dict[str, list[int]]:
    if not (columns := value_candidates(sheet, taken)):
        raise _no_numbers(sheet, taken)
    columns = [c for c in columns if not OTHER_MEASURE.search(sheet.words[c])] or columns
    used = {*taken, *columns}
    for column, name in enumerate(sheet.names):
        if column not in used and (name or sheet.kinds[column] != "empty"):
            reason = "is no meter" if sheet.kinds[column] == "number" else "holds no numbers"
            report.skip(f"the column {shown(name)}, which {reason}")
    names = [without_unit(sheet.names[column]) for column in columns]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise BadKeyError("file", f"{count} columns are named {name!r}; give each its own name")
    return {name: [column] for name, column in zip(names, columns, strict=True)}


def columns_by_pattern(sheet: Sheet, patterns: list[str], taken: list[int]) -> dict[str, list[int]]:
    """The columns of each meter, where `*` stands for its name."""
    meters: dict[str, list[int]] = {}
    for pattern in patterns:
        before, _, after = map(re.escape, pattern.partition("*"))
        fitting = re.compile(f"{before}(.+?){after}", re.IGNORECASE)
        found = [
            (fit[1].strip(), column)
            for column, name in enumerate(sheet.names)
            if column not in taken
            and (fit := fitting.fullmatch(without_unit(name)) or fitting.fullmatch(name))
        ]
        if not found:
            raise BadKeyError("value", f"no column fits {pattern!r}; it has {some(sheet.names)}")
        for meter, column in found:
            if column not in meters.setdefault(meter, []):
                meters[meter].append(column)
    return meters


def directions(names: list[str]) -> tuple[list[str], list[str]]:
    """The names that speak of import, and those that speak of export."""
    spoken = [(name, words(name)) for name in names]
    exports = [name for name, said in spoken if EXPORT.search(said)]
    return [name for name, said in spoken if IMPORT.search(said) and name not in exports], exports


def header_unit(sheet: Sheet, column: int, quantity: Quantity) -> Unit | None:
    if quantity == "price" and sheet.names[column] == "price" and is_run_output(sheet):
        return UNITS["per kwh"]
    below = sheet.header.units[column] if sheet.header.units else ""
    return unit_in(below, quantity) or unit_in(sheet.names[column], quantity)


def find_units(
    sheet: Sheet,
    values: dict[int, Floats],
    rows: Ints | None,
    given: str | None,
    quantity: Quantity,
    report: ReadReport,
) -> dict[int, Unit]:
    """The unit of each column of values: the key's, or else what the file says."""
    if quantity == "coefficient" and given is None:
        return dict.fromkeys(values, NO_UNIT)
    of_rows = _unit_of_rows(sheet, rows, quantity)
    stated = {column: of_rows or header_unit(sheet, column, quantity) for column in values}
    if given is not None:
        unit = given_unit(given, quantity)
        if other := next((each for each in stated.values() if each and each != unit), None):
            report.warn(f"says {other.name}, but was read as {unit.name}, which `unit` gives")
        report.tell("unit", f"{unit.name} (as given)")
        return dict.fromkeys(values, unit)
    titled = unit_in(" ".join(sheet.header.titles), quantity)
    units = {}
    for column, own in stated.items():
        if (found := own or titled) is None:
            names = ", ".join(f'"{name}"' for name in unit_names(quantity))
            cause = f"column {shown(sheet.names[column])} states no unit; set one of {names}"
            raise UnsettledError("unit", cause, _likely_unit(values[column], quantity))
        units[column] = found
    if titled and None in stated.values():
        report.warn(f"was read as {titled.name}, which its title mentions; set `unit` to be sure")
    names = " and ".join(dict.fromkeys(unit.name for unit in units.values()))
    report.tell("unit", f"{names} (from the file)")
    return units


def _unit_of_rows(sheet: Sheet, rows: Ints | None, quantity: Quantity) -> Unit | None:
    for column in sheet.called(UNIT, sheet.of_kind("text")):
        texts = sheet.labels(column).present(slice(None) if rows is None else rows)
        texts = [text for text in texts if text != sheet.names[column]]
        if len({text.lower() for text in texts}) > 1:
            cause = f"column {shown(sheet.names[column])} holds {some(texts)}; keep the rows of one"
            raise UnsettledError("where", cause, {sheet.names[column]: texts[0]})
        return unit_in(texts[0], quantity) if texts else None
    return None


def _likely_unit(values: Floats, quantity: Quantity) -> str:
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    usual = np.median(sizes) if len(sizes) else 0
    if quantity == "price":
        return "per MWh" if usual > 3 else "per kWh"
    return "W" if usual > 30 else "kWh"


def _no_numbers(sheet: Sheet, taken: list[int]) -> BadKeyError:
    others = [column for column in sheet.of_kind("text") if column not in taken]
    example = f" ({sheet.cell(0, others[-1])})" if others else ""
    return BadKeyError("file", f"has no column of numbers{example}; it has {some(sheet.names)}")
