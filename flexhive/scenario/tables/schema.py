"""The keys of a table that names a file."""

from pathlib import Path
from typing import Literal

from flexhive.scenario.fields import DateTime, Name, Size, Table, Zone


class FileSource(Table):
    file: Name
    """The path, relative to the scenario file."""
    zone: Zone | None = None
    """The zone of times that carry no offset; the scenario's if absent."""

    def path(self, folder: Path) -> Path:
        return folder / Path(self.file).expanduser()


class Readings(FileSource):
    time: Name | None = None
    """The column of times; the first if absent."""
    unit: str | None = None
    """The unit of the values."""
    stamp: Literal["start", "end"] = "start"
    """Which end of its interval a time marks."""
    scale: float = 1
    """A factor on every value."""


class SeriesFile(Readings):
    """One series from a file."""

    value: Name | None = None
    """The column of values; needed where there are several."""


class MeterFile(Readings):
    """The readings of many meters."""


class SessionLog(FileSource):
    """A log of charging sessions: an agent for each driver plugged in during the horizon."""

    id: Name
    """The column that names the driver."""
    arrive: Name
    """The column of plug-in times."""
    depart: Name
    """The column of plug-out times."""
    energy_kwh: Name
    """The column of energy."""
    max_kw: Size
    """The chargers' power."""
    start: DateTime | None = None
    """The log's moment that stands for the scenario's start; the same moment if absent."""
    prefix: str = ""
    """Put before each driver's name to make the agent's id."""
