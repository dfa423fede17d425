"""The slots of a run, and where clock times fall among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from flexhive.arrays import Floats


@dataclass(frozen=True)
class TimeGrid:
    """Equal slots of elapsed time. A *position* counts slots from the start, with fractions."""

    start_s: float  # since the Unix epoch
    zone: str
    step_minutes: int
    slots: int

    @property
    def slot_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def slot_s(self) -> int:
        return self.step_minutes * 60

    @property
    def end_s(self) -> float:
        return self.start_s + self.slots * self.slot_s

    def edges_s(self) -> Floats:
        return self.start_s + self.slot_s * np.arange(self.slots + 1.0)

    def clock(self, position: float) -> datetime:
        return datetime.fromtimestamp(self.start_s + position * self.slot_s, ZoneInfo(self.zone))

    def label(self, position: float) -> str:
        """ISO 8601 with the offset, which tells the two halves of a repeated hour apart."""
        return self.clock(position).isoformat(timespec="seconds")

    def repeat_daily(self, values: Sequence[float]) -> Floats:
        """Each slot's mean of values that divide the day on the clock into equal parts."""
        parts = self._clock_minutes * len(values) // 1440
        return np.take(values, parts.astype(int)).mean(axis=1)

    @cached_property
    def _clock_minutes(self) -> Floats:
        """The minute of the day on the clock, at the middle of each minute of each slot."""
        firsts = [clock.hour * 60 + clock.minute for clock in map(self.clock, range(self.slots))]
        return (np.array(firsts)[:, None] + np.arange(self.step_minutes) + 0.5) % 1440

    def window(
        self, opens: time | datetime | None, closes: time | datetime | None
    ) -> tuple[float, float]:
        """The positions of a window's two ends, which may lie outside the horizon."""
        opens_s = self.start_s if opens is None else self._next_s(opens, self.start_s)
        closes_s = self.end_s if closes is None else self._next_s(closes, opens_s + 1e-3)
        return (opens_s - self.start_s) / self.slot_s, (closes_s - self.start_s) / self.slot_s

    def _next_s(self, moment: time | datetime, earliest_s: float) -> float:
        if isinstance(moment, datetime):
            return occurrences_s(moment, self.zone)[0]
        today = datetime.fromtimestamp(earliest_s, ZoneInfo(self.zone)).date()
        return next(
            instant_s
            for days in range(3)
            for instant_s in occurrences_s(
                datetime.combine(today + timedelta(days), moment), self.zone
            )
            if instant_s >= earliest_s
        )


def occurrences_s(moment: datetime, zone: str) -> list[float]:
    """When the clocks of a zone show a moment: twice in a repeated hour, otherwise once.

    A moment that the clocks skip happens as they jump over it.
    """
    if moment.tzinfo is not None:
        return [moment.timestamp()]
    clocks = ZoneInfo(zone)
    first_s, second_s = (moment.replace(tzinfo=clocks, fold=fold).timestamp() for fold in (0, 1))
    if first_s <= second_s:
        return sorted({first_s, second_s})
    for instant_s in range(int(second_s) // 60 * 60, int(first_s), 60):
        if datetime.fromtimestamp(instant_s, UTC).astimezone(clocks).replace(tzinfo=None) > moment:
            return [float(instant_s)]
    return [first_s]
