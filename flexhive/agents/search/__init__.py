"""The exact search for one home's plans behind its meter, where its problem is not convex."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flexhive.arrays import Floats
from flexhive.devices.base import Devices
from flexhive.devices.formulation import Formulation, Meter, Rates

_HELD_KW = 1e-7
_COST_GAP = 1e-7  # relative, at which a search ends
_OVERLOAD_GAP = 1e-5


@dataclass(frozen=True)
class Best:
    """`regret` and `gain` are money. Both can be negative if the plans held break a limit."""

    plans_kw: list[Floats]  # for each family, this home's rows × slots
    regret: float  # proved: the plans held cost at most this much more than any feasible ones
    gain: float  # how much less `plans_kw` cost than the plans held


def cheapest(
    families: Sequence[Devices],
    home: int,
    meter: Meter,
    price: Floats,
    wear_weight: float = 1.0,
    extra_wear: Floats | None = None,
) -> Best:
    """The cheapest plans within the meter's limits. There must be some."""
    own = Home(families, home, meter)
    rates = Rates(price, wear_weight, np.zeros(len(price)) if extra_wear is None else extra_wear)
    plans_kw, unproved = _one_by_one(own, rates) or own.solve(rates, _COST_GAP)
    gain = own.cost_per_hour(own.held_kw, rates) - own.cost_per_hour(plans_kw, rates)
    slot_hours = families[0].slot_hours if families else 0.0
    return Best(own.by_family(plans_kw), slot_hours * (gain + unproved), slot_hours * gain)


def least_overload(families: Sequence[Devices], home: int, meter: Meter) -> list[Floats]:
    """The plans with the least sum of squared overloads, as in `Best.plans_kw`."""
    own = Home(families, home, meter)
    return own.by_family(own.solve(None, _OVERLOAD_GAP)[0])


class Home:
    """Its plans are one table, device × slot, with the families in their order."""

    def __init__(self, families: Sequence[Devices], home: int, meter: Meter) -> None:
        self.meter = meter
        own = [range(*family.owners.searchsorted((home, home + 1))) for family in families]
        self.devices = [(f, row) for f, rows in zip(families, own, strict=True) for row in rows]
        self.held_kw = np.zeros((len(self.devices), len(meter.fixed_kw)))
        for place, (family, row) in enumerate(self.devices):
            self.held_kw[place] = family.plan_kw[row]
        self._counts = [len(rows) for rows in own]

    def by_family(self, plans_kw: Floats) -> list[Floats]:
        stops = np.cumsum(self._counts, dtype=int)
        return [plans_kw[stop - n : stop] for n, stop in zip(self._counts, stops, strict=True)]

    def overload_kw(self, plans_kw: Floats) -> float:
        net_kw = self.meter.fixed_kw + plans_kw.sum(axis=0)
        return max((net_kw - self.meter.highest_kw).max(), (self.meter.lowest_kw - net_kw).max())

    def cost_per_hour(self, plans_kw: Floats, rates: Rates) -> float:
        """Summed over the slots."""
        net_kw = self.meter.fixed_kw + plans_kw.sum(axis=0)
        own = -self.meter.fee @ np.minimum(net_kw, 0)
        if charges := self.meter.charges:
            own += charges.total(net_kw[None], self.meter.slot_hours)[0] / self.meter.slot_hours
        for (family, row), plan_kw in zip(self.devices, plans_kw, strict=True):
            own -= family.worth_per_hour(row, plan_kw, rates.extra_wear)
        return float(rates.price @ net_kw + rates.weight * own)

    def solve(self, rates: Rates | None, gap: float) -> tuple[Floats, float]:
        """By branch and bound: the plans, and by how much they may miss the optimum."""
        from flexhive.agents.search.branching import minimise

        stated = Formulation(len(self.devices), self.meter, rates)
        for place, (family, row) in enumerate(self.devices):
            family.formulate(row, place, stated)
        if not stated.cells:
            return np.zeros(stated.shape), 0.0
        for slot in range(stated.shape[1]):
            stated.join_at_meter(slot)
        stated.add_charges()
        values, unproved = minimise(stated.programme, gap)
        return stated.plans_kw(values), unproved


def _one_by_one(home: Home, rates: Rates) -> tuple[Floats, float] | None:
    """Devices that share no slot are independent, and some have a dynamic programme."""
    if (charges := home.meter.charges) and (len(charges.spans()) or charges.upper_fee.any()):
        return None
    rows = [family.rows[row] for family, row in home.devices if family.plans_alone]
    spans = sorted((int(row["opens"]), math.ceil(row["closes"])) for row in rows)
    if len(spans) < len(home.devices) or any(a[1] > b[0] for a, b in pairwise(spans)):
        return None
    plans_kw, unproved = np.zeros(home.held_kw.shape), 0.0
    for place, (family, row) in enumerate(home.devices):
        plans_kw[place], loss = family.cheapest_alone(row, home.meter, rates)
        unproved += loss
    return (plans_kw, unproved) if home.overload_kw(plans_kw) <= _HELD_KW else None
