"""A file as named columns, whatever its format."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flexhive.arrays import Flags, Ints
from flexhive.errors import suggest
from flexhive.fields import BadKeyError
from flexhive.readers.header import Header
from flexhive.readers.read_report import ReadReport, count_of, shown, some
from flexhive.readers.roles import Meaning, meaning_of
from flexhive.readers.units import unit_after
from flexhive.readers.vocabulary import MISSING, Kind, folded, tidy, usual_kind, words

Codes = NDArray[np.uint32]
Selection = slice | Ints  # of rows, in the file's order

_KIND_SAMPLE = 24


def new_categories() -> pl.Categorical:
    """A type whose codes count from 0, being shared with no other column."""
    return pl.Categorical(pl.Categories.random())


@dataclass(frozen=True)
class Labels:
    """A column as its distinct texts, so that work on text is done once for each."""

    codes: Codes  # for each row
    texts: list[str]  # for each code; empty where the cell is missing

    @classmethod
    def of(cls, cells: pl.Series) -> "Labels":
        if cells.dtype.is_numeric() or cells.dtype.is_temporal():
            distinct = cells.drop_nulls().unique().sort()
            codes = cells.replace_strict(distinct, range(len(distinct)), default=None)
            texts = distinct.cast(pl.String).str.strip_suffix(".0")
        else:
            coded = cells.cast(new_categories()) if cells.dtype == pl.String else cells
            assert isinstance(coded.dtype, pl.Categorical)
            codes, texts = coded.to_physical(), coded.dtype.categories.to_series()
        tidied = [tidy(text or "") for text in texts.to_list()]
        tidied = ["" if text.lower() in MISSING else text for text in tidied]
        if codes.has_nulls() or not tidied:
            codes = codes.cast(pl.UInt32).fill_null(len(tidied))
            tidied.append("")
        places = {text: place for place, text in enumerate(dict.fromkeys(tidied))}
        as_array = codes.cast(pl.UInt32).to_numpy()
        if len(places) < len(tidied):
            as_array = np.array([places[text] for text in tidied], np.uint32)[as_array]
        return cls(as_array, list(places))

    def paired(self, other: "Labels") -> tuple[Codes, list[tuple[str, str]]]:
        """For two columns side by side: each row's code, and each code's two texts."""
        numbers = pl.Series(self.codes.astype(np.int64) * len(other.texts) + other.codes)
        pairs = Labels.of(numbers)
        places = (divmod(int(text), len(other.texts)) for text in pairs.texts)
        return pairs.codes, [(self.texts[own], other.texts[its]) for own, its in places]

    def at(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def missing(self) -> Flags:
        return np.array([not text for text in self.texts])[self.codes]

    def present(self, rows: Selection = slice(None)) -> list[str]:
        """The texts that those rows hold, sorted."""
        codes = np.flatnonzero(np.bincount(self.codes[rows]))
        return sorted(filter(None, (self.texts[code] for code in codes)))

    @cached_property
    def spellings(self) -> dict[str, list[str]]:
        """The texts that rows hold, by their folded form."""
        found: dict[str, list[str]] = {}
        for text in self.groups:
            found.setdefault(folded(text), []).append(text)
        return found

    @cached_property
    def groups(self) -> dict[str, Selection]:
        """The rows of each text, in the order in which the texts first appear."""
        codes, changes = self.codes, self.codes[1:] != self.codes[:-1]
        # Exports are mostly sorted by meter or by time, and slices then spare a sort and copies.
        if np.count_nonzero(changes) < len(self.texts):
            firsts = [0, *np.flatnonzero(changes) + 1]
            if len(set(codes[firsts])) == len(firsts):
                return {self.at(a): slice(a, b) for a, b in pairwise([*firsts, len(codes)])}
        cycle = len(set(codes[: len(self.texts)]))
        if len(set(codes[:cycle])) == cycle and np.array_equal(codes[cycle:], codes[:-cycle]):
            return {self.at(first): slice(first, None, cycle) for first in range(cycle)}
        table = pl.DataFrame({"code": codes}).with_row_index("row")
        grouped = table.group_by("code", maintain_order=True).agg("row")
        return {self.at(rows[0]): rows.to_numpy() for rows in grouped["row"]}


@dataclass(eq=False)
class Sheet:
    """Columns are known by their place, since names may repeat or be absent."""

    header: Header
    columns: list[pl.Series]
    report: ReadReport
    first_line: int  # of the data, as the user's editor counts
    line_word: str = "line"
    point_is_decimal: bool = True  # by the format's own rule, where the numbers leave it open
    as_written: Callable[[int], pl.Series] | None = None  # a column that was parsed as numbers
    memo: dict[Any, Any] = field(default_factory=dict)  # what its readers have worked out
    # What a published format says, and the table itself does not:
    conventions: dict[str, Any] = field(default_factory=dict)  # defaults for keys
    sun_conventions: dict[str, Any] = field(default_factory=dict)  # those for irradiance alone
    glosses: dict[str, str] = field(default_factory=dict)  # columns and channels in plain words
    channels_of: dict[str, dict[str, list[str]]] = field(default_factory=dict)  # `where`, by side
    is_sampled_hourly: bool = False  # each row stands for the whole hour in which it falls

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    @property
    def names(self) -> list[str]:
        return self.header.names

    @cached_property
    def kinds(self) -> list[Kind]:
        return list(map(_kind, self.columns))

    @cached_property
    def words(self) -> list[str]:
        return list(map(words, self.names))

    def meaning(self, column: int) -> Meaning:
        below = self.header.units[column] if self.header.units else ""
        name = self.names[column]
        return meaning_of(self.glosses.get(name, name), self.cell_unit(column) or below)

    def cell_unit(self, column: int) -> str:
        """What most of its first cells have behind their number."""
        if (cells := self.columns[column]).dtype.is_numeric() or self.kinds[column] != "number":
            return ""
        if (key := ("cell unit", column)) not in self.memo:
            texts = cells.head(200 * _KIND_SAMPLE).drop_nulls().head(_KIND_SAMPLE).cast(pl.String)
            found = Counter(filter(None, (unit_after(tidy(text)) for text in texts)))
            self.memo[key] = max(found, key=found.__getitem__, default="").strip("()")
        return self.memo[key]

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind in kinds]

    def called(self, pattern: re.Pattern[str], among: list[int] | None = None) -> list[int]:
        columns = range(len(self.names)) if among is None else among
        return [column for column in columns if pattern.search(self.words[column])]

    def listed(self, columns: list[int]) -> str:
        return some([self.names[column] for column in columns])

    def line(self, row: int) -> str:
        return f"{self.line_word} {row + self.first_line}"

    def cell(self, row: int, column: int) -> str:
        cells = self.columns[column]
        if self.as_written and cells.dtype.is_numeric():
            cells = self.as_written(column)
        text = shown("" if cells[int(row)] is None else cells[int(row)])
        return f"{self.line(row)}, column {shown(self.names[column])}: {text}"

    def skip(self, rows: Ints, reason: str, report: ReadReport) -> None:
        if len(rows):
            where = f"{'first ' * (len(rows) > 1)}at {self.line(rows[0])}"
            report.skip(f"{count_of(len(rows), 'row')} {reason} ({where})")

    def find(self, name: str, key: str) -> int:
        """The column of a name: as it is, in any letter case, or without its `[unit] …`."""
        wanted = tidy(name)
        for spelling, names in zip((wanted, *[wanted.casefold()] * 2), self._spelt, strict=True):
            if len(found := names.get(spelling, [])) == 1:
                return found[0]
            if found:
                cause = f"{name!r} fits {len(found)} columns: {self.listed(found)}"
                raise BadKeyError(key, f"{cause}; give each its own name, and write it in full")
        raise BadKeyError(key, f"has no column {name!r}; {nearest(name, self.names)}")

    @cached_property
    def _spelt(self) -> list[dict[str, list[int]]]:
        indexes: list[dict[str, list[int]]] = [{}, {}, {}]
        for column, name in enumerate(self.names):
            spellings = name, name.casefold(), short_name(name).casefold()
            for index, spelling in zip(indexes, spellings, strict=True):
                index.setdefault(spelling, []).append(column)
        return indexes

    def labels(self, column: int) -> Labels:
        if (key := ("labels", column)) not in self.memo:
            cells = self.columns[column]
            if self.as_written and cells.dtype.is_numeric():
                cells = self.as_written(column)
            self.memo[key] = Labels.of(cells)
        return self.memo[key]

    def filled(self, rows: Ints) -> Ints:
        """How many cells of each of these rows hold something."""
        if not len(rows):
            return rows
        cells = pl.DataFrame({str(place): each[rows] for place, each in enumerate(self.columns)})
        holds = pl.all().cast(pl.String).str.strip_chars() != ""
        return cells.select(pl.sum_horizontal(holds)).to_series().to_numpy().astype(int)

    def rows_where(self, where: dict[str, list[str]]) -> Ints | None:
        """The rows that pass the key `where`; None stands for all."""
        rows = None
        for name, wanted in where.items():
            labels, parts = self.labels(self.find(name, "where")), []
            for text in map(tidy, wanted):
                if not (found := labels.spellings.get(folded(text))):
                    hint = nearest(text, labels.present())
                    raise BadKeyError("where", f"column {name!r} never holds {text!r}; {hint}")
                parts += [self.indexes(labels.groups[each]) for each in found]
            passing = np.sort(np.concatenate(parts))
            passing = passing[np.diff(passing, prepend=-1) > 0]
            rows = passing if rows is None else np.intersect1d(rows, passing, assume_unique=True)
        if rows is not None and not len(rows):
            raise BadKeyError("where", "no row meets all of these conditions")
        return rows

    def indexes(self, rows: Selection) -> Ints:
        return (
            np.arange(*rows.indices(len(self)))
            if isinstance(rows, slice)
            else rows.astype(int, copy=False)
        )


def short_name(name: str) -> str:
    return re.split(r"\s*[\[(]", name)[0] or name


def nearest(name: str, known: list[str]) -> str:
    """`suggest`, which compares in lower case, for names in any case."""
    known = list(filter(None, known))
    by_lower = {short_name(each).lower(): each for each in known}
    hint = suggest(name, by_lower)
    meant = (each for lower, each in by_lower.items() if hint == f"did you mean {lower!r}?")
    return next(
        (f"did you mean {each!r}?" for each in meant), f"it has {some(known, 20) or 'none'}"
    )


def _kind(cells: pl.Series) -> Kind:
    if cells.null_count() == len(cells) or cells.dtype.is_nested():
        return "empty"
    if cells.dtype.is_numeric():
        return "number"
    kind = usual_kind(cells.head(_KIND_SAMPLE).drop_nulls().cast(pl.String).to_list())
    if kind == "empty":
        texts = cells.drop_nulls().unique(maintain_order=True).head(len(MISSING) + _KIND_SAMPLE)
        return usual_kind(texts.cast(pl.String).to_list())
    return kind
