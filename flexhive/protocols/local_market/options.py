"""The keys of `local-control` and `local-market`."""

from typing import Annotated

from pydantic import Field

from flexhive.fields import LARGEST_PRICE
from flexhive.kit.protocol import Options
from flexhive.scenario.draws import Drawing, Drawn, Within

LOT_ROUNDING = 1e-6  # of a lot, so that rounding loses none
NO_SPREAD = 1e-9  # per kWh


class ControlOptions(Options):
    observation_weight: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The thesis's δ: how far a day's bill moves the prices that a home has learned."""
    ahead_hours: Annotated[float, Field(gt=0, le=1e6)] = 24
    """How far ahead stores plan."""


class MarketOptions(ControlOptions, Drawing):
    selling_linear: Annotated[Drawn, Within(0, LARGEST_PRICE)] = 0.0
    """The thesis's b: what it costs a home to sell to neighbours, per kWh."""
    selling_quadratic: Annotated[Drawn, Within(0, LARGEST_PRICE)] = 0.0
    """The thesis's a: the same per kW² and hour."""
    price_steps: Annotated[int, Field(ge=1, le=10_000)] = 40
    """The equal steps in which offers can be priced, from the export price to the utility's."""
    lot_kw: Annotated[float, Field(ge=1e-6, le=1e3)] = 0.01
    """Power is traded in whole multiples of this."""
    max_passes: Annotated[int, Field(ge=1, le=10_000)] = 60
    """The most passes of best responses in a slot."""
