"""CSV and its kin. Polars parses what is regular, and the `csv` module the rest."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path

import polars as pl

from flexhive.fields import BadKeyError
from flexhive.readers import limits
from flexhive.readers.header import SAMPLE_ROWS, Header, dated_columns, find_header
from flexhive.readers.numbers import PROOF_OF
from flexhive.readers.read_report import ReadReport, shown
from flexhive.readers.schema import DecimalMark
from flexhive.readers.sheet import Sheet, new_categories
from flexhive.readers.vocabulary import METER, MISSING, words

HEAD_BYTES = 2_000_000

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_PLAIN_NUMBER = re.compile(r"[-+]?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_TYPED_ROWS = 12  # looked at to choose a column's type; a wrong choice costs only time


@dataclass(frozen=True)
class _Dialect:
    separator: str
    header: Header
    skipped_lines: int
    sample: list[list[str]]  # the first rows of data
    pads_quotes: bool

    @property
    def width(self) -> int:
        return len(self.header.names)


def read_in_place(path: Path, head: bytes, decimal: DecimalMark | None) -> Sheet | None:
    """The quick way, for regular UTF-8: polars maps the file, and no copy of it is made."""
    with suppress(UnicodeDecodeError, pl.exceptions.PolarsError):
        whole_lines = head if len(head) < HEAD_BYTES else head[: head.rfind(b"\n") + 1]
        text = whole_lines.decode("utf-8-sig").replace("\r\n", "\n")
        if text.strip() and "\r" not in text and "\0" not in text:
            return _parse(path, _sniff(text), decimal, "UTF-8", ReadReport())
    return None


def read_text(text: str, encoding: str, decimal: DecimalMark | None, report: ReadReport) -> Sheet:
    dialect = _sniff(text[:HEAD_BYTES])
    with suppress(pl.exceptions.PolarsError):
        # The line in front keeps polars from taking the bytes for an archive and unpacking them.
        if sheet := _parse(f"\n{text}".encode(), dialect, decimal, encoding, report):
            return sheet
    return _sheet(_parse_leniently(text, dialect), dialect, encoding, report)


def _sniff(text: str) -> _Dialect:
    lines = [f"{line}\n" for line in text.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]]
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        lines[0] = "\n"
    known = declared and declared[1] in _SEPARATORS
    separator = declared[1] if declared and known else max(_SEPARATORS, key=partial(_fit, lines))
    rows, ends = [], [0]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            limits.check_shape(0, len(row))
            rows.append(row or [""])
            ends.append(reader.line_num)
    except csv.Error as error:
        raise BadKeyError("file", f"line {reader.line_num} is not CSV: {error}") from None
    header = find_header(rows)
    pads_quotes = any(f'{separator} "' in line for line in lines)
    return _Dialect(separator, header, ends[header.data_row], rows[header.data_row :], pads_quotes)


def _fit(lines: list[str], separator: str) -> tuple[bool, int]:
    """The right separator sets dates apart, and cuts most rows into equally many cells."""
    try:
        holding = [line for line in lines if separator in line]
        rows = list(csv.reader(holding, delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return False, 0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    whole_date = any(
        not re.search(r"[\t;|]|,.*,", row[column])
        for row in rows[-5:]
        for column in dated_columns(row)
    )
    most = max(widths.values(), default=0)
    return whole_date and most > len(lines) / 4, most


def _parse(
    source: Path | bytes,
    dialect: _Dialect,
    decimal: DecimalMark | None,
    encoding: str,
    report: ReadReport,
) -> Sheet | None:
    if dialect.pads_quotes:
        return None
    scan = partial(
        pl.scan_csv,
        source,
        has_header=False,
        separator=dialect.separator,
        skip_lines=dialect.skipped_lines + isinstance(source, bytes),
        missing_columns="insert",
        glob=False,
    )
    as_text = scan(schema={str(column): pl.String for column in range(dialect.width)})
    size = len(source) if isinstance(source, bytes) else source.stat().st_size
    if size > min(limits.MOST_ROWS, limits.MOST_CELLS // dialect.width):  # else too few lines
        limits.check_shape(as_text.select(pl.len()).collect().item(), dialect.width)
    schema, markers = _types(dialect, decimal)
    try:
        # Coding text as it streams by is quicker than having the parser do it.
        parsed = {name: kind if kind.is_float() else pl.String() for name, kind in schema.items()}
        coded = {name: kind for name, kind in schema.items() if kind != parsed[name]}
        typed = scan(schema=parsed, null_values=markers or None)
        frame = typed.with_columns(pl.col(name).cast(kind) for name, kind in coded.items()).collect(
            engine="streaming"
        )
    except pl.exceptions.PolarsError:
        frame = as_text.collect()
    sheet = _sheet(frame.rechunk().get_columns(), dialect, encoding, report)
    sheet.as_written = lambda column: as_text.select(str(column)).collect().to_series()
    return sheet


def _types(
    dialect: _Dialect, decimal: DecimalMark | None
) -> tuple[dict[str, pl.DataType], list[str]]:
    """Each column's type, and the marks for a missing value, by the first rows."""
    rows = dialect.sample[:_TYPED_ROWS]
    columns = [set(cells) for cells in zip_longest(*rows, [""] * dialect.width, fillvalue="")]
    cells = set().union(*columns)
    markers = {cell for cell in cells if cell.lower() in MISSING}
    plain = set(filter(_PLAIN_NUMBER.fullmatch, cells))
    proven = dialect.separator == "," or any(re.search(PROOF_OF["."], cell) for cell in plain)
    point_is_decimal = decimal == "." or (decimal is None and proven)
    schema: dict[str, pl.DataType] = {}
    for column, (name, held) in enumerate(zip(dialect.header.names, columns, strict=True)):
        held -= markers
        if METER.search(words(name)) or any(re.search(r"[^-\d.,]|\d-", c) for c in held - plain):
            schema[str(column)] = new_categories()
        else:
            schema[str(column)] = (
                pl.Float64() if point_is_decimal and held <= plain else pl.String()
            )
    return schema, sorted(markers - {""})


def _parse_leniently(text: str, dialect: _Dialect) -> list[pl.Series]:
    """For stray quotes, padding before quotes, and rows with more separators than the rest."""
    limits.check_shape(text.count("\n"), dialect.width)
    lines = islice(io.StringIO(text), dialect.skipped_lines, None)
    reader = csv.reader(lines, delimiter=dialect.separator, skipinitialspace=True)
    rows: list[list[str]] = []
    line = dialect.skipped_lines + 1
    try:
        for row in reader:
            if any(map(str.strip, row[dialect.width :])):
                raise _too_wide(f"line {line}", row[-1], dialect)
            next_line = dialect.skipped_lines + reader.line_num + 1
            if next_line > line + 1 and row[-1].endswith("\n"):
                raise csv.Error
            rows.append(row[: dialect.width])
            line = next_line
    except csv.Error:
        raise BadKeyError("file", f"line {line}: a quote is opened and never closed") from None
    padded = zip_longest(*rows, [""] * dialect.width)
    return [pl.Series(cells[:-1], dtype=pl.String) for cells in padded]


def _sheet(columns: list[pl.Series], dialect: _Dialect, encoding: str, report: ReadReport) -> Sheet:
    sheet = Sheet(dialect.header, columns, report, dialect.skipped_lines + 1)
    sheet.point_is_decimal = dialect.separator == ","
    # Numbers past the header's end mean that a cell was cut in two, and its neighbours shifted.
    named = max((place for place, name in enumerate(sheet.names) if name), default=0)
    for column in range(named + 1, dialect.width):
        if sheet.kinds[column] == "number":
            row = int(sheet.labels(column).missing().argmin())
            raise _too_wide(sheet.line(row), sheet.labels(column).at(row), dialect)
    report.tell("format", f"text in {encoding}, separated by {_SEPARATORS[dialect.separator]}")
    return sheet


def _too_wide(line: str, cell: str, dialect: _Dialect) -> BadKeyError:
    return BadKeyError(
        "file",
        f"{line} has more cells than the header, such as {shown(cell)}; name every column, and "
        f"put cells that hold {_SEPARATORS[dialect.separator]} in quotes",
    )
