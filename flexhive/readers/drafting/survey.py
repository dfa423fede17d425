"""What a file is for, and which keys read it. Where the reader would ask, a survey guesses."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np

from flexhive.fields import BadKeyError
from flexhive.readers.channels import ChannelReader
from flexhive.readers.drafting.inventory import Inventory
from flexhive.readers.drafting.selection import Choice, choose, is_cumulative
from flexhive.readers.layout import CHANGING_ZONES
from flexhive.readers.read import Shelf
from flexhive.readers.read_report import ReadReport, UnsettledError
from flexhive.readers.recording import Recording
from flexhive.readers.roles import Role
from flexhive.readers.schema import FileSource, MeterFile, SeriesFile, SessionLog
from flexhive.readers.sessions import Logged, find_log_columns, read_log
from flexhive.readers.sheet import Sheet
from flexhive.readers.times import dated_columns
from flexhive.readers.units import HEAT, WEATHER, Quantity, unit_in, unit_names
from flexhive.readers.vocabulary import words

Outcome = TypeVar("Outcome")

_SESSION = re.compile(r"plug|arriv|depart|connect|session|driver|rfid|vehicle|transaction")
_MOST_MEAN_KW = 20  # of a home
_MOST_QUESTIONS = 20  # in case two answers undo each other
_USUAL_CHARGERS_KW = (3.7, 7.4, 11.0, 22.0, 50.0, 150.0)
_AEMO_ZONES = {
    "NSW1": "Australia/Sydney",
    "VIC1": "Australia/Melbourne",
    "QLD1": "Australia/Brisbane",
    "SA1": "Australia/Adelaide",
    "TAS1": "Australia/Hobart",
}


@dataclass
class Use:
    """One table of a draft, which names a file."""

    path: Path
    role: Role | Literal["chargers"]  # empty for a question
    keys: dict[str, Any]
    doubts: dict[str, str] = field(default_factory=dict)  # by key: what the user must confirm
    meters: list[str] | None = None  # those that it is to read, where columns name them

    @property
    def quantity(self) -> Quantity:
        return next((q for q in (*HEAT, "price") if q in self.role), "power")

    def guess(self, key: str, value: Any, doubt: str) -> None:
        self.keys[key], self.doubts[key] = value, doubt

    def copy(self, role: Role | Literal["chargers"], **keys: Any) -> "Use":
        return Use(self.path, role, self.keys | keys, dict(self.doubts), self.meters)

    def settle(self, attempt: Callable[[], Outcome]) -> Outcome:
        """Try until the reader has no more questions, giving each its likely answer."""
        for _ in range(_MOST_QUESTIONS):
            try:
                return attempt()
            except UnsettledError as error:
                given = self.keys.get(error.key)
                likely = given | error.likely if isinstance(given, dict) else error.likely
                if likely == given or likely is None:
                    raise
                self.guess(error.key, likely, str(error).removeprefix(f"{self.path}: "))
        return attempt()


@dataclass
class Surveyor:
    shelf: Shelf = field(default_factory=Shelf)
    listings: dict[Path, list[tuple[str, str]]] = field(default_factory=dict)  # name, outcome

    def uses(self, path: Path, zone: str | None) -> list[Use]:
        """One for each thing that the file holds, and one for the columns that are not known."""
        use = Use(path, "load", {"file": str(path)})
        if _is_log(use.settle(lambda: self.sheet(use)), words(path.stem)):
            return [use.copy("chargers", max_kw=1.0)]
        report = ReadReport()
        reader = use.settle(lambda: self.reader(use, zone or "UTC", report, any_side=True))
        stock = Inventory(reader, path.stem)
        choices = choose(stock)
        self.listings[path] = [(item.name, item.outcome) for item in stock.items]
        for key, label in (("time", "has times in"), ("id", "was taken to name")):
            if note := next((each for each in report.notes if label in each), None):
                columns = [stock.meter_column] if key == "id" else reader.timing.columns
                names = [stock.sheet.names[column] for column in columns if column is not None]
                use.guess(key, names if len(names) > 1 else names[0], note.partition(";")[0])
        return [_as_use(use, choice, choices) for choice in choices]

    def zone_shown(self, use: Use) -> tuple[str, str] | None:
        """A zone that the file points to, and the evidence."""
        sheet = self.sheet(use)
        if "REGION" in sheet.names and "zone" in sheet.conventions:
            region = sheet.labels(sheet.names.index("REGION")).at(0)
            return _AEMO_ZONES.get(
                region, sheet.conventions["zone"]
            ), f"it is for the region {region}"
        if use.role in WEATHER and sheet.conventions.get("zone", "UTC") != "UTC":
            return sheet.conventions["zone"], "it gives that offset, though not any summer time"
        if "zone" in use.doubts:
            return use.keys["zone"], "its clocks change as they do there"
        if (
            use.role == "chargers"
            or "zone" in sheet.conventions
            or not (in_utc := self._flaws(use, "UTC"))
        ):
            return None
        flaws = {zone: self._flaws(use, zone) for zone in CHANGING_ZONES}
        best = min(flaws, key=flaws.__getitem__)
        return (best, "its clocks change as they do there") if flaws[best] < in_utc else None

    def recording(self, use: Use, zone: str) -> Recording:
        recording = use.settle(lambda: self._read(use, zone))
        if use.meters is not None and recording.meters != use.meters and "only" not in use.keys:
            use.keys["only"] = use.meters
            recording = use.settle(lambda: self._read(use, zone))
        if "unit" in use.doubts and use.role not in HEAT and (unit := _better_unit(use, recording)):
            use.keys["unit"] = unit
            recording = use.settle(lambda: self._read(use, zone))
        if recording.timing.stamp_is_default and not use.keys.get("cumulative"):
            stamp = "end" if recording.timing.looks_like_ends else "start"
            use.guess("stamp", stamp, 'does a time mark its interval\'s "start" or its "end"?')
            return use.settle(lambda: self._read(use, zone))
        return recording

    def log(self, use: Use, zone: str) -> Logged:
        sheet = self.sheet(use)

        def source() -> SessionLog:
            return SessionLog.model_validate(use.keys)

        columns = use.settle(lambda: find_log_columns(sheet, source(), ReadReport()))
        for key, own in columns.items():
            names = [sheet.names[column] for column in own]
            use.keys[key] = names if len(names) > 1 else names[0] if names else False
        used = {column: key for key, own in columns.items() for column in own}
        self.listings[use.path] = [
            (name, f"`{used[column]}`" if column in used else "left out")
            for column, name in enumerate(sheet.names)
        ]
        use.doubts.setdefault("id", "no column names the driver, so each session is an agent")
        if columns["id"]:
            del use.doubts["id"]
        logged = use.settle(lambda: read_log(self.sheet(use), source(), zone, ReadReport()))
        table = logged.table
        mean_kw = table["energy_kwh"] / (table["depart_s"] - table["arrive_s"]) * 3600
        needed_kw = float(np.quantile(mean_kw.to_numpy(), 0.98))
        rating_kw = next((kw for kw in _USUAL_CHARGERS_KW if kw >= needed_kw), round(needed_kw))
        del use.keys["max_kw"]  # so that it comes last
        doubt = f"the chargers' power; 98% of the sessions need at most {needed_kw:.1f} kW"
        use.guess("max_kw", float(rating_kw), doubt)
        return logged

    def sheet(self, use: Use) -> Sheet:
        keys = {key: use.keys[key] for key in use.keys.keys() & FileSource.model_fields}
        return self.shelf.sheet(use.path, FileSource.model_validate(keys))

    def reader(
        self, use: Use, zone: str, report: ReadReport, any_side: bool = False
    ) -> ChannelReader:
        side = use.role if use.role in ("load", "generation") else None
        source = (MeterFile if side else SeriesFile).model_validate(use.keys)
        side = None if any_side else side
        return ChannelReader(self.sheet(use), source, zone, report, side, use.quantity)

    def _read(self, use: Use, zone: str) -> Recording:
        return self.reader(use, zone, ReadReport()).read(use.quantity)

    def _flaws(self, use: Use, zone: str) -> float:
        """How many stamps repeat, are missing or cannot exist, if the file is in that zone."""
        trial = use.copy(use.role, repeats="first")
        return sum(
            axis.repeats + len(axis.hours) - len(set(axis.places) - {-1}) + (axis.places < 0).sum()
            for axis in self.recording(trial, zone).axes
        )


def _better_unit(use: Use, recording: Recording) -> str | None:
    """Than the one guessed from the size of the values."""
    if named := unit_in(use.path.stem, recording.channels[0].unit.quantity):
        return named.name
    if use.keys.get("cumulative"):  # whose level says nothing
        rates = (np.nanmean(each.values / each.axis.hours) for each in recording.channels)
        return "Wh" if max(rates) > _MOST_MEAN_KW else "kWh"
    is_fine = min(recording.axes[0].steps_s) < 300  # loggers so quick give power
    return "kW" if is_fine and use.keys["unit"] == "kWh" else None


def _as_use(file: Use, choice: Choice, choices: list[Choice]) -> Use:
    use = file.copy(choice.role, **choice.keys)
    use.doubts, use.meters = use.doubts | choice.doubts, choice.meters
    if choice.role not in ("load", "generation"):
        use.keys.pop("id", None)
    if choice.role in WEATHER and not choice.items[0].meaning.unit:
        names = unit_names(use.quantity)
        use.guess("unit", names[0], f"the file states none; it may be {', '.join(names)}")
    if choice.role in ("load", "generation", "volume") and is_cumulative(choice, choices):
        use.guess("cumulative", True, "its values only rise, as a meter's running total does")
    return use


def _is_log(sheet: Sheet, title: str) -> bool:
    """Two times in a row, of which the ends are not the next rows' starts, as intervals' are."""
    if len(dated_columns(sheet)) + len(sheet.of_kind("clock")) < 2:
        return False
    is_said = bool(sheet.called(_SESSION) or re.search(r"session|charg|\bevs?\b", title))
    trial = Use(Path(), "chargers", {"file": "log", "max_kw": 1.0, "id": False, "confirmed": True})

    def attempt() -> Logged:
        return read_log(sheet, SessionLog.model_validate(trial.keys), "UTC", ReadReport())

    try:
        table = trial.settle(attempt).table
    except BadKeyError:
        return is_said
    starts_s, ends_s = (table[end].to_numpy() for end in ("arrive_s", "depart_s"))
    goes_on = np.isin(np.add.outer(ends_s, (0, 1, 60)), starts_s).any(axis=1)
    is_stepped = 4 * len(np.unique(ends_s - starts_s)) <= len(table)
    if is_stepped and goes_on.mean() > 0.6:
        return False
    return is_said or not trial.doubts.keys() & {"arrive", "depart"}
