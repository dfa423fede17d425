"""The keys of `local-control`, which `local-market` takes too."""

from typing import Annotated

from pydantic import Field

from flexhive.kit.protocol import Options


class ControlOptions(Options):
    observation_weight: Annotated[float, Field(gt=0, le=1)] = 0.5
    """The thesis's δ: how far a day's bill moves the prices that a home has learned."""
    ahead_hours: Annotated[float, Field(gt=0, le=1e6)] = 24
    """How far ahead stores plan."""
