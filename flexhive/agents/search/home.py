"""One home's meter and devices, taken out of their families, and what its plans cost."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexhive.agents.devices.base import Devices
from flexhive.agents.devices.jobs import Jobs
from flexhive.agents.devices.saturating import Saturating
from flexhive.agents.devices.sliders import Sliders
from flexhive.agents.devices.stores import LIMITS, Stores
from flexhive.arrays import Floats, Row


@dataclass(frozen=True)
class Meter:
    """Of one home. Each is a series over the slots."""

    fixed_kw: Floats
    lowest_kw: Floats  # infinite where there is no limit
    highest_kw: Floats
    fee: Floats  # how much less than the price an export earns, of either sign


@dataclass(frozen=True)
class Rates:
    """The cost is price·net + weight·(fee·export + wear + extra_wear·discharge − utility)."""

    price: Floats
    weight: float
    extra_wear: Floats


class Home:
    """Its plans are one table, device × slot, with the families in their order."""

    def __init__(self, families: Sequence[Devices], home: int, meter: Meter) -> None:
        self.meter = meter
        own = [range(*family.owners.searchsorted((home, home + 1))) for family in families]
        self.devices = [(f, row) for f, rows in zip(families, own, strict=True) for row in rows]
        self.held_kw = np.zeros((len(self.devices), len(meter.fixed_kw)))
        self.stores: dict[int, Row] = {}  # by their place in the table
        for place, (family, row) in enumerate(self.devices):
            self.held_kw[place] = family.plan_kw[row]
            if isinstance(family, Stores):
                self.stores[place] = family.limits[row]
            elif isinstance(family, Jobs):
                self.stores[place] = _as_store(family.rows[row], family.energy[row])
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
        for (family, row), plan_kw in zip(self.devices, plans_kw, strict=True):
            if isinstance(family, Stores):
                own -= (family.limits["wear"][row] + rates.extra_wear) @ np.minimum(plan_kw, 0)
            elif isinstance(family, Sliders):
                own -= family.weight[row] @ np.log1p(plan_kw)
            elif isinstance(family, Saturating):
                _, value, saturation = family.terms[row]
                energy = min(plan_kw.sum(), value / saturation)
                own -= energy * (value - saturation * energy / 2)
        return float(rates.price @ net_kw + rates.weight * own)


def _as_store(job: Row, energy: float) -> Row:
    """A job is a lossless store that cannot discharge, and must end full."""
    store = np.zeros(1, LIMITS)[0]
    store["opens"], store["closes"], store["charge_kw"] = job["opens"], job["closes"], job["max_kw"]
    store["final"] = store["ceiling"] = energy
    store["efficiency"] = store["keep"] = 1
    return store
