"""Turns a scenario's series into a value for each slot, reading the files that they name."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from flexhive.arrays import Floats
from flexhive.fields import LARGEST_PRICE, LARGEST_QUANTITY, BadKeyError, Table, under
from flexhive.readers.schema import SeriesFile
from flexhive.scenario.series import Daily, Series, SeriesOf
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

    def resolved(self, key: str, table: Resolved) -> Resolved:
        """A table in which each series that is marked `SeriesOf` has become a list."""
        lists: dict[str, Any] = {}
        for name, about in type(table).model_fields.items():
            given = getattr(table, name)
            marks = [mark for mark in about.metadata if isinstance(mark, SeriesOf)]
            if marks and given is not None:
                values = self.series(f"{key}.{name}", given, marks[0].quantity, marks[0].lowest)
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
            raise BadKeyError("", f"{cause} at {self.grid.label(place[-1])}{hint}")


def scale_hint(value: float, lowest_c: float, highest_c: float) -> str:
    """For a temperature that is out of range: the scale in which it would fit."""
    for scale, celsius in (("Fahrenheit", (value - 32) / 1.8), ("kelvin", value - 273.15)):
        if lowest_c <= celsius <= highest_c:
            return f"; give it in °C, which is {celsius:.1f} if this is {scale}"
    return ""
