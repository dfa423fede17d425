"""The table in an xlsx workbook."""

import re
from functools import reduce

import polars as pl

from flexhive.fields import BadKeyError
from flexhive.readers import limits
from flexhive.readers.header import SAMPLE_ROWS, find_header
from flexhive.readers.read_report import ReadReport, UnsettledError, shown, some
from flexhive.readers.sheet import Sheet, nearest
from flexhive.readers.vocabulary import TIME

_FILLED_CELL = re.compile(rb""" r=["']([A-Za-z]{1,7})(\d{1,10})["'][^>/]*>""")


def read_workbook(
    raw: bytes, members: dict[str, bytes], wanted: str | None, report: ReadReport
) -> Sheet:
    import fastexcel

    for name, markup in members.items():
        if name.startswith("xl/") and b"sheetData" in markup:
            _check_extent(markup)
    sheets = {}
    try:
        book = fastexcel.read_excel(raw)
        for name in book.sheet_names:
            if wanted is None or name.casefold() == wanted.casefold():
                page = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
                if page.height and (wanted or page.visible == "visible"):
                    sheets[name] = _as_sheet(page.to_polars(), report)
    except fastexcel.FastExcelError as error:
        cause = str(error).partition("\n")[0]
        raise BadKeyError("file", f"is a damaged workbook ({cause}); save it again") from None
    if wanted is not None and not sheets:
        hint = nearest(wanted, book.sheet_names)
        raise BadKeyError("sheet", f"has no sheet {wanted!r} with anything in it; {hint}")
    if not sheets:
        raise BadKeyError("file", "is empty; export it again")
    tables = [name for name, sheet in sheets.items() if _holds_table(sheet)] or list(sheets)[:1]
    if len(tables) > 1:
        raise UnsettledError("sheet", f"has tables in {some(tables)}; name one", tables[0])
    report.tell("format", f"xlsx, sheet {shown(tables[0])}")
    return sheets[tables[0]]


def _check_extent(markup: bytes) -> None:
    """The library makes room for every cell up to the furthest, and aborts if it cannot."""
    letters, rows = set(), 0
    for cell in _FILLED_CELL.finditer(markup):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    widths = (reduce(lambda sofar, mark: 26 * sofar + mark % 32, each, 0) for each in letters)
    cells = rows * max(widths, default=0)
    limits.check_limit(cells, limits.MOST_WORKBOOK_CELLS, "cells up to the furthest of a sheet")


def _as_sheet(frame: pl.DataFrame, report: ReadReport) -> Sheet:
    # A time of day is stored as a moment of the calendar's first day, and 24:00 as its end.
    frame = frame.select(
        pl.all()
        .cast(pl.String)
        .str.replace(r"^(1900-01-01|1904-01-02) 00:00:00$", "24:00:00")
        .str.replace(r"^(1899-12-3[01]|1904-01-01) ", "")
    )
    header = find_header([list(row) for row in frame.head(SAMPLE_ROWS).fill_null("").rows()])
    columns = frame.slice(header.data_row).get_columns()
    return Sheet(header, columns, report, header.data_row + 1, "sheet row")


def _holds_table(sheet: Sheet) -> bool:
    timed = sheet.of_kind("date") or sheet.called(TIME, sheet.of_kind("number"))
    return len(sheet) > 1 and bool(timed) and bool(sheet.of_kind("number"))
