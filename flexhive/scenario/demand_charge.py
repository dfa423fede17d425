"""The billing periods of a demand charge, each of which pays for its own highest load."""

import numpy as np

from flexhive.arrays import Ints
from flexhive.timegrid import TimeGrid


def billing_periods(grid: TimeGrid, billing_day: int | None, is_rolling: bool) -> Ints:
    """Each slot's period, counted from 0. A slot belongs to the one in which it starts.

    With a `billing_day` or a rolling horizon, a period is a month on the clock, from that day or
    else the first. With neither, the whole horizon is one.
    """
    if billing_day is None and not is_rolling:
        return np.zeros(grid.slots, np.int64)
    clocks = map(grid.clock, range(grid.slots))
    months = np.array([12 * c.year + c.month - (c.day < (billing_day or 1)) for c in clocks])
    return np.maximum.accumulate(months - months[0])  # clocks may go back across midnight
