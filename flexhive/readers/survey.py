"""What a file is for, and which keys read it. Where the reader would ask, a survey guesses."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np

from flexhive.fields import BadKeyError
from flexhive.readers.channels import ChannelReader, Recording
from flexhive.readers.columns import directions, header_unit, value_candidates
from flexhive.readers.read import Shelf
from flexhive.readers.read_report import ReadReport, UnsettledError
from flexhive.readers.schema import FileSource, MeterFile, SeriesFile, SessionLog
from flexhive.readers.sessions import Logged, find_log_columns, read_log
from flexhive.readers.sheet import Sheet
from flexhive.readers.times import dated_columns
from flexhive.readers.units import without_unit
from flexhive.readers.vocabulary import EXPORT, IMPORT, words

Role = Literal["load", "generation", "price", "chargers"]
Outcome = TypeVar("Outcome")

_PRICE = re.compile(r"price|preis|pris|prix|tariff|\b(rrp|lmp|spot|day ahead)\b")
_SESSION = re.compile(r"plug|arriv|depart|connect|session|driver|rfid|vehicle|transaction")
_USUAL_CHARGERS_KW = (3.7, 7.4, 11.0, 22.0, 50.0, 150.0)
_CHANGING_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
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
    role: Role
    keys: dict[str, Any]
    doubts: dict[str, str] = field(default_factory=dict)  # by key: what the user must confirm

    def guess(self, key: str, value: Any, doubt: str) -> None:
        self.keys[key], self.doubts[key] = value, doubt

    def copy(self, role: Role, **keys: Any) -> "Use":
        return Use(self.path, role, self.keys | keys, dict(self.doubts))

    def settle(self, attempt: Callable[[], Outcome]) -> Outcome:
        """Try until the reader has no more questions, giving each its likely answer."""
        while True:
            try:
                return attempt()
            except UnsettledError as error:
                given = self.keys.get(error.key)
                likely = given | error.likely if isinstance(given, dict) else error.likely
                if likely == given or not likely:
                    raise
                self.guess(error.key, likely, str(error).removeprefix(f"{self.path}: "))


@dataclass
class Surveyor:
    shelf: Shelf = field(default_factory=Shelf)

    def uses(self, path: Path) -> list[Use]:
        """One use, or two for a file that holds both load and generation."""
        use = Use(path, "load", {"file": str(path)})
        sheet = use.settle(lambda: self._sheet(use))
        numeric, title = sheet.of_kind("number"), words(path.stem)
        if _is_log(sheet, title):
            return [use.copy("chargers", max_kw=1.0)]
        if {"SETTLEMENTDATE", "RRP"} <= set(sheet.names):  # AEMO's conventions are published
            return [use.copy("price", value="RRP", unit="per MWh", stamp="end", zone="Etc/GMT-10")]
        priced = [c for c in numeric if header_unit(sheet, c, "price")] or sheet.called(
            _PRICE, numeric
        )
        if two_ways := _both_directions(sheet, use):
            for each in two_ways:
                key = "where" if "where" in each.keys else "value"
                each.doubts[key] = f"taken for {each.role} by name"
            return two_ways
        units = {unit.name for c in numeric if (unit := header_unit(sheet, c, "power"))}
        if (priced and not units - {"MW", "MWh"}) or _PRICE.search(title):  # a market has volumes
            use.role = "price"
            if len(priced) == 1 and len(numeric) > 1 and sheet.names[priced[0]]:
                use.keys["value"] = sheet.names[priced[0]]
        elif EXPORT.search(title) and not IMPORT.search(title):
            use.role = "generation"
            use.doubts["file"] = "taken for generation by its name"
        return [use]

    def zone_shown(self, use: Use) -> tuple[str, str] | None:
        """A zone that the file points to, and the evidence."""
        sheet = self._sheet(use)
        if "REGION" in sheet.names and "zone" in use.keys:
            region = sheet.labels(sheet.names.index("REGION")).at(0)
            return _AEMO_ZONES.get(region, use.keys["zone"]), f"it is for the region {region}"
        if use.role == "chargers" or not (in_utc := self._flaws(use, "UTC")):
            return None
        flaws = {zone: self._flaws(use, zone) for zone in _CHANGING_ZONES}
        best = min(flaws, key=flaws.__getitem__)
        return (best, "its clocks change as they do there") if flaws[best] < in_utc else None

    def recording(self, use: Use, zone: str) -> Recording:
        recording = use.settle(lambda: self._read(use, zone))
        if recording.timing.stamp_is_default:
            stamp = "end" if recording.timing.looks_like_ends else "start"
            use.guess("stamp", stamp, 'does a time mark its interval\'s "start" or its "end"?')
            return use.settle(lambda: self._read(use, zone))
        return recording

    def log(self, use: Use, zone: str) -> Logged:
        sheet = self._sheet(use)

        def source() -> SessionLog:
            return SessionLog.model_validate(use.keys)

        columns = use.settle(lambda: find_log_columns(sheet, source(), ReadReport()))
        for key, own in columns.items():
            names = [sheet.names[column] for column in own]
            use.keys[key] = names if len(names) > 1 else names[0]
        logged = use.settle(lambda: read_log(self._sheet(use), source(), zone, ReadReport()))
        table = logged.table
        mean_kw = table["energy_kwh"] / (table["depart_s"] - table["arrive_s"]) * 3600
        needed_kw = float(np.quantile(mean_kw.to_numpy(), 0.98))
        rating_kw = next((kw for kw in _USUAL_CHARGERS_KW if kw >= needed_kw), round(needed_kw))
        del use.keys["max_kw"]  # so that it comes last
        doubt = f"the chargers' power; 98% of the sessions need at most {needed_kw:.1f} kW"
        use.guess("max_kw", float(rating_kw), doubt)
        return logged

    def _sheet(self, use: Use) -> Sheet:
        keys = {key: use.keys[key] for key in use.keys.keys() & FileSource.model_fields}
        return self.shelf.sheet(use.path, FileSource.model_validate(keys))

    def _read(self, use: Use, zone: str) -> Recording:
        source = (SeriesFile if use.role == "price" else MeterFile).model_validate(use.keys)
        reader = ChannelReader(self._sheet(use), source, zone, ReadReport())
        return reader.read("price" if use.role == "price" else "power")

    def _flaws(self, use: Use, zone: str) -> float:
        """How many stamps repeat, are missing or cannot exist, if the file is in that zone."""
        trial = use.copy(use.role, repeats="first")
        return sum(
            axis.repeats + len(axis.hours) - len(set(axis.places) - {-1}) + (axis.places < 0).sum()
            for axis in self.recording(trial, zone).axes
        )


def _is_log(sheet: Sheet, title: str) -> bool:
    """Two times in a row, and words of charging or lengths that differ."""
    if len(dated_columns(sheet)) + len(sheet.of_kind("clock")) < 2:
        return False
    if sheet.called(_SESSION) or re.search(r"session|charg|\bevs?\b", title):
        return True
    with suppress(BadKeyError):
        trial = Use(Path(), "chargers", {"file": "log", "max_kw": 1.0, "repeats": "first"})
        table = trial.settle(
            lambda: (
                read_log(sheet, SessionLog.model_validate(trial.keys), "UTC", ReadReport()).table
            )
        )
        lengths_s = table["depart_s"] - table["arrive_s"]
        return lengths_s.n_unique() > min(max(len(table) / 2, 1), 12)
    return False


def _both_directions(sheet: Sheet, use: Use) -> list[Use]:
    """Import and export, as rows that a column tells apart or as columns."""
    for column in sheet.of_kind("text"):
        if len(sheet.labels(column).texts) <= 12:
            imports, exports = directions(sheet.labels(column).present())
            if imports and exports:
                name = sheet.names[column]
                return [
                    use.copy("load", where={name: imports}),
                    use.copy("generation", where={name: exports}),
                ]
    imports, exports = directions([sheet.names[c] for c in value_candidates(sheet, [])])
    if not (imports and exports):
        return []
    return [
        use.copy("load", value=_as_pattern(imports, IMPORT)),
        use.copy("generation", value=_as_pattern(exports, EXPORT)),
    ]


def _as_pattern(names: list[str], direction: re.Pattern[str]) -> str | list[str]:
    """`7 import` and `8 import` as `* import`; other columns as they are."""
    if len(names) == 1:
        return names[0]
    parts = [re.split(r"([\W_]+)", without_unit(name)) for name in names]
    if place := next((p for p, part in enumerate(parts[0]) if direction.search(part.lower())), 0):
        pattern = "*" + "".join(parts[0][place - 1 :])
    else:
        pattern = "".join(parts[0][:2]) + "*"
    before, _, after = pattern.partition("*")
    fits = all(n.startswith(before) and n.endswith(after) for n in map(without_unit, names))
    return pattern if fits else names
