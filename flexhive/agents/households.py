"""A batch of homes as agents: what each can do with its devices, and what it knows of itself."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from flexhive.agents.devices.base import Devices, Tariff
from flexhive.agents.devices.jobs import Jobs
from flexhive.agents.devices.stores import Stores
from flexhive.arrays import Flags, Floats, Ints
from flexhive.compiled import kernel
from flexhive.errors import FlexhiveError
from flexhive.scenario.homes import Homes, make_rows

FAMILIES: tuple[type[Devices], ...] = (Jobs, Stores)


class Households:
    """Every result has a row for each home, and no home's row depends on another home."""

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        self.homes = homes
        slots = homes.load_kw.shape[1]
        self.families = [kind(homes.tables[kind.table], slots, slot_hours) for kind in FAMILIES]
        self._owners = [family.rows["home"].copy() for family in self.families]

    def __len__(self) -> int:
        return len(self.homes)

    def state(self) -> list[Floats]:
        """The arrays that rounds change, themselves and not copies."""
        return [array for each in self.families for array in (each.plan_kw, each.value_per_kwh)]

    def load_kw(self) -> Floats:
        """The net load under the plans that the homes hold."""
        return self._net_kw(family.plan_kw for family in self.families)

    def uncoordinated_kw(self) -> Floats:
        return self._net_kw(family.uncoordinated_kw() for family in self.families)

    def range_kw(self) -> Floats:
        """The summed range of power of the devices that are present, in each slot."""
        ranges_kw = ((f.presence() > 0) * f.range_kw()[:, None] for f in self.families)
        return self._add_slots(np.zeros(self.homes.load_kw.shape), ranges_kw)

    def wear_cost(self) -> Floats:
        return self._add_up(family.wear_cost() for family in self.families)

    def step(self, price: Floats, penalty: float) -> None:
        """Each device moves against a price, the less the higher the penalty."""
        for family in self.families:
            family.step(self._checked(price), penalty)

    def regret(self, price: Floats, restart: Flags | None = None) -> Floats:
        """What each home would save at a price if it took its cheapest plan.

        In the homes marked `restart`, devices that steps may have left stuck take that plan first.
        """
        tariff, marked = (
            Tariff.of(self._checked(price)),
            np.zeros(len(self), bool) if restart is None else restart,
        )
        pairs = zip(self.families, self._owners, strict=True)
        return self._add_up(family.regret(tariff, marked[owners]) for family, owners in pairs)

    def take_cheapest(self, price: Floats) -> None:
        for family in self.families:
            family.take_cheapest(Tariff.of(self._checked(price)))

    def _checked(self, price: Floats) -> Floats:
        """Compiled loops check no index, so nothing of the wrong length may reach them."""
        if price.shape != self.homes.load_kw.shape[1:] or not np.isfinite(price).all():
            raise FlexhiveError("homes were sent a price that is not a finite number for each slot")
        return np.array(price)

    def _net_kw(self, plans_kw: Iterable[Floats]) -> Floats:
        return self._add_slots(self.homes.load_kw - self.homes.generation_kw, plans_kw)

    def _add_slots(self, totals: Floats, by_family: Iterable[Floats]) -> Floats:
        for owners, values in zip(self._owners, by_family, strict=True):
            _add_to_owners(totals, owners, values)
        return totals

    def _add_up(self, by_family: Iterable[Floats]) -> Floats:
        totals = np.zeros(len(self))
        for owners, values in zip(self._owners, by_family, strict=True):
            totals += np.bincount(owners, values, len(self))
        return totals


@kernel
def _add_to_owners(totals: Floats, owners: Ints, values: Floats) -> None:
    for row in range(len(owners)):
        owner = np.uint64(owners[row])
        for slot in range(values.shape[1]):
            totals[owner, slot] += values[row, slot]


@cache
def load_solvers() -> None:
    """Compile every kernel, or load it from the cache, so that no round pays for that."""
    full = {"capacity_kwh": 1, "initial_kwh": 1, "charge_kw": 1, "discharge_kw": 1}
    devices = [make_rows("jobs", 1), make_rows("stores", 1, closes=2, efficiency=0.5, **full)]
    nothing_kw = np.zeros((1, 2))
    homes = Homes.gather([""], np.zeros(1, np.uint64), nothing_kw, nothing_kw, devices)
    households = Households(homes, slot_hours=1.0)
    households.step(-np.ones(2), penalty=1.0)
    households.regret(-np.ones(2))
    households.wear_cost()
    households.load_kw()
