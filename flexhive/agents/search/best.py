"""A home's best plans, by the quickest method that is exact for its devices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flexhive.agents.devices.base import Devices
from flexhive.agents.devices.store_cycling import cheapest_behind_meter
from flexhive.agents.devices.store_leak import LEAK
from flexhive.agents.search.formulation import Formulation
from flexhive.agents.search.home import Home, Meter, Rates
from flexhive.arrays import Floats

_HELD_KW = 1e-7
_MOST_CORNERS = 2000.0  # of a store's cost still to come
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
    plans_kw, unproved = _one_by_one(own, rates) or Formulation(own, rates).solve(_COST_GAP)
    gain = own.cost_per_hour(own.held_kw, rates) - own.cost_per_hour(plans_kw, rates)
    slot_hours = families[0].slot_hours if families else 0.0
    return Best(own.by_family(plans_kw), slot_hours * (gain + unproved), slot_hours * gain)


def least_overload(families: Sequence[Devices], home: int, meter: Meter) -> list[Floats]:
    """The plans with the least sum of squared overloads, as in `Best.plans_kw`."""
    own = Home(families, home, meter)
    return own.by_family(Formulation(own, None).solve(_OVERLOAD_GAP)[0])


def _one_by_one(home: Home, rates: Rates) -> tuple[Floats, float] | None:
    """Stores and jobs that share no slot are independent, and each has a dynamic programme."""
    spans = sorted((int(row["opens"]), math.ceil(row["closes"])) for row in home.stores.values())
    if len(spans) < len(home.devices) or any(a[1] > b[0] for a, b in pairwise(spans)):
        return None
    meter, plans_kw = home.meter, np.zeros(home.held_kw.shape)
    series = np.array([meter.fixed_kw, meter.lowest_kw, meter.highest_kw, rates.weight * meter.fee])
    price, leak, unproved = np.array(rates.price, float), np.empty(len(rates.price), LEAK), 0.0
    for place, row in home.stores.items():
        wear = rates.weight * (row["wear"] + rates.extra_wear)
        plans_kw[place], loss = cheapest_behind_meter(row, price, wear, series, leak, _MOST_CORNERS)
        unproved += loss
    return (plans_kw, unproved) if home.overload_kw(plans_kw) <= _HELD_KW else None
