"""The tariffs that a search may post, as the points of a unit cube: Samadi (2015), problem 4.8."""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.fields import BadKeyError, Table
from flexhive.scenario.billing import Blocks
from flexhive.scenario.series import PowerSeries, PriceSeries

PARTS = ("price", "upper_price", "block_kw")


class Bound(Table):
    """One side of the range of a searched tariff. What is absent follows from the scenario."""

    price: PriceSeries = None
    """Per kWh up to the block."""
    upper_price: PriceSeries = None
    """Per kWh above it."""
    block_kw: PowerSeries = None
    """The net load at which the upper block begins."""


@dataclass(frozen=True)
class TariffSpace:
    """A point has an element for each part and period. A tariff is part × slot."""

    lowest: Floats
    highest: Floats
    periods: Ints  # of the slots, numbered from 0

    @classmethod
    def around(
        cls, start: Blocks, home_kw: Floats, periods: Ints, lowest: Bound, highest: Bound
    ) -> "TariffSpace":
        """Within the bounds that are given, or else around a tariff and the mean home's load."""
        mean, half = start.price.mean(), np.abs(start.price).mean() / 2
        cheapest, dearest = min(start.price.min(), mean - half), max(start.price.max(), mean + half)
        blocks_kw = [np.abs(home_kw).mean() / 2, np.abs(home_kw).max()]
        blocks_kw += start.block_kw[start.upper_price > start.price].tolist()
        usual = (
            (cheapest, cheapest, min(blocks_kw)),
            (dearest, max(start.upper_price.max(), 2 * dearest - cheapest), max(blocks_kw)),
        )
        low, high = np.array(usual)[:, :, None].repeat(len(periods), axis=2)
        for row, part in enumerate(PARTS):
            least, most = getattr(lowest, part), getattr(highest, part)
            # A default gives way to a bound that is given on the other side.
            if least is not None:
                low[row], high[row] = least, np.maximum(high[row], least)
            if most is not None:
                high[row], low[row] = most, np.minimum(low[row], most) if least is None else least
        if highest.upper_price is None:
            high[1] = np.maximum(high[1], high[0])
        high[0] = np.minimum(high[0], high[1])
        if lowest.price is None:
            low[0] = np.minimum(low[0], high[0])
        return cls(low, high, periods)

    def tariffs(self, points: Floats) -> Floats:
        """The upper price ranges from the price on, so that every point is a valid tariff."""
        shares = points.reshape(len(points), len(PARTS), -1)[:, :, self.periods]
        tariffs = self.lowest + shares * (self.highest - self.lowest)
        floor = np.maximum(self.lowest[1], tariffs[:, 0])
        tariffs[:, 1] = floor + shares[:, 1] * (self.highest[1] - floor).clip(0)
        return tariffs

    def nearest(self, start: Blocks) -> Floats:
        """Where the tariff has no upper block, one in the middle of the range."""
        lowest = self.lowest.copy()
        lowest[1] = np.maximum(lowest[1], start.price.clip(lowest[0], self.highest[0]))
        above, width = as_rows(start) - lowest, self.highest - lowest
        shares = np.divide(above, width, out=0 * above + 0.5, where=width > 0).clip(0, 1)
        shares[1:, start.upper_price <= start.price] = 0.5
        sums = np.array([np.bincount(self.periods, row) for row in shares])
        return (sums / np.bincount(self.periods)).ravel()


def as_rows(blocks: Blocks) -> Floats:
    return np.array([getattr(blocks, part) for part in PARTS])


def daily_periods(slots: int, slot_hours: float, period_hours: float) -> Ints:
    """Each slot's period of the day, which starts with the horizon."""
    hours = (np.arange(slots) * slot_hours + 1e-9) % 24
    return np.unique(hours // period_hours, return_inverse=True)[1]


def check_bounds(lowest: Bound, highest: Bound) -> None:
    """As far as they have been read into lists."""
    for part, other in (*zip(PARTS, PARTS, strict=True), PARTS[:2]):
        least, most = getattr(lowest, part), getattr(highest, other)
        comparable = isinstance(least, list) and isinstance(most, list) and len(least) == len(most)
        if comparable and (above := np.greater(least, most)).any():
            raise BadKeyError(
                f"lowest.{part}", f"is above highest.{other} in slot {above.argmax()}"
            )
