"""What the observer reads off a batch of homes once the negotiation is over."""

from dataclasses import dataclass

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Floats, Ints
from flexhive.coordinator.fleet import Scalar
from flexhive.results.audit import audit, first_rows, shortfall_kwh
from flexhive.scenario.timegrid import TimeGrid


@dataclass(frozen=True)
class Outcome:
    """A row for each home on a host, and the total once summed."""

    load_kw: Floats
    baseline_kw: Floats
    wear_cost: Scalar
    shortfall_kwh: Scalar


@dataclass(frozen=True)
class Schedules:
    """The powers that are not zero. `home` is a place in the batch."""

    home: Ints
    device: Ints
    slot: Ints
    kw: Floats


@dataclass(frozen=True)
class Accounts:
    ids: list[str]
    columns: dict[str, Floats]  # those of homes.csv
    schedules: Schedules | None
    sample_ids: list[str]  # a few homes that moved load, for the report
    sample_kw: Floats
    sample_baseline_kw: Floats


SAMPLE_HOMES = 6


def inspect(homes: Households, grid: TimeGrid) -> Outcome:
    audit(homes.homes, {family.table: family.plan_kw for family in homes.families}, grid)
    missing_kwh = shortfall_kwh(homes.homes, grid)
    return Outcome(homes.load_kw(), homes.uncoordinated_kw(), homes.wear_cost(), missing_kwh)


def settle(
    homes: Households, grid: TimeGrid, price: Floats, baseline_price: Floats, with_schedules: bool
) -> Accounts:
    load_kw, baseline_kw = homes.load_kw(), homes.uncoordinated_kw()
    columns = {
        "energy_kwh": load_kw.sum(axis=1) * grid.slot_hours,
        "bill": (load_kw * price).sum(axis=1) * grid.slot_hours,
        "baseline_bill": (baseline_kw * baseline_price).sum(axis=1) * grid.slot_hours,
        "shortfall_kwh": shortfall_kwh(homes.homes, grid),
        "wear_cost": homes.wear_cost(),
    }
    ids = homes.homes.ids
    moved = np.flatnonzero(np.abs(load_kw - baseline_kw).max(axis=1) > 1e-3)[:SAMPLE_HOMES]
    schedules = _schedules(homes) if with_schedules else None
    sample_ids = [ids[home] for home in moved]
    return Accounts(ids, columns, schedules, sample_ids, load_kw[moved], baseline_kw[moved])


def _schedules(homes: Households) -> Schedules:
    owners, devices, plans_kw = [], [], []
    for family in homes.families:
        firsts = first_rows(family.rows)
        owners.append(family.rows["home"][firsts])
        devices.append(family.rows["device"][firsts])
        plans_kw.append(np.add.reduceat(family.plan_kw, firsts))
    home, device, plan_kw = map(np.concatenate, (owners, devices, plans_kw))
    order = np.lexsort((device, home))
    row, slot = np.nonzero(plan_kw[order])
    return Schedules(home[order[row]], device[order[row]], slot, plan_kw[order[row], slot])
