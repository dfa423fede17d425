"""Each device's cheapest plan at its home's own prices, of which the first slot is carried out."""

from collections.abc import Callable

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats, Rows
from flexhive.devices.appliance import INTERRUPTIBLE
from flexhive.devices.appliance.solver.cheapest import plan_cheapest
from flexhive.devices.base import Devices, Tariff
from flexhive.devices.flexible_load.solver import FlexibleLoads
from flexhive.devices.storage.solver import StorageUnits
from flexhive.scenario.homes import Homes
from flexhive.scenario.horizon import Window

CONTROLS = ("appliances", "jobs", "stores")


def schedule(homes: Present, prices_until: Callable[[int], Floats], ahead_slots: int) -> None:
    """Loads plan up to their deadlines, and stores at most so many slots ahead."""
    appliances, jobs, stores = (homes.awake[table] for table in CONTROLS)
    stores_stop = min(homes.slot + ahead_slots, homes.slots)
    deadlines = [each.rows["closes"].max(initial=0) for each in (appliances, jobs)]
    prices = prices_until(int(np.ceil(max(stores_stop, *deadlines))))
    if len(appliances.rows):
        appliances.power_kw[:] = _appliances_kw(homes, prices)
    if len(jobs.rows):
        rows = _from_now(jobs.rows, homes.slot, homes.slots)
        rows["energy_kwh"] = (rows["energy_kwh"] - jobs.done_kwh).clip(0)
        jobs.power_kw[:] = _cheapest_kw(FlexibleLoads, rows, prices, homes)
    if len(stores.rows):
        rows = _from_now(stores.rows, homes.slot, stores_stop)
        rows["initial_kwh"] = stores.done_kwh.clip(0, rows["capacity_kwh"])
        window = Window(homes.slot, homes.slot + 1, stores_stop)
        rows = StorageUnits.fitted(rows, stores.rows, window, homes.slot_hours)
        stores.power_kw[:] = _cheapest_kw(StorageUnits, rows, prices, homes)  # equation 5.14


def _appliances_kw(homes: Present, prices: Floats) -> Floats:
    """Equation 5.13."""
    awake, cycle_kw = homes.awake["appliances"], homes.cycles_left_kw()
    pauses = awake.rows["mode"] == INTERRUPTIBLE
    closes = homes.slots_left(np.count_nonzero(cycle_kw, axis=1))
    plan_kw = np.zeros((len(closes), prices.shape[1]))
    plan_cheapest(cycle_kw, 0 * closes, closes, pauses, prices, awake.rows["home"].copy(), plan_kw)
    return plan_kw[:, 0]


def _from_now(rows: Rows, slot: int, stop: int) -> Rows:
    rows = rows.copy()
    for end in ("opens", "closes"):
        rows[end] = rows[end].clip(slot, stop) - slot
    return rows


def _cheapest_kw(family: type[Devices], rows: Rows, prices: Floats, homes: Present) -> Floats:
    nothing = np.zeros((0, prices.shape[1]))
    bare = Homes([], homes.keys, nothing, nothing, {family.table: rows}, nothing, homes.limits_kw)
    devices = family(bare, homes.slot_hours)
    devices.take_cheapest(Tariff(prices, devices.owners))
    return devices.plan_kw[:, 0]
