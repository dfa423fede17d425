"""A series: a number, a list with a value for each slot, a daily shape, or a file."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from flexhive.fields import Table
from flexhive.readers.schema import SeriesFile


class Daily(Table):
    """A series that repeats each day, and so fits any step and horizon."""

    daily: Annotated[list[float], Field(min_length=1, max_length=1440)]
    """The values in equal parts of the day, from midnight on the clock."""
    scale: float = 1
    """A factor on every value."""


def _form(given: Any) -> str:
    if isinstance(given, Daily) or (isinstance(given, dict) and "daily" in given):
        return "<daily>"
    if isinstance(given, dict | SeriesFile):
        return "<table>"
    return "<list>" if isinstance(given, list) else "<number>"


Series = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[list[float], Tag("<list>")]
    | Annotated[Daily, Tag("<daily>")]
    | Annotated[SeriesFile, Tag("<table>")],
    Discriminator(_form),
]


def scale_hint(value: float, lowest_c: float, highest_c: float) -> str:
    """For a temperature that is out of range: the scale in which it would fit."""
    for scale, celsius in (("Fahrenheit", (value - 32) / 1.8), ("kelvin", value - 273.15)):
        if lowest_c <= celsius <= highest_c:
            return f"; give it in °C, which is {celsius:.1f} if this is {scale}"
    return ""


@dataclass(frozen=True)
class SeriesOf:
    """Marks a key that is read into a list before any run starts, and gives its range."""

    quantity: Literal["power", "price", "coefficient", "temperature", "irradiance"]
    lowest: float | None = None
    highest: float | None = None


PriceSeries = Annotated[Series | None, SeriesOf("price")]
PowerSeries = Annotated[Series | None, SeriesOf("power", lowest=0)]
