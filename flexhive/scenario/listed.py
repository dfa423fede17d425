"""Builds the homes that a scenario lists, by hand or in files, and their terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexhive.arrays import Floats, Rows
from flexhive.devices.flexible_load.chargers import Chargers
from flexhive.errors import suggest
from flexhive.fields import BadKeyError, under
from flexhive.readers.roles import Side
from flexhive.readers.schema import MeterFile
from flexhive.scenario.billing import Billing, Blocks
from flexhive.scenario.charges import Charges
from flexhive.scenario.connection import Connected, Connection
from flexhive.scenario.demand_charge import billing_periods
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

    @cached_property
    def _tariff_price(self) -> Floats | None:
        """That of `blocks`, where it is not the cost's."""
        if not self.file.billing or self.file.billing.price is None:
            return None
        price = self.series("billing.price", self.file.billing.price, "price")
        return price if self.file.cost.base_price or (price != self.price).any() else None

    @cached_property
    def _shared_charges(self) -> Charges:
        """Of a home with no price on its peak."""
        file, free = self.file, Charges.free(1, self.grid.slots)
        periods = billing_periods(self.grid, file.cost.billing_day, file.rolling is not None)
        if not (file.billing and file.billing.planned):
            return replace(free, periods=periods)
        if file.cost.base_price:
            raise BadKeyError("billing.planned", "cannot go with cost.base_price; give cost.price")
        if self._tariff_price is not None:
            raise BadKeyError(
                "billing.price",
                "differs from cost.price, so with `planned` plans would follow neither the cost "
                "nor the bills; give the tariff as cost.price, and leave this key out",
            )
        blocks = Blocks.of(self.billing(), self.price)
        upper_fee = blocks.upper_price - blocks.price
        if (upper_fee < 0).any():
            label = self.grid.label(int(np.argmax(upper_fee < 0)))
            raise BadKeyError("billing.upper_price", f"is below the price at {label}")
        return replace(free, periods=periods, block_kw=blocks.block_kw, upper_fee=upper_fee)

    def _charges(self, entry: Connected) -> Charges | None:
        if not (entry.peak_price_per_kw or (self.file.billing and self.file.billing.planned)):
            return None
        price_per_kw, prior_kw = np.array(
            [[entry.peak_price_per_kw or 0.0], [entry.prior_peak_kw or 0.0]]
        )
        return replace(self._shared_charges, peak_price_per_kw=price_per_kw, prior_peak_kw=prior_kw)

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
        names, fee, tariff_fee = [feeder.name for feeder in self.file.feeders], None, None
        if entry.feeder is not None and entry.feeder not in names:
            hint = suggest(entry.feeder, names) if names else "add it under [[feeders]]"
            raise BadKeyError(f"{key}.feeder", f"unknown feeder {entry.feeder!r}; {hint}")
        if entry.export_price is not None:
            export_price = self.series(f"{key}.export_price", entry.export_price, "price")
            fee = self.price - export_price
            tariff_fee = None if self._tariff_price is None else self._tariff_price - export_price
        return Connection(
            0 if entry.feeder is None else 1 + names.index(entry.feeder),
            self._home_limit_kw(f"{key}.import_limit_kw", entry.import_limit_kw),
            self._home_limit_kw(f"{key}.export_limit_kw", entry.export_limit_kw),
            fee,
            self._charges(entry),
            tariff_fee,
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
