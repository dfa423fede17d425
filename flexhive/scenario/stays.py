"""The daily windows of generated devices, drawn by the clock."""

import math
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache

import numpy as np

from flexhive.arrays import Floats, Keys, Rows
from flexhive.scenario import draws
from flexhive.scenario.draws import Drawing
from flexhive.scenario.homes import make_rows
from flexhive.timegrid import TimeGrid, occurrences_s


@dataclass(frozen=True)
class Stays:
    """A window on each day for each owner, of those that open within the horizon."""

    owner: Rows
    keys: Keys
    opens: Floats
    closes: Floats
    grid: TimeGrid

    @classmethod
    def draw(
        cls,
        device: Drawing,
        hour_key: str,
        length_key: str,
        keys: Keys,
        grid: TimeGrid,
        until_key: str | None = None,
    ) -> "Stays":
        clock_hours, positions = _clock_positions(grid)
        days = math.ceil((clock_hours[np.searchsorted(positions, grid.slots)]) / 24)
        day_keys = draws.numbered_keys(keys, 0, days).ravel()
        drawn_hours = device.draw(hour_key, day_keys).reshape(-1, days)
        hours = (drawn_hours - _hour_of_start(grid)) % 24 + 24 * np.arange(days)
        opens = np.interp(hours, clock_hours, positions)
        closes = opens + device.draw(length_key, day_keys).reshape(-1, days) / grid.slot_hours
        if until_key:
            ends = hours + device.draw(until_key, day_keys).reshape(-1, days) - drawn_hours
            beyond = (ends - clock_hours[-1]).clip(0) / grid.slot_hours
            closes = np.maximum(closes, np.interp(ends, clock_hours, positions) + beyond)
        closes[:, :-1] = np.minimum(closes[:, :-1], opens[:, 1:])
        inside = np.flatnonzero(opens < grid.slots)
        return cls(inside // days, day_keys[inside], opens.flat[inside], closes.flat[inside], grid)

    def owed_kwh(self, energy_kwh: Floats, max_kw: Floats) -> Floats:
        """No more than the window can deliver, and of that the share inside the horizon."""
        length = np.maximum(self.closes - self.opens, 1e-12)
        inside = np.minimum(self.closes, self.grid.slots) - self.opens
        return np.minimum(energy_kwh, max_kw * length * self.grid.slot_hours) * inside / length

    def rows(self, table: str, **columns: Floats) -> Rows:
        return make_rows(
            table, len(self.owner), home=self.owner, opens=self.opens, closes=self.closes, **columns
        )


def _hour_of_start(grid: TimeGrid) -> float:
    start = grid.clock(0)
    return start.hour + start.minute / 60 + start.second / 3600


@lru_cache(maxsize=4)
def _clock_positions(grid: TimeGrid) -> tuple[Floats, Floats]:
    """Hours on the clock since the start, and their positions, which differ at clock changes."""
    start = grid.clock(0).replace(tzinfo=None)
    hours = np.arange(0, grid.slots * grid.slot_hours + 26, 0.25)
    instants_s = [occurrences_s(start + timedelta(hours=hour), grid.zone)[0] for hour in hours]
    return hours, ((np.array(instants_s) - grid.start_s) / grid.slot_s).clip(0)
