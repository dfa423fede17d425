"""The keys that say how the cost is passed on to the homes."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexhive.arrays import Floats, Ints
from flexhive.fields import BadKeyError, Table
from flexhive.scenario.series import PowerSeries, PriceSeries

Penalty = Annotated[float, Field(ge=1, le=1000)]


class Billing(Table):
    """How homes are billed. If absent, as the protocol has it."""

    rule: Literal["marginal", "energy-share", "fluctuation", "tiered", "blocks"] = "marginal"
    """See the page on protocols."""
    penalty: Penalty = 1
    """Under `tiered`: the factor on the rate for what a home draws above the mean home."""
    price: PriceSeries = None
    """Under `blocks`: per kWh up to `block_kw`; `cost.price` if absent."""
    block_kw: PowerSeries = None
    """Under `blocks`: the net load at which the upper block begins; there is none if absent."""
    upper_price: PriceSeries = None
    """Under `blocks`: per kWh above `block_kw`; `penalty` times the price if absent."""
    planned: bool | None = None
    """Under `blocks`: whether the upper block's extra price is a cost that plans count with."""

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        for key in ("price", "block_kw", "upper_price", "planned"):
            if getattr(self, key) is not None and self.rule != "blocks":
                raise BadKeyError(key, 'needs rule = "blocks"')
        if self.upper_price is not None and self.block_kw is None:
            raise BadKeyError("block_kw", "is missing, so upper_price would never apply")
        if self.planned and self.block_kw is None:
            raise BadKeyError("block_kw", "is missing, so there is no upper block to plan for")
        return self


@dataclass(frozen=True)
class Blocks:
    """Real-time prices with inclining blocks: Samadi (2015), equation 3.10."""

    price: Floats
    upper_price: Floats
    block_kw: Floats

    @classmethod
    def of(cls, billing: Billing | None, cost_price: Floats) -> "Blocks":
        """Under any other rule, the cost's own price with no upper block."""
        billing = billing or Billing()
        price = cost_price if billing.price is None else np.array(billing.price)
        if billing.block_kw is None:
            return cls(price, price, 0 * price)
        raised = price + (billing.penalty - 1) * np.abs(price)
        upper_price = raised if billing.upper_price is None else np.array(billing.upper_price)
        return cls(price, upper_price, np.array(billing.block_kw))

    def during(self, span: slice | Ints) -> "Blocks":
        return Blocks(self.price[span], self.upper_price[span], self.block_kw[span])

    def per_hour(self, load_kw: Floats) -> Floats:
        above_kw = (load_kw - self.block_kw).clip(0)
        return self.price * load_kw + (self.upper_price - self.price) * above_kw
