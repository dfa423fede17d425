"""Builds the homes that a scenario lists, by hand or in files, and their terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexhive.arrays import Floats, Rows
from flexhive.devices.flexible_load.chargers import Chargers
from flexhive.errors import suggest
from flexhive.fields import BadKeyError, under
from flexhive.readers.roles import Side
from flexhive.readers.schema import MeterFile
from flexhive.scenario.billing import Billing
from flexhive.scenario.connection import Connected, Connection
from flexhive.scenario.draws import named_keys
from flexhive.scenario.homes import Homes, Profiles
from flexhive.scenario.reading import SeriesReader
from flexhive.scenario.schema import Home, Limited, Meters, ScenarioFile
from flexhive.scenario.series import Series


@dataclass
class Builder(SeriesReader):
    """Turns the tables of one scenario into arrays."""

    file: ScenarioFile

    def homes(self) -> Iterator[tuple[str, Homes]]:
        """The homes of each entry, with its key."""
        entries: dict[str, Sequence[Home | Meters | Chargers]] = {
            "homes": self.file.homes,
            "meters": self.file.meters,
            "chargers": self.file.chargers,
        }
        for table, listed in entries.items():
            for place, entry in enumerate(listed):
                with under(key := f"{table}[{place}]"):
                    homes = self._entry(entry)
                yield key, self.connection(key, entry).attach(homes)

    @cached_property
    def price(self) -> Floats:
        return self.series("cost.price", self.file.cost.price, "price")

    def billing(self) -> Billing | None:
        """With its series as lists."""
        return self.file.billing and self.resolved("billing", self.file.billing)

    def limits_kw(self, key: str, limited: Limited) -> tuple[Floats, Floats]:
        """The lowest and the highest net load in each slot."""
        sizes_kw = []
        for name in ("export_limit_kw", "import_limit_kw"):
            given, size_kw = getattr(limited, name), np.full(self.grid.slots, np.inf)
            if given is not None:
                size_kw = self.series(f"{key}.{name}", given, "power", lowest=0)
            sizes_kw.append(size_kw)
        return -sizes_kw[0], sizes_kw[1]

    def connection(self, key: str, entry: Connected) -> Connection:
        names, fee = [feeder.name for feeder in self.file.feeders], None
        if entry.feeder is not None and entry.feeder not in names:
            hint = suggest(entry.feeder, names) if names else "add it under [[feeders]]"
            raise BadKeyError(f"{key}.feeder", f"unknown feeder {entry.feeder!r}; {hint}")
        if entry.export_price is not None:
            fee = self.price - self.series(f"{key}.export_price", entry.export_price, "price")
        return Connection(
            0 if entry.feeder is None else 1 + names.index(entry.feeder),
            self._home_limit_kw(f"{key}.import_limit_kw", entry.import_limit_kw),
            self._home_limit_kw(f"{key}.export_limit_kw", entry.export_limit_kw),
            fee,
        )

    def _home_limit_kw(self, key: str, given: Series | None) -> float | Floats:
        if given is None:
            return np.inf
        size_kw = self.series(key, given, "power", lowest=0)
        return given if isinstance(given, float) else size_kw

    def _entry(self, entry: Home | Meters | Chargers) -> Homes:
        if isinstance(entry, Meters):
            return self._metered(entry)
        if isinstance(entry, Chargers):
            ids, sessions = entry.drivers(self, pool := Profiles(self.grid.slots))
            nothing_kw = np.zeros((len(ids), self.grid.slots))
            return self._gather(ids, nothing_kw, nothing_kw, [sessions], pool)
        load_kw = self.series("load_kw", entry.load_kw, "power", side="load")
        generation_kw = self.series(
            "generation_kw", entry.generation_kw, "power", side="generation"
        )
        devices, pool = self._device_rows(entry.devices, homes=1)
        return self._gather([entry.id], load_kw[None], generation_kw[None], devices, pool)

    def _metered(self, meters: Meters) -> Homes:
        loads, load_kw = self._readings("load", meters.load)
        generations, generation_kw = self._readings("generation", meters.generation)
        names = list(loads or generations)
        strangers = [name for name in generations if loads and name not in loads]
        if strangers and meters.load and not (meters.load.only or meters.load.gaps == "drop"):
            cause = f"meter {strangers[0]!r} is not in the file of load; pick meters with `only`"
            raise BadKeyError("generation", cause)

        def by_name(places: dict[str, int], power_kw: Floats) -> Floats:
            if list(places) == names:  # no copy, since readings can be most of a run's memory
                return power_kw
            ordered_kw = np.zeros((len(names), self.grid.slots))
            for row, name in enumerate(names):
                if name in places:
                    ordered_kw[row] = power_kw[places[name]]
            return ordered_kw

        return self._gather(
            [meters.prefix + name for name in names],
            by_name(loads, load_kw),
            by_name(generations, generation_kw),
            *self._device_rows(meters.devices, len(names)),
        )

    def _readings(self, key: Side, source: MeterFile | None) -> tuple[dict[str, int], Floats]:
        """The row of each meter, and their power."""
        if source is None:
            return {}, np.zeros((0, self.grid.slots))
        with under(key):
            names, power_kw = self.files.meters(source, key)
            self._check_range(power_kw, "power")
        return {name: row for row, name in enumerate(names)}, power_kw

    def _device_rows(self, devices: Sequence[Any], homes: int) -> tuple[list[Rows], Profiles]:
        """The same devices for each of some homes."""
        tables, pool = [], Profiles(self.grid.slots)
        for place, device in enumerate(devices):
            with under(f"devices[{place}]"):
                one = device.rows(self, pool)
            rows = np.tile(one, homes)
            rows["home"], rows["device"] = np.repeat(np.arange(homes), len(one)), place
            tables.append(rows)
        return tables, pool

    def _gather(
        self,
        ids: list[str],
        load_kw: Floats,
        generation_kw: Floats,
        devices: list[Rows],
        pool: Profiles | None = None,
    ) -> Homes:
        keys = named_keys(self.file.seed, ids)
        return Homes.gather(ids, keys, load_kw, generation_kw, devices, pool)
