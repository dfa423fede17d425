"""On/off appliances: in each slot one is off, or runs its next cycle."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from flexhive.agents.devices.base import Devices, Tariff
from flexhive.agents.onoff.cheapest import plan_cheapest
from flexhive.agents.onoff.mixing import Mixtures
from flexhive.arrays import Flags, Floats, Rows
from flexhive.scenario import draws
from flexhive.scenario.homes import Homes
from flexhive.scenario.requests import INTERRUPTIBLE, cycle_kw, request_keys
from flexhive.scenario.schedule import Cells, Schedule


def served_kw(rows: Rows, profiles: Floats) -> Floats:
    """Row × cycle, with no power in those that its window has no room for."""
    power_kw = cycle_kw(rows, profiles)
    return power_kw * (np.arange(power_kw.shape[1]) < (rows["closes"] - rows["opens"])[:, None])


class Appliances(Devices):
    """Their plans are on/off, and steps leave them alone, except inside `relaxed`."""

    table = "appliances"

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        super().__init__(homes, slot_hours)
        self.cycle_kw = served_kw(self.rows, homes.profiles)
        opens, closes = (self.rows[end].astype(np.int64) for end in ("opens", "closes"))
        self.runs = self.cycle_kw, opens, closes, self.rows["mode"] == INTERRUPTIBLE
        self.keys = request_keys(self.rows, homes.keys)
        self._free: Flags | None = None
        self._drawn_kw = self.plan_kw

    @classmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        rows = homes.tables[cls.table]
        return _as_they_wake(rows, served_kw(rows, homes.profiles))

    def complete(self, first: int) -> None:
        cells = _as_they_wake(self.rows, self.cycle_kw)  # there is no rolling horizon to go on with
        self.plan_kw[cells.row, cells.slot] = cells.kw

    def state(self) -> list[Floats]:
        return [self.plan_kw]

    @contextmanager
    def relaxed(self, free: Flags) -> Iterator[None]:
        """Inside, the free ones may mix their runs. Afterwards each holds one drawn by its step."""
        self._free, self._drawn_kw = free, self.plan_kw.copy()
        try:
            yield
        finally:
            self.plan_kw[:] = self._drawn_kw
            self._free, self._drawn_kw = None, self.plan_kw

    def is_committed(self, row: int) -> bool:
        return self._free is not None and not self._free[row]

    def range_kw(self) -> Floats:
        room = self.rows["closes"] - self.rows["opens"] > (self.cycle_kw > 0).sum(axis=1)
        return self.cycle_kw.max(axis=1, initial=0) * room

    def bounds_kw(self) -> tuple[Floats, Floats]:
        most_kw = self.cycle_kw.max(axis=1, initial=0)
        return np.zeros(self.plan_kw.shape), self.present() * most_kw[:, None]

    def compiled(self, from_kw: Floats) -> Mixtures | None:
        if self._free is None:
            return None
        plans = self._plans(from_kw)._replace(range_kw=self.range_kw() * self._free)
        return Mixtures(plans, *self.runs, draws.uniform(self.keys, "run"), self._drawn_kw)

    def is_convex(self, tariff: Tariff) -> Flags:
        return (self.range_kw() == 0) | (self._free is not None)

    def regret(self, tariff: Tariff, reluctance: Floats) -> Floats:
        if self._free is not None:
            tariff = replace(tariff, facing=np.where(self._free, tariff.facing, -1))
        best_kw = self.plan_kw.copy()
        plan_cheapest(*self.runs, tariff.prices, tariff.facing, best_kw)
        return self.regret_against(best_kw, tariff)

    def take_cheapest(self, tariff: Tariff) -> None:
        plan_cheapest(*self.runs, tariff.prices, tariff.facing, self.plan_kw)


def _as_they_wake(rows: Rows, power_kw: Floats) -> Cells:
    cells = Cells.of(power_kw)
    return Cells(cells.row, cells.slot + rows["opens"].astype(np.int64)[cells.row], cells.kw)
