"""The keys that say how the cost is passed on to the homes."""

from typing import Annotated, Literal

from pydantic import Field

from flexhive.scenario.fields import Table

Penalty = Annotated[float, Field(ge=1, le=1000)]


class Billing(Table):
    """How homes are billed. If absent, as the protocol has it."""

    rule: Literal["marginal", "energy-share", "fluctuation", "tiered"] = "marginal"
    """See the page on protocols."""
    penalty: Penalty = 1
    """Under `tiered`: the factor on the rate for what a home draws above the mean home."""
