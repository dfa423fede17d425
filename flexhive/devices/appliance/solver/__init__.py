"""On/off appliances: in each slot one is off, or runs its next cycle."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

import numpy as np

from flexhive.arrays import Flags, Floats, Rows
from flexhive.devices.appliance import INTERRUPTIBLE, cycle_kw, request_keys
from flexhive.devices.appliance.solver.cheapest import plan_cheapest
from flexhive.devices.appliance.solver.mixing import Mixtures
from flexhive.devices.appliance.solver.switching import switch_runs
from flexhive.devices.base import Devices, Tariff
from flexhive.devices.formulation import Formulation, Sum
from flexhive.scenario import draws
from flexhive.scenario.homes import Homes
from flexhive.scenario.schedule import Cells, Schedule

_KEPT_DESIGNS = 1024  # of appliances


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
    def relaxed(self, free: Flags, room_kw: object = None) -> Iterator[None]:
        """Inside, the free ones may mix their runs. Afterwards each holds one drawn by its step."""
        self._free, self._drawn_kw = free, self.plan_kw.copy()
        try:
            yield
        finally:
            self.plan_kw[:] = self._drawn_kw
            self._free, self._drawn_kw = None, self.plan_kw

    def range_kw(self) -> Floats:
        room = self.rows["closes"] - self.rows["opens"] > (self.cycle_kw > 0).sum(axis=1)
        return self.cycle_kw.max(axis=1, initial=0) * room

    def on_off_kw(self) -> Floats:
        return self.range_kw()

    def committed_range_kw(self) -> Floats:
        """Device × slot: what is left of its range once it is no longer free."""
        return np.zeros(self.plan_kw.shape)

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

    def formulate(self, row: int, place: int, into: Formulation) -> None:
        if self._free is not None and not self._free[row]:  # it is committed
            for slot, kw in enumerate(self.plan_kw[row].tolist()):
                into.power(place, slot, kw, kw)
            return
        cycle_kw, opens, closes, pauses = (column[row] for column in self.runs)
        programme, cycles_kw = into.programme, tuple(cycle_kw[cycle_kw > 0].tolist())
        if len(cycles_kw) in (0, closes - opens):
            for slot, kw in enumerate(cycles_kw, opens):
                into.power(place, slot, kw, kw)
            return
        count, loads_kw, rules = _runs(cycles_kw, int(closes - opens), bool(pauses))
        own = [programme.variable(0, 1) for _ in range(count)]
        programme.binaries += own
        for slot, load_kw in enumerate(loads_kw, opens):
            into.draw(
                place, slot, {own[k]: kw for k, kw in load_kw.items()}, 0, max(load_kw.values())
            )
        for low, terms, high in rules:
            programme.rule(low, {own[k]: factor for k, factor in terms.items()}, high)

    def repair(self, price: Floats, meters: Floats, load_kw: Floats, movable: Flags) -> None:
        """To the cheapest runs that fit, if any do."""
        (homes, slots), runs = load_kw.shape, (*self.runs, movable)
        faced = np.array([price, 0 * price]), meters, np.zeros((0, 2, slots))
        manner, moving = (0.0, False, True, True), np.ones(homes, bool)
        changed = np.zeros(slots), self.plan_kw, np.zeros(homes, bool)
        switch_runs(runs, self.firsts, *faced, manner, moving, load_kw, *changed)


def _as_they_wake(rows: Rows, power_kw: Floats) -> Cells:
    cells = Cells.of(power_kw)
    return Cells(cells.row, cells.slot + rows["opens"].astype(np.int64)[cells.row], cells.kw)


@lru_cache(_KEPT_DESIGNS)
def _runs(
    cycles_kw: tuple[float, ...], window: int, pauses: bool
) -> tuple[int, list[Sum], list[tuple[float, Sum, float]]]:
    """How many binaries an appliance has, its load in each slot of its window, and its rules."""
    from flexhive.devices.appliance.solver.runs import Choices

    choices = Choices.of(np.array(cycles_kw), window, pauses)
    loads_kw, rules = (
        [{k: factor for k, factor in enumerate(row) if factor} for row in matrix.toarray().tolist()]
        for matrix in (choices.load_kw, choices.rules)
    )
    bounded = zip(choices.lowest.tolist(), rules, choices.highest.tolist(), strict=True)
    return choices.load_kw.shape[1], loads_kw, list(bounded)
