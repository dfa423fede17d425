"""Turns a scenario's series into a value for each slot, reading the files that they name."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from flexhive.arrays import Floats
from flexhive.fields import LARGEST_PRICE, LARGEST_QUANTITY, BadKeyError, Table, under
from flexhive.readers.schema import SeriesFile
from flexhive.scenario.draws import Distribution
from flexhive.scenario.series import Daily, Series, SeriesOf, scale_hint
from flexhive.scenario.uncertain import Uncertain
from flexhive.scenario.weather import Weather
from flexhive.timegrid import TimeGrid

if TYPE_CHECKING:
    from flexhive.readers.read import FileReader, Quantity, Side

Resolved = TypeVar("Resolved", bound=Table)
_RANGES = {
    "power": (-LARGEST_QUANTITY, LARGEST_QUANTITY),
    "price": (-LARGEST_PRICE, LARGEST_PRICE),
    "coefficient": (0, LARGEST_PRICE),
    "temperature": (-90, 60),  # of the air; the records are −89 and 57 °C
    "irradiance": (-100, 2000),
    "volume": (0, LARGEST_QUANTITY),
    "carbon": (0, 3),  # lignite has about 1.2 kg/kWh, so this catches grams
}


@dataclass
class SeriesReader:
    folder: Path
    grid: TimeGrid
    notes: list[str]
    weather: Weather | None = field(default=None, kw_only=True)  # once read, its series are lists

    def file_accounts(self) -> list[str]:
        """What was understood of each file that was read."""
        return self.files.summaries if "files" in vars(self) else []

    def doubts(self) -> int:
        return len(self.files.doubts) if "files" in vars(self) else 0

    @cached_property
    def files(self) -> "FileReader":
        from flexhive.readers.read import FileReader  # slow to import, often unused

        return FileReader(self.folder, self.grid, self.notes)

    def series(
        self,
        key: str,
        given: Series,
        quantity: "Quantity",
        lowest: float | None = None,
        side: "Side | None" = None,
        highest: float | None = None,
    ) -> Floats:
        with under(key):
            if isinstance(given, SeriesFile):
                values = self.files.series(given, quantity, side)
            elif isinstance(given, Daily):
                values = given.scale * self.grid.repeat_daily(given.daily)
            elif isinstance(given, list) and len(given) != self.grid.slots:
                raise BadKeyError(
                    "", f"has {len(given)} values, but the horizon has {self.grid.slots} slots"
                )
            else:
                values = np.zeros(self.grid.slots) + given
            self._check_range(values, quantity, lowest, highest)
        return values

    def amounts(self, key: str, given: Series, quantity: "Quantity") -> Floats:
        """In each slot, such as litres. A daily shape has those in each part of the day."""
        values = self.series(key, given, quantity, lowest=0)
        if isinstance(given, Daily):
            return values * len(given.daily) / 24 * self.grid.slot_hours
        return values * (self.grid.slot_hours if isinstance(given, SeriesFile) else 1)

    def resolved(self, key: str, table: Resolved) -> Resolved:
        """A table in which each series that is marked `SeriesOf` has become a list."""
        lists: dict[str, Any] = {}
        for name, about in type(table).model_fields.items():
            given = getattr(table, name)
            marks = [mark for mark in about.metadata if isinstance(mark, SeriesOf)]
            if marks and given is not None and not isinstance(given, Distribution):
                place, mark = f"{key}.{name}".lstrip("."), marks[0]
                values = self.series(place, given, mark.quantity, mark.lowest, None, mark.highest)
                lists[name] = values.tolist()
            elif isinstance(given, Uncertain):
                with under(f"{key}.{name}"):
                    given = self._with_reference(given)
                lists[name] = self.resolved(f"{key}.{name}", given)
            elif isinstance(given, Table):
                lists[name] = self.resolved(f"{key}.{name}", given)
        return table.model_copy(update=lists)

    def _with_reference(self, keys: Uncertain) -> Uncertain:
        if keys.samples_kw is not None and (count := len(keys.samples_kw)) != self.grid.slots:
            cause = f"has {count} lists, but the horizon has {self.grid.slots} slots"
            raise BadKeyError("samples_kw", cause)
        if keys.history is None:
            return keys
        with under("history"):
            past_kw = self.files.past_kw(keys.history)
            self._check_range(np.array([each[np.abs(each).argmax()] for each in past_kw]), "power")
        return keys.fitted(past_kw)

    def _check_range(
        self,
        values: Floats,
        quantity: "Quantity",
        lowest: float | None = None,
        highest: float | None = None,
    ) -> None:
        low, high = _RANGES[quantity]
        low, high = low if lowest is None else lowest, high if highest is None else highest
        for place in np.argwhere(~((values >= low) & (values <= high)))[:1]:
            value = values[tuple(place)]
            cause = f"must lie between {low:g} and {high:g}, but is {value:g}"
            hint = scale_hint(value, low, high) if quantity == "temperature" else ""
            if quantity == "carbon" and value > high:
                hint = f"; give it in kg/kWh, which is {value / 1000:g} if this is g/kWh"
            raise BadKeyError("", f"{cause} at {self.grid.label(place[-1])}{hint}")
