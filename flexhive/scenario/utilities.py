"""Consumption that is worth something, and so goes up and down with the price."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from flexhive.arrays import Floats, Ints, Rows
from flexhive.fields import Amount, BadKeyError, Coefficient, Table
from flexhive.scenario.homes import Profiles, make_rows
from flexhive.scenario.series import Series
from flexhive.timegrid import TimeGrid

Saturation = Annotated[float, Field(gt=0, le=1e9)]


class Bounded(Table):
    min_kw: Series = 0.0
    """The least power in each slot."""
    max_kw: Series
    """The highest power in each slot."""


class Elastic(Bounded):
    """Consumption whose utility is `weight · ln(1 + kW)` for each hour."""

    kind: Literal["elastic"]
    weight: Series
    """What the first kWh in each slot is worth."""

    def rows(self, grid: TimeGrid, profiles: dict[str, Ints]) -> Rows:
        return make_rows("elastics", 1, closes=grid.slots, **profiles)


class Saturating(Bounded):
    """Consumption whose utility is `value_per_kwh · E − saturation/2 · E²`, and no less beyond its
    peak, for the energy E over the whole horizon."""

    kind: Literal["saturating"]
    value_per_kwh: Coefficient
    """What the first kWh is worth."""
    saturation: Saturation
    """How much less each further kWh is worth."""
    min_kwh: Amount = 0
    """The least energy."""

    def rows(self, grid: TimeGrid, profiles: dict[str, Ints]) -> Rows:
        numbers = self.model_dump(include={"value_per_kwh", "saturation", "min_kwh"})
        return make_rows("saturating", 1, closes=grid.slots, **numbers, **profiles)


def add_profiles(pool: Profiles, series: dict[str, Floats], grid: TimeGrid) -> dict[str, Ints]:
    """Put a device's series in the pool, and return their places."""
    for _, slot in np.argwhere(np.atleast_2d(series["min_kw"] > series["max_kw"])):
        raise BadKeyError("min_kw", f"is above max_kw at {grid.label(slot)}")
    return {key: pool.add(values) for key, values in series.items()}
