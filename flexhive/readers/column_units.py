"""The unit of a column: from its cells, its header, a column of units, a channel or a title."""

import re

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.fields import BadKeyError
from flexhive.readers.read_report import ReadReport, UnsettledError, shown, some
from flexhive.readers.registers import looks_cumulative
from flexhive.readers.roles import meaning_of
from flexhive.readers.sheet import Sheet
from flexhive.readers.units import (
    HEAT,
    NO_UNIT,
    UNITS,
    WEATHER,
    Quantity,
    Unit,
    any_unit,
    given_unit,
    is_unit,
    unit_in,
    unit_names,
    without_unit,
)
from flexhive.readers.vocabulary import CHANNEL, MOST_CHANNELS, UNIT

_SEARCHED_COLUMNS = 12  # of text, for one that holds units


def unit_columns(sheet: Sheet) -> list[int]:
    def holds_units(column: int) -> bool:
        texts = [text for text in sheet.labels(column).texts[:20] if text]
        return sum(map(is_unit, texts)) > len(texts) / 2

    texts = sheet.of_kind("text")
    return sheet.called(UNIT, texts) or [c for c in texts[:_SEARCHED_COLUMNS] if holds_units(c)]


def header_unit(sheet: Sheet, column: int, quantity: Quantity) -> Unit | None:
    if quantity == "carbon":
        return unit_in(sheet.names[column], quantity)
    unit = sheet.meaning(column).unit
    return unit if unit and unit.quantity == quantity else None


def stated_units(
    sheet: Sheet, columns: list[int], rows: Ints | None, filters: list[int], quantity: Quantity
) -> dict[int, Unit | None]:
    """What the file says of each column, for the rows that are read."""
    of_rows = _unit_of_rows(sheet, rows, filters, quantity)
    # A column of units is for the column that states none, as a cost beside it does.
    return {column: header_unit(sheet, column, quantity) or of_rows for column in columns}


def title_unit(sheet: Sheet, quantity: Quantity) -> Unit | None:
    cells = [*sheet.header.title_cells, *sheet.header.titles]
    for texts in (filter(is_unit, cells), cells):
        if len(units := {unit for text in texts if (unit := unit_in(text, quantity))}) == 1:
            return units.pop()
    return None


def find_units(
    sheet: Sheet,
    values: dict[int, Floats],
    stated: dict[int, Unit | None],
    given: str | None,
    quantity: Quantity,
    report: ReadReport,
) -> dict[int, Unit]:
    """The unit of each column of values: the key's, or else what the file says."""
    if quantity == "coefficient" and given is None:
        return dict.fromkeys(values, NO_UNIT)
    if given is not None:
        unit = given_unit(given, quantity)
        if other := next((each for each in stated.values() if each and each != unit), None):
            report.warn(f"says {other.name}, but was read as {unit.name}, which `unit` gives")
        report.tell("unit", f"{unit.name} (as given)")
        return dict.fromkeys(values, unit)
    titled = title_unit(sheet, quantity)
    if quantity in HEAT:
        for column in (column for column, own in stated.items() if not own):
            meaning = sheet.meaning(column)
            if said := f"is in {meaning.unit.name}" if meaning.unit else meaning.foreign:
                cause = f"column {shown(sheet.names[column])} {said}, which is no {quantity}"
                raise BadKeyError("value", f"{cause}; name another, or set `unit` and `scale`")
    if quantity in WEATHER and not titled and not any(stated.values()):
        usual = unit_names(quantity)[0]
        report.warn(f"{sheet.listed(list(stated))} states no `unit`, and was read as {usual}")
        report.tell("unit", f"{usual} (the default)")
        return dict.fromkeys(values, UNITS[usual.lower()])
    if len(bare := [column for column, own in stated.items() if not own]) < len(stated) and bare:
        named = [without_unit(sheet.names[column]) for column in stated if column not in bare]
        cause = f"{sheet.listed(bare)} states no unit, unlike the other columns; set one for all"
        if all(meaning_of(name).is_named for name in named):
            raise UnsettledError("only", f"{cause} in `unit`, or list those to read", named)
    units = {}
    for column, own in stated.items():
        if (found := own or titled) is None:
            names = ", ".join(f'"{name}"' for name in unit_names(quantity))
            cause = f"column {shown(sheet.names[column])} states no unit; set one of {names}"
            raise UnsettledError(
                "unit", cause, _likely_unit(sheet, column, values[column], quantity)
            )
        units[column] = found
    if titled and bare:
        report.warn(f"was read as {titled.name}, which its title mentions; set `unit` to be sure")
    names = " and ".join(dict.fromkeys(unit.name for unit in units.values()))
    report.tell("unit", f"{names} (from the file)")
    return units


def _unit_of_rows(
    sheet: Sheet, rows: Ints | None, filters: list[int], quantity: Quantity
) -> Unit | None:
    """From a column of units, or else from the names of the channels."""
    channels = dict.fromkeys([*filters, *sheet.called(CHANNEL, sheet.of_kind("text"))])
    for column in [*(of_units := unit_columns(sheet)), *channels]:
        if len(sheet.labels(column).texts) > MOST_CHANNELS:
            continue
        texts = sheet.labels(column).present(slice(None) if rows is None else rows)
        texts = [text for text in texts if text != sheet.names[column]]
        units = {text: any_unit(f"({text})" if column in of_units else text) for text in texts}
        fitting = [text for text, unit in units.items() if unit and unit.quantity == quantity]
        if fitting and len(set(units.values())) > 1:
            cause = f"column {shown(sheet.names[column])} holds {some(texts)}; keep the rows of one"
            raise UnsettledError("where", cause, {sheet.names[column]: fitting[0]})
        if fitting:
            return units[fitting[0]]
    return None


def _likely_unit(sheet: Sheet, column: int, values: Floats, quantity: Quantity) -> str:
    sizes, is_total = (
        abs(values[np.isfinite(values) & (values != 0)]),
        quantity == "power" and looks_cumulative(values),
    )
    usual = np.median(abs(np.diff(sizes)) if is_total else sizes) if len(sizes) else 0
    if quantity == "price":
        return "per MWh" if usual > 3 else "per kWh"
    if quantity == "carbon":
        return "g/kWh" if usual > 3 else "kg/kWh"
    if quantity != "power":
        return unit_names(quantity)[0]
    if is_total or re.search(r"energ|consum|verbr", sheet.words[column]):
        return "Wh" if usual > 30 else "kWh"
    return (
        "W" if usual > 30 else "kW" if re.search("power|leistung", sheet.words[column]) else "kWh"
    )
