"""The keys of `chp`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from flexhive.fields import Amount, BadKeyError, Coefficient, Grows, Size, Table
from flexhive.kit.protocol import Nodes, Options
from flexhive.scenario.series import Series, SeriesOf
from flexhive.scenario.uncertain import Uncertain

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


class NetDemand(Uncertain):
    needs_reference: ClassVar[bool] = False  # the homes' load can be the mean


class ChpOptions(Options):
    generators: Annotated[list[Generators] | None, Field(min_length=1, max_length=100)] = None
    """The plant, as a table for each kind of generator. Needed."""
    electricity: NetDemand | None = None
    """The uncertain net demand. If it has no reference, its mean is the homes' summed load."""
    heat: Uncertain | None = None
    """The uncertain demand for heat; none if absent."""
    heat_price: Annotated[Series | None, SeriesOf("price", lowest=0)] = None
    """The cost of each kWh of heat from the boiler. Needed with `heat`."""
    price_range: Annotated[Series, SeriesOf("price", lowest=0)] = 0.0
    """How far the price of imports may rise above `cost.price`."""
    price_budget: Annotated[float, Field(ge=0)] | None = None
    """Γ: in how many slots the price may be at its highest; in all if absent."""
    strategy: Strategy = "robust"
    """Whether generators switch freely, keep one power throughout, or stay on or off."""
    always_on: Annotated[int, Field(ge=0)] | None = None
    """For `deterministic`: how many generators are on, first listed first; the best if absent."""
    max_nodes: Nodes = 1000
    """The nodes that SCIP may spend. Unlike a time limit, this repeats exactly."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.heat and self.heat_price is None:
            raise BadKeyError("heat_price", "is missing; `heat` needs the boiler's cost per kWh")
        if self.always_on is not None and self.strategy != "deterministic":
            raise BadKeyError("always_on", 'goes only with strategy = "deterministic"')
        if (self.always_on or 0) > (count := sum(kind.count for kind in self.generators or ())):
            raise BadKeyError("always_on", f"is above the number of generators, which is {count}")
        return self
