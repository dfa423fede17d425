"""The keys of a flexible load."""

from typing import Literal

import numpy as np
from pydantic import Field

from flexhive.arrays import Keys, Rows
from flexhive.devices.keys import DrawnAmount, DrawnHour, Owned, Repeating, Stays
from flexhive.fields import Amount, BadKeyError, Moment
from flexhive.scenario.homes import Profiles, make_rows
from flexhive.scenario.reading import SeriesReader
from flexhive.timegrid import TimeGrid


class Flexible(Repeating):
    """A load that needs exactly some energy within a window, at any power up to a maximum."""

    kind: Literal["flexible"]
    energy_kwh: Amount
    """The energy to draw."""
    max_kw: Amount
    """The highest power."""
    from_: Moment = Field(None, alias="from")
    """When the window opens; the start of the horizon if absent."""
    until: Moment = None
    """When it closes; the end of the horizon if absent."""

    def rows(self, reader: SeriesReader, pool: Profiles) -> Rows:
        windows = self._windows(grid := reader.grid, self.from_, self.until)
        opens, closes = np.reshape(windows, (-1, 2)).T
        if (closes < opens).any() and self.until is not None:
            raise BadKeyError("until", f"is before the window opens, at {grid.label(opens[0])}")
        energy_kwh = [self.energy_kwh * self._owed_share(grid, *window) for window in windows]
        columns = {"energy_kwh": energy_kwh, "max_kw": self.max_kw}
        return make_rows("jobs", len(opens), opens=opens, closes=closes, **columns)


class DrawnFlexible(Owned):
    """A flexible load, drawn anew for each day."""

    kind: Literal["flexible"]
    energy_kwh: DrawnAmount
    """The energy to draw."""
    max_kw: DrawnAmount
    """The highest power."""
    from_hour: DrawnHour
    """The hour on the clock at which the window opens: 18.5 is 18:30, and 25 is 01:00."""
    window_hours: DrawnAmount
    """How long it stays open."""

    def drawn_rows(self, keys: Keys, grid: TimeGrid, pool: Profiles) -> Rows:
        stays = Stays.draw(self, "from_hour", "window_hours", keys, grid)
        max_kw = self.draw("max_kw", keys)[stays.owner]
        energy_kwh = stays.owed_kwh(self.draw("energy_kwh", stays.keys), max_kw)
        return stays.rows("jobs", energy_kwh=energy_kwh, max_kw=max_kw)
