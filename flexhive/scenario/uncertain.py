"""A series that is not known beforehand: its reference distribution, and how far to trust that."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from flexhive.arrays import Floats
from flexhive.fields import LARGEST_QUANTITY, BadKeyError, Grows, Table
from flexhive.readers.schema import PastDays
from flexhive.scenario.series import PowerSeries, Series, SeriesOf

_Power = Annotated[float, Field(ge=-LARGEST_QUANTITY, le=LARGEST_QUANTITY)]


class Uncertain(Table):
    """A power whose distribution in each slot lies within a distance of a reference."""

    needs_reference: ClassVar[bool] = True

    mean_kw: Annotated[Series | None, SeriesOf("power"), Grows()] = None
    """The mean of a Gaussian reference."""
    deviation_kw: Annotated[PowerSeries, Grows()] = None
    """Its standard deviation, or that of each kernel around `samples_kw`; 0 if absent."""
    history: Annotated[PastDays | None, Grows()] = None
    """A file of past readings, from which each time of day gets its reference."""
    fit: Literal["gaussian", "kernels"] = "gaussian"
    """What is fitted to `history`: one Gaussian, or one around each reading (Silverman's width)."""
    samples_kw: Annotated[list[Annotated[list[_Power], Field(min_length=1)]] | None, Grows()] = None
    """For each slot, the centres of the reference's kernels. A fitted `history` turns into this."""
    distance: Annotated[Series, SeriesOf("coefficient")] = 0.0
    """The Kullback–Leibler divergence D that the real distribution may have from the reference."""
    fault_rate: Annotated[float, Field(ge=1e-9, le=0.5)] = 0.01
    """The chance ε, in each slot, that the power may be worse than was planned for."""

    @model_validator(mode="after")
    def _check_reference(self) -> Self:
        keys = "mean_kw", "history", "samples_kw"
        given = [key for key in keys if getattr(self, key) is not None]
        if not given and self.needs_reference:
            raise BadKeyError("mean_kw", "is missing; give it, or a `history` file of past days")
        if len(given) > 1:
            raise BadKeyError(given[1], f"cannot go with `{given[0]}`; give one reference")
        if self.history and self.deviation_kw is not None:
            raise BadKeyError("deviation_kw", "cannot go with `history`, which gives it")
        if self.fit == "kernels" and self.history is None and self.samples_kw is None:
            raise BadKeyError("fit", '"kernels" needs a `history` file in place of `mean_kw`')
        return self

    def fitted(self, past_kw: list[Floats]) -> Self:
        """With the reference that each slot's past readings give, in place of their file."""
        deviation_kw = np.array([each.std(ddof=1) for each in past_kw])
        reference: dict[str, object] = {"mean_kw": [float(each.mean()) for each in past_kw]}
        if self.fit == "kernels":
            reference = {"samples_kw": [each.tolist() for each in past_kw]}
            deviation_kw *= (0.75 * np.array([len(each) for each in past_kw])) ** -0.2
        reference |= {"history": None, "deviation_kw": deviation_kw.tolist()}
        return self.model_copy(update=reference)
