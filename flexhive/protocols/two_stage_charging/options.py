"""The keys of `two-stage-charging`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from flexhive.fields import Amount, BadKeyError, Grows
from flexhive.kit.protocol import Options
from flexhive.protocols.two_stage_charging.estimates import ExpectedCars
from flexhive.scenario.series import PowerSeries


class TwoStageOptions(Options):
    expected_demand_kw: Annotated[PowerSeries, Grows()] = None
    """The cars' expected total at their average rates; that of earlier days if absent."""
    expected_cars: ExpectedCars | None = None
    """In its place, how the cars are expected to come and go."""
    expected_generation_kw: PowerSeries = None
    """The expected total generation; that of earlier days if absent."""
    expected_load_kw: PowerSeries = None
    """The expected total of other load; that of earlier days if absent."""
    history_days: Annotated[int, Field(ge=1, le=10**6)] = 7
    """How many earlier days such an estimate is the mean of."""
    purchase_minutes: Annotated[int, Field(ge=1, le=1440)] = 60
    """The length of the blocks that are bought, rounded to whole slots."""
    min_transfer_factor: Annotated[float, Field(ge=0, le=1)] = 0.5
    """The least factor on a block's expected demand."""
    max_transfer_factor: Annotated[float, Field(ge=1, le=1e6)] = 2
    """The highest such factor."""
    target_kw: Annotated[PowerSeries, Grows()] = None
    """A profile for the cars' total to track, in place of a purchase."""
    min_kw: Amount = 0
    """The least rate of a car that is not yet full."""
    rates_kw: Annotated[list[Amount], Field(min_length=1, max_length=64)] | None = None
    """The only rates that chargers have, besides 0 and a car's own highest; any rate if absent."""

    @model_validator(mode="after")
    def _check_estimates(self) -> Self:
        if self.expected_cars and self.expected_demand_kw is not None:
            raise BadKeyError("expected_cars", "says the same as expected_demand_kw; give one")
        return self
