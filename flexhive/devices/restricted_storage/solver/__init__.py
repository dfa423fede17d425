"""Storage with further rules. Its plans always keep to a least power, except inside `relaxed`.

A step keeps the slots in which such a plan is on, which leaves a convex problem. Regret is against
plans at any power, so that a bound holds for all on/off plans.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace

import numpy as np

from flexhive.arrays import Flags, Floats, Rows
from flexhive.devices.base import Devices, Tariff
from flexhive.devices.formulation import Formulation
from flexhive.devices.kernels import share
from flexhive.devices.leaking_store import new_store
from flexhive.devices.restricted_storage.solver.following import (
    baseline_cells,
    carry_out,
    complete_plans,
)
from flexhive.devices.restricted_storage.solver.rounding import round_plans
from flexhive.devices.restricted_storage.solver.slots import (
    Compiled,
    Site,
    against_cheapest,
    tabulate,
)
from flexhive.devices.statement import Powers, Statement, levels
from flexhive.devices.storage.solver import LIMITS, StorageUnits, formulate_levels, limits_of
from flexhive.devices.storage.solver.step import SLOT
from flexhive.scenario import draws
from flexhive.scenario.homes import Homes
from flexhive.scenario.horizon import Window
from flexhive.scenario.schedule import Cells, Schedule, net_kw

# It charges at no more than `taper_top_kw` − `taper_slope` · (the level after the slot).
_NUMBERS = [(name, "<f8") for name in ("least_kw", "finishes_from", "taper_top_kw", "taper_slope")]
_PLACES = [(name, "<i8") for name in ("home", "open_share", "solar_only", "load_only")]
_LIMITS = np.dtype(_NUMBERS + _PLACES + LIMITS.descr)  # Numba would take `LIMITS` + more for it
_HELD_KW = 1e-6
_STAYS = "said_opens", "said_closes", "real_opens", "real_closes"


class RestrictedStorage(StorageUnits):
    table = "restricted_stores"
    is_rare, plans_alone, follows_others = True, False, 1

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        Devices.__init__(self, homes, slot_hours)
        self.limits, self._site = _limits(self.rows, slot_hours), _site(homes, self.rows)
        self._homes, self._free = homes, None
        stays = draws.subkeys(homes.keys[self.owners], self.rows["device"])
        self.keys = draws.subkeys(stays, self.rows["opens"].astype(np.int64))

    _free: Flags | None

    @classmethod
    def samples(cls) -> list[Rows]:
        return []

    @classmethod
    def limited(cls, homes: Homes) -> Homes:
        """A home whose battery may not export feeds in no more than its generation has to spare.

        A load with several windows owes all that those beyond these slots have no room for.
        """
        if (rows := homes.tables[cls.table])["has_windows"].any():
            rows = rows.copy()
            owed_kwh = rows["capacity_kwh"] - homes.profiles[rows["later_kwh"], -1]
            rows["final_kwh"] = np.maximum(rows["final_kwh"], owed_kwh * rows["has_windows"])
            homes = replace(homes, tables=homes.tables | {cls.table: rows})
        if not len(own := rows["home"][rows["no_export"] > 0]):
            return homes
        limits_kw = np.tile(homes.limits_kw, 2 * homes.load_kw.shape[1] // homes.limits_kw.shape[1])
        spare_kw = (homes.generation_kw[own] - homes.load_kw[own]).clip(0)
        limits_kw[own, 0::2] = np.maximum(limits_kw[own, 0::2], -spare_kw)
        return replace(homes, limits_kw=limits_kw)

    @classmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        if not len(rows := homes.tables[cls.table]):
            return Cells.of(np.zeros((0, 0)))
        rows = rows if rows["is_expected"].any() else _as_real(rows, homes.load_kw.shape[1])
        return Cells(*baseline_cells(_limits(rows, slot_hours), _site(homes, rows)))

    def complete(self, first: int) -> None:
        complete_plans(self.limits, self._site, first, self.plan_kw)
        if self.limits["finishes_from"].any():
            with self.relaxed(self.on_off_kw() > 0):
                pass

    def on_off_kw(self) -> Floats:
        return self.limits["least_kw"]

    def committed_range_kw(self) -> Floats:
        return (self.plan_kw != 0) * self.range_kw()[:, None]

    @contextmanager
    def relaxed(
        self, free: Flags, room_kw: Callable[[Devices], Floats] | None = None
    ) -> Iterator[None]:
        """Inside, the free ones may run at any power. Afterwards their plans are rounded."""
        self._free, held_kw = free, self.plan_kw.copy()
        try:
            yield
        finally:
            self._free = None
        if (chosen := free & (self.on_off_kw() > 0)).any():
            room = np.array([-np.inf, np.inf, 0, 0])[:, None, None] + 0 * held_kw
            given = room_kw(self) if room_kw else room
            room[: len(given)] = given
            drawn = draws.uniform(self.keys, "round"), room
            round_plans(self.limits, self._site, chosen, *drawn, held_kw, self.plan_kw)

    def unrounded(
        self, room_kw: Callable[[Devices], Floats] | None
    ) -> AbstractContextManager[None]:
        return self.relaxed(np.ones(len(self.rows), bool), room_kw)

    @contextmanager
    def making_room(self) -> Iterator[None]:
        """A battery that may not export must not do so to make room for its home's generation.

        So where that passes an export limit, it now supplies no more than the fixed load.
        """
        homes, limits = self._homes, self.limits
        spills = (homes.lowest_kw - homes.load_kw + homes.generation_kw).max(axis=1) > _HELD_KW
        limits["load_only"] = self.rows["no_export"] * spills[self.owners]
        if limits["load_only"].any():
            trimmed_kw = self.plan_kw.copy()
            complete_plans(limits, self._site, 0, trimmed_kw)
            np.copyto(self.plan_kw, trimmed_kw, where=limits["load_only"][:, None] > 0)
        yield
        limits["load_only"] = 0

    def needs_search(self) -> Flags:
        """At a negative price it would pay these to charge and discharge at once."""
        limits = self.limits
        return (limits["efficiency"] < 1) & (limits["discharge_kw"] > 0) & (limits["least_kw"] == 0)

    def is_convex(self, tariff: Tariff) -> Flags:
        """A least power aside, which `relaxed` sees to."""
        return super().is_convex(tariff) | (self.on_off_kw() > 0)

    def compiled(self, from_kw: Floats) -> Compiled:  # type: ignore[override]
        ways = np.zeros(self.plan_kw.shape, np.int8), np.zeros(len(self.rows), bool)
        return Compiled(self._plans(from_kw), self.limits, *ways, self._is_loose(), self._site)

    def bounds_kw(self) -> tuple[Floats, Floats]:
        most_in_kw, most_out_kw, *_ = self._table(np.ones(len(self.rows), bool))
        return -most_out_kw, most_in_kw

    def present(self) -> Flags:
        return super().present() & (self._site.open_share[self.rows["open_share"]] > 0)

    def statement(self, lean_kw: Floats) -> Statement:
        import cvxpy as cp

        in_kw, out_kw, _, _, keep, floor = self._table(np.ones(len(self.rows), bool))
        charge, discharge = Powers(in_kw * (lean_kw >= 0)), Powers(out_kw * (lean_kw <= 0))
        limits, constraints = self.limits, []
        if len(cells := np.flatnonzero(keep)):
            rows, in_kw = limits[units := cells // keep.shape[1]], charge.at(cells)
            change = cp.multiply(rows["efficiency"], in_kw)
            change -= cp.multiply(1 / rows["efficiency"], discharge.at(cells))
            bounds = floor.flat[cells], rows["ceiling"]
            level, rule = levels(units, keep.flat[cells], rows["initial"], change, *bounds)
            tapered_kw = rows["taper_top_kw"] - cp.multiply(rows["taper_slope"], level)
            spare_kw = cp.multiply(self.presence().flat[cells], tapered_kw) - in_kw
            tapers = np.flatnonzero(rows["taper_slope"])
            constraints = [rule, spare_kw[tapers] >= 0] if len(tapers) else [rule]
        wear_per_hour = limits["wear"] @ discharge.by_device()
        return Statement(charge, discharge, limits["efficiency"], wear_per_hour, constraints)

    def formulate(self, row: int, place: int, into: Formulation) -> None:
        unit, programme = self.limits[row], into.programme
        is_loose = np.array([self._free is None or self._is_loose()[row]])
        table = self._table(is_loose, slice(row, row + 1))[:, 0].T.tolist()
        slots = [
            (t, i, o, keep, floor) for t, (i, o, _, _, keep, floor) in enumerate(table) if keep
        ]
        finished: dict[int, float] = {}
        for (slot, *_), (charge, discharge, level) in zip(
            slots, formulate_levels(unit, slots, place, into), strict=True
        ):
            part = share(unit["opens"], unit["closes"], slot)
            programme.lows[charge], programme.lows[discharge] = table[slot][2:4]
            if slope := part * unit["taper_slope"]:
                programme.at_most({charge: 1, level: slope}, part * unit["taper_top_kw"])
            if unit["least_kw"] and self._free is None:
                giving = share(unit["discharge_opens"], unit["discharge_closes"], slot)
                ways = {charge: unit["least_kw"] * part, discharge: unit["least_kw"] * giving}
                _on_or_off(into, ways, finished, slot >= unit["finishes_from"])

    @classmethod
    def remaining(cls, rows: Rows, done_kwh: Floats, window: Window, slot_hours: float) -> Rows:
        """A car is taken at its word until it does otherwise. If it overstays, it catches up."""
        rows, now = rows.copy(), window.first
        has_come, has_left = rows["real_opens"] <= now, rows["real_closes"] <= now
        overstays = has_come & (rows["said_closes"] <= now)
        rows["opens"] = np.where(has_come, rows["real_opens"], rows["said_opens"].clip(now))
        rows["closes"] = np.where(overstays, window.kept, rows["said_closes"])
        is_over = has_left | (rows["closes"] <= rows["opens"])
        rows["opens"][is_over], rows["closes"][is_over] = now - 1, now
        rows["discharge_kw"][overstays] = 0
        wanted_kwh = np.maximum(rows["final_kwh"], rows["initial_kwh"] + done_kwh)
        rows["capacity_kwh"][overstays] = np.minimum(rows["capacity_kwh"], wanted_kwh)[overstays]
        # The next window could not tell that a car had finished, so it does not before then.
        rows["finishes_from"] = (window.kept - now) * (rows["closes"] > window.kept)
        needed_kwh = _needed_kwh(rows, window.stop, slot_hours)
        rows = super().remaining(rows, done_kwh, window, slot_hours)
        rows["final_kwh"] = np.maximum(rows["final_kwh"], needed_kwh)
        for name in _STAYS:
            rows[name] -= now
        rows["is_expected"] = 1
        return rows

    def carried_out_kw(self, real: Homes, others: Schedule) -> Floats:
        """As far as the real stay, load and generation allow."""
        slots, rows, homes = real.load_kw.shape[1], self.rows, self._homes
        fixed_kw = real.load_kw - real.generation_kw
        expected_kw = homes.load_kw[:, :slots] - homes.generation_kw[:, :slots]
        surprised = (fixed_kw != expected_kw).any(axis=1)[self.owners] & (rows["solar_only"] > 0)
        for end in ("opens", "closes"):
            surprised |= rows[f"real_{end}"] != rows[f"said_{end}"]
        own = _as_real(rows, slots)
        limits, site = _limits(own, self.slot_hours), _site(real, own)
        most_out_kw, plan_kw = np.full((len(rows), slots), np.inf), self.plan_kw.copy()
        self._levels = carry_out(limits, site, surprised, most_out_kw, plan_kw)
        if (barred := rows["no_export"] > 0).any():  # then to what the home's other devices use
            used_kw = net_kw(real, others) - fixed_kw.clip(max=0)
            np.add.at(used_kw, self.owners[~barred], plan_kw[~barred, :slots])
            most_out_kw[barred] = used_kw[self.owners[barred]].clip(0)
            exports = (-plan_kw[:, :slots] > most_out_kw + _HELD_KW).any(axis=1)
            self._levels = carry_out(limits, site, exports, most_out_kw, plan_kw)
        return plan_kw[:, :slots]

    def real_progress_kwh(self, real: Homes) -> Floats:
        """Of what was last carried out."""
        return (self._levels - self.limits["initial"]) * self.slot_hours

    def _is_loose(self) -> Flags:
        return (self.on_off_kw() == 0) | (False if self._free is None else self._free)

    def _against_cheapest(self, tariff: Tariff, reluctance: Floats | None) -> Floats:
        switch, slots = reluctance is None, self.plan_kw.shape[1]
        is_loose = self._is_loose() | (self._free is None and not switch)
        extra_wear = np.zeros(slots) if tariff.extra_wear is None else tariff.extra_wear
        terms = tariff.prices, tariff.facing, (float(tariff.wear_weight), extra_wear)
        return against_cheapest(self.limits, self._site, is_loose, *terms, switch, self.plan_kw)

    def _table(self, is_loose: Flags, own: slice = slice(None)) -> Floats:
        table = np.zeros((6, *self.plan_kw[own].shape))
        if table.size:
            tabulate(self.limits[own], self._site, is_loose, self.plan_kw[own], table)
        return table


def _on_or_off(
    into: Formulation, ways: dict[int, float], finished: dict[int, float], may_finish: bool
) -> None:
    """One slot, given each direction's least power. `finished` has the earlier slots' binaries."""
    programme = into.programme
    finishes, *switches = (programme.variable(0, high) for high in (float(may_finish), 1, 1))
    programme.binaries += [finishes, *switches]
    for (power, least_kw), on in zip(ways.items(), switches, strict=True):
        programme.at_most({power: 1, on: -programme.highs[power]}, 0)
        programme.rule(0, {power: 1, on: -least_kw, finishes: least_kw}, math.inf)
    programme.at_most(finished | dict.fromkeys(switches, 1.0), 1)
    finished[finishes] = 1.0


def _needed_kwh(rows: Rows, stop: int, slot_hours: float) -> Floats:
    """What each unit with a taper must hold before a slot, to meet its request after that."""
    needed_kwh = np.zeros(len(rows))
    own = rows[goes_on := (rows["taper_per_hour"] > 0) & (rows["closes"] > stop)]
    level_kwh = np.minimum(own["final_kwh"], own["capacity_kwh"])
    for slot in range(math.ceil(own["closes"].max(initial=0)) - 1, stop - 1, -1):
        hours = slot_hours * (own["closes"] - slot).clip(0, 1)
        fall_kw = own["taper_per_hour"] * (level_kwh - own["taper_from_kwh"]).clip(0)
        level_kwh = level_kwh - hours * own["efficiency"] * (own["charge_kw"] - fall_kw)
        level_kwh /= (1 - own["self_discharge_per_hour"]) ** hours
        if not (level_kwh := level_kwh.clip(0, own["capacity_kwh"])).any():
            break
    needed_kwh[goes_on] = level_kwh
    return needed_kwh


def _as_real(rows: Rows, slots: int) -> Rows:
    rows = rows.copy()
    for end in ("opens", "closes"):
        rows[end] = rows[f"real_{end}"].clip(0, slots)
    return rows


def _site(homes: Homes, rows: Rows) -> Site:
    slots, surplus_kw = homes.load_kw.shape[1], np.zeros((0, 0))
    if (rows["solar_only"] + rows["no_export"]).any():
        surplus_kw = np.ascontiguousarray(homes.generation_kw - homes.load_kw)
    shares = np.ascontiguousarray(homes.profiles)
    return Site(shares, surplus_kw, np.zeros(slots, SLOT), new_store(slots))


def _limits(rows: Rows, slot_hours: float) -> Rows:
    limits, plain = np.zeros(len(rows), _LIMITS), limits_of(rows, slot_hours, from_empty=True)
    for name in _LIMITS.names or ():
        if name in (LIMITS.names or ()):
            limits[name] = plain[name]
        elif name in (rows.dtype.names or ()):
            limits[name] = rows[name]
    limits["floor"] = np.minimum(limits["floor"], limits["initial"])
    limits["discharge_kw"] *= rows["discharge_kw"] >= rows["least_kw"]
    limits["taper_top_kw"] = rows["charge_kw"] + rows["taper_per_hour"] * rows["taper_from_kwh"]
    limits["taper_slope"] = rows["taper_per_hour"] * slot_hours
    return limits
