"""A plant of combined heat and power: its generators, what it must serve, and what it does."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexhive.arrays import Floats
from flexhive.fields import Amount, BadKeyError, Coefficient, Grows, Size, Table

Strategy = Literal["robust", "fixed-choice", "deterministic"]


class Generators(Table):
    """Generators of one kind, which give heat with their power."""

    count: Annotated[int, Field(ge=0, le=10_000)] = 1
    """How many there are."""
    max_kw: Annotated[Size, Grows()]
    """The highest electric power of each."""
    min_kw: Annotated[Amount, Grows()] = 0
    """The lowest at which one can run."""
    heat_ratio: Annotated[float, Field(ge=0, le=100)] = 0
    """The kWh of heat that come with each kWh of electricity."""
    cost_per_kwh: Coefficient
    """The cost of each kWh of electricity."""
    cost_per_hour: Annotated[Coefficient, Grows()] = 0
    """The standing cost of each one that is on."""
    cost_per_start: Annotated[Coefficient, Grows()] = 0
    """The cost of switching one on."""
    initially_on: Annotated[int, Field(ge=0)] = 0
    """How many are on before the first slot."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_kw > self.max_kw:
            raise BadKeyError("min_kw", f"is above max_kw, which is {self.max_kw:g}")
        if self.initially_on > self.count:
            raise BadKeyError("initially_on", f"is above count, which is {self.count}")
        return self


@dataclass(frozen=True)
class Duty:
    """What must be supplied in each slot, by which generators, and at what prices."""

    generators: list[Generators]
    power_kw: Floats
    heat_kw: Floats
    price: Floats  # the lowest that imports may cost
    quadratic: Floats
    price_range: Floats
    price_budget: float  # Γ: in how many slots the price may be at its highest
    heat_price: Floats
    slot_hours: float


@dataclass(frozen=True)
class Dispatch:
    on: Floats  # kind × slot: how many run; they share their kind's power equally
    generated_kw: Floats  # kind × slot
    import_kw: Floats
    boiler_kw: Floats

    @classmethod
    def without_generators(cls, duty: Duty) -> "Dispatch":
        off = np.zeros((len(duty.generators), len(duty.price)))
        return cls(off, off, duty.power_kw.clip(0), duty.heat_kw.clip(0))
