"""What sections are made of. Every string in them is plain text, which the page escapes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from flexhive.arrays import Floats
from flexhive.results import plotting
from flexhive.results.result import Result
from flexhive.scenario.timegrid import TimeGrid


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    chart: plotting.Chart
    size: plotting.Size = plotting.SIZE

    def svg(self) -> str:
        return plotting.svg(self.chart, f"{self.title}. {self.caption}", self.size)


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    title: str
    lead: str = ""  # the finding, in a sentence or two
    plots: Sequence[Plot] = ()
    tables: Sequence[Table] = ()
    points: Sequence[str] = ()
    compact: bool = False  # three plots to a row, in place of two


def column(table: pl.DataFrame, name: str) -> Floats:
    """Empty cells become NaN."""
    return table[name].cast(pl.Float64).to_numpy()


def grid_of(result: Result, rows: pl.DataFrame) -> TimeGrid:
    """The slots of a table that has a row for each."""
    start_s = datetime.fromisoformat(rows["time"][0]).timestamp()
    return TimeGrid(start_s, result.summary["zone"], result.summary["step_minutes"], len(rows))
