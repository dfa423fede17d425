"""The tables of a scenario file."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, field_validator, model_validator

from flexhive.scenario.devices import Device
from flexhive.scenario.fields import BadKeyError, Coefficient, DateTime, Name, Table, Zone
from flexhive.scenario.populations import Population
from flexhive.scenario.tables.schema import MeterFile, SeriesFile, SessionLog
from flexhive.scenario.timegrid import TimeGrid, occurrences_s

FORMAT_VERSION = 1
MOST_SLOTS = 110_000  # a year of five-minute slots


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


class Time(Table):
    """The horizon."""

    start: DateTime
    """The clock time in `zone` at which the first slot starts."""
    zone: Zone = "UTC"
    """An IANA time zone, such as "Europe/Oslo"."""
    step_minutes: Annotated[int, Field(ge=5, le=60)]
    """The length of a slot."""
    hours: Annotated[float, Field(gt=0, le=1e6)]
    """The elapsed time: a whole number of slots."""

    @model_validator(mode="after")
    def _check_slots(self) -> Self:
        slots = self.hours * 60 / self.step_minutes
        if abs(slots - round(slots)) > 1e-3 or round(slots) == 0:
            cause = f"{self.hours:g} hours is no whole number of {self.step_minutes}-minute slots"
            raise BadKeyError("hours", cause)
        if slots > MOST_SLOTS:
            raise BadKeyError("hours", f"makes {slots:,.0f} slots; the limit is {MOST_SLOTS:,}")
        return self

    def grid(self) -> TimeGrid:
        slots = round(self.hours * 60 / self.step_minutes)
        return TimeGrid(
            occurrences_s(self.start, self.zone)[0], self.zone, self.step_minutes, slots
        )


class Cost(Table):
    """What the total net load P costs: `Δ·Σ (price·P + quadratic·P² + fluctuation·(P − mean)²)`."""

    price: Series = 0.0
    """Per kWh."""
    quadratic: Series = 0.0
    """Per kW² and hour."""
    fluctuation: Coefficient = 0
    """Per kW² and hour."""


class ProtocolChoice(Table):
    """The protocol's name. It checks the other keys itself."""

    model_config = ConfigDict(extra="allow")

    name: str = "admm"
    """One of those that `flexhive list` shows."""


class Home(Table):
    """A home written out in full."""

    id: Name
    """Its name in the results."""
    load_kw: Series = 0.0
    """The load that cannot move."""
    generation_kw: Series = 0.0
    """The generation, such as rooftop PV."""
    devices: list[Device] = Field(default_factory=list)
    """What it can schedule."""


class Meters(Table):
    """A home for each meter in a file."""

    load: MeterFile | None = None
    """The readings of load."""
    generation: MeterFile | None = None
    """The readings of generation, for some or all of the same meters."""
    prefix: str = ""
    """Put before each meter's name to make the home's id."""
    devices: list[Device] = Field(default_factory=list)
    """The devices that each of these homes is given."""

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        if self.load is None and self.generation is None:
            raise BadKeyError("load", "is missing; name a file of load, of generation or of both")
        return self


class ScenarioFile(Table):
    """The top of the file."""

    format_version: int = FORMAT_VERSION
    """The version of this format."""
    name: Name | None = None
    """The title of the results; the file's name if absent."""
    seed: int = 0
    """The root of all random draws."""
    time: Time
    cost: Cost = Field(default_factory=Cost)
    protocol: ProtocolChoice = Field(default_factory=ProtocolChoice)
    homes: list[Home] = Field(default_factory=list)
    meters: list[Meters] = Field(default_factory=list)
    chargers: list[SessionLog] = Field(default_factory=list)
    populations: list[Population] = Field(default_factory=list)

    @field_validator("format_version")
    @classmethod
    def _check_version(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"this release reads format {FORMAT_VERSION}, not {version}")
        return version
