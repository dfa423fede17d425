"""Which columns of a table of readings hold the values, and whose they are."""

import re
from collections import Counter

from flexhive.fields import BadKeyError
from flexhive.readers.column_units import header_unit
from flexhive.readers.meter_column import is_serial_number
from flexhive.readers.read_report import ReadReport, UnsettledError, shown, some
from flexhive.readers.roles import Side, is_total, meaning_of, split_name
from flexhive.readers.sheet import Sheet, short_name
from flexhive.readers.units import (
    HEAT,
    Quantity,
    is_unit,
    without_unit,
)
from flexhive.readers.vocabulary import MOST_CHANNELS, NO_METER, tidy, words


def value_candidates(sheet: Sheet, taken: list[int]) -> list[int]:
    numeric = [column for column in sheet.of_kind("number") if column not in taken]
    return [c for c in numeric if not NO_METER.search(sheet.words[c])] or numeric


def find_value_column(
    sheet: Sheet, taken: list[int], quantity: Quantity, side: Side | None, report: ReadReport
) -> int:
    candidates = value_candidates(sheet, taken)
    if not candidates:
        raise _no_numbers(sheet, taken)
    with_unit = [column for column in candidates if header_unit(sheet, column, quantity)]
    if len(candidates) == 1:
        return candidates[0]
    named = [column for column in candidates if sheet.meaning(column).role in (side, quantity)]
    # A dew point is in degrees too, so there the unit is not enough.
    fitting, sign = (named, "the look") if quantity in HEAT else (with_unit, "a unit")
    if len(fitting) == 1:
        report.warn(
            f"{sheet.listed(fitting)} was read, as the only column with {sign} of {quantity}; "
            "set `value` to choose"
        )
        return fitting[0]
    names = some([short_name(sheet.names[column]) for column in candidates], 20)
    cause = f"has numbers in {names}; name the column to read"
    likely = sheet.names[
        ([c for c in named if c in with_unit] or with_unit or named or candidates)[0]
    ]
    is_unique = [short_name(name) for name in sheet.names].count(short_name(likely)) == 1
    raise UnsettledError("value", cause, short_name(likely) if is_unique else likely)


def columns_as_meters(
    sheet: Sheet, taken: list[int], wanted: list[str], report: ReadReport
) -> dict[str, list[int]]:
    """The `wanted` names count as meters, whatever they look like."""
    if not (columns := value_candidates(sheet, taken)):
        raise _no_numbers(sheet, taken)
    asked = {c for c in columns if wanted and without_unit(sheet.names[c]) in map(tidy, wanted)}
    columns = [c for c in columns if c in asked or _may_be_a_meter(sheet, c)] or columns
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


def _may_be_a_meter(sheet: Sheet, column: int) -> bool:
    name, meaning = sheet.names[column], sheet.meaning(column)
    if is_serial_number(sheet, column) or NO_METER.search(words(without_unit(name))):
        return False
    # A home may be called `Battery Lane 3`, but it is never in volts.
    if len(name) <= 3 and name.isalpha() and not is_unit(name):  # or `DC`, by its initials
        return True
    is_numbered = header_unit(sheet, column, "power") and any(map(str.isdigit, name))
    return bool(meaning.is_power or meaning.role in ("", "identifier") or is_numbered)


def as_one_meter(
    sheet: Sheet, meters: dict[str, list[int]], name: str, report: ReadReport
) -> dict[str, list[int]]:
    """Columns that name no homes are one meter's: its tariffs, or else one thing twice."""
    columns = [column for own in meters.values() for column in own]
    if len(columns) < 2 or any(sheet.meaning(column).is_named for column in columns):
        return meters
    if all(re.fullmatch(r"\w\d", each) for each in meters):  # L1 may be a phase or a load
        return meters
    for part in ("tariff", "phase"):
        if len(own := [c for c in columns if sheet.meaning(c).part == part]) == len(columns):
            report.warn(f"{sheet.listed(own)} were added, as one meter's; `only` keeps them apart")
            return {name: own}
    whole = [c for c in columns if not sheet.meaning(c).part]
    likely = sheet.names[
        max(whole, key=lambda column: is_total(sheet.names[column]), default=columns[0])
    ]
    cause = f"{sheet.listed(columns)} seem to be one meter's; name the column to read"
    raise UnsettledError("value", cause, likely)


def patterns_for(names: list[str]) -> list[str]:
    """`7 import` and `8 import` as `* import`; columns that name no meter as they are."""
    if not all(meaning_of(name).is_named for name in names):
        return names
    return list(dict.fromkeys(f"{before}*{after}" for before, _, after in map(split_name, names)))


def like_channels(sheet: Sheet, column: int, label: str, side: Side | None) -> list[str]:
    """The channels of a side, by default this label's; or just the label, if it tells none."""
    texts = sheet.labels(column).present()
    meanings = {text: meaning_of(sheet.glosses.get(text, text)) for text in texts}
    label = next((text for text in texts if side and meanings[text].role == side), label)
    return [label, *(other_tariffs(sheet, column, [label]) if side else ())]


def other_tariffs(sheet: Sheet, column: int, chosen: list[str]) -> list[str]:
    """Channels that add up with the chosen ones, as the night's register with the day's."""
    if len(texts := sheet.labels(column).texts) > MOST_CHANNELS:
        return []
    meanings = {text: meaning_of(sheet.glosses.get(text, text)) for text in texts if text}
    kinds = {(m.flow, m.part, m.role) for text in chosen if (m := meanings[text]).part}
    others = ((text, m) for text, m in meanings.items() if text not in chosen)
    return sorted(text for text, m in others if (m.flow, m.part, m.role) in kinds)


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
    # Thousands of meters have few names, but for their numbers.
    roles = [meaning_of(re.sub(r"\d\d+", "77", name)).role for name in names]
    imports, exports = (
        [name for name, role in zip(names, roles, strict=True) if role == side]
        for side in ("load", "generation")
    )
    return imports, exports


def _no_numbers(sheet: Sheet, taken: list[int]) -> BadKeyError:
    others = [column for column in sheet.of_kind("text") if column not in taken]
    example = f" ({sheet.cell(0, others[-1])})" if others else ""
    return BadKeyError("file", f"has no column of numbers{example}; it has {some(sheet.names)}")
