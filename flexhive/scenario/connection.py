"""How homes are tied to the grid: their feeder, and the terms at their meter."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexhive.arrays import Floats
from flexhive.fields import Name, Table
from flexhive.scenario.homes import Homes
from flexhive.scenario.series import Series


class Connected(Table):
    """The keys that every entry of homes takes. Each applies to each of its homes."""

    feeder: Name | None = None
    """The name of one of the `[[feeders]]`."""
    import_limit_kw: Series | None = None
    """The most that the home's connection can draw."""
    export_limit_kw: Series | None = None
    """The most that it can feed in; 0 for no export."""
    export_price: Series | None = None
    """What it is paid for a kWh that it feeds in, in place of `cost.price`; it may be higher."""


@dataclass(frozen=True)
class Connection:
    feeder: int
    # Each is a number if it never changes, or else an array with a value for each slot.
    import_limit_kw: Any
    export_limit_kw: Any
    export_fee: Floats | None

    def attach(self, homes: Homes) -> Homes:
        def shared(row: Floats) -> Floats:
            return np.broadcast_to(row, (len(homes), len(row)))

        ends_kw = np.broadcast_arrays(-self.export_limit_kw, self.import_limit_kw)
        limits_kw = shared(np.column_stack(ends_kw).ravel())
        fee = None if self.export_fee is None else shared(self.export_fee)
        return replace(homes, feeder=self.feeder, limits_kw=limits_kw, export_fee=fee)
