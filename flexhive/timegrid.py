"""The slots of a run, and where clock times fall among them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from functools import cache, cached_property
from zoneinfo import ZoneInfo

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.fields import BadKeyError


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

    def whole_slots(self, hours: float, key: str) -> int:
        slots = hours / self.slot_hours
        if abs(slots - round(slots)) > 1e-3 or round(slots) == 0:
            cause = f"{hours:g} hours is no whole number of {self.step_minutes}-minute slots"
            raise BadKeyError(key, cause)
        return round(slots)

    def elapsed_hours(self, slots: Ints) -> Ints:
        """The whole hours from the start to the middle of some slots."""
        return ((slots + 0.5) * self.slot_hours).astype(np.int64)

    def edges_s(self) -> Floats:
        return self.start_s + self.slot_s * np.arange(self.slots + 1.0)

    def clock(self, position: float) -> datetime:
        return datetime.fromtimestamp(self.start_s + position * self.slot_s, ZoneInfo(self.zone))

    def label(self, position: float) -> str:
        """ISO 8601 with the offset, which tells the two halves of a repeated hour apart."""
        return self.clock(position).isoformat(timespec="seconds")

    def labels(self, slots: Iterable[int]) -> list[str]:
        return list(map(cache(self.label), slots))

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
        closes_s = self.end_s if closes is None else self._closing_s(opens, closes, opens_s)
        return self._position(opens_s), self._position(closes_s)

    def daily_windows(self, opens: time, closes: time) -> list[tuple[float, float]]:
        """A window for each day on which it opens within the horizon."""
        windows, opens_s = [], self._next_s(opens, self.start_s)
        while opens_s < self.end_s:
            # Half a day on, so that a repeated hour does not open it twice.
            next_s = self._next_s(opens, opens_s + 12 * 3600)
            closes_s = min(self._closing_s(opens, closes, opens_s), next_s)
            windows.append((self._position(opens_s), self._position(closes_s)))
            opens_s = next_s
        return windows

    def _position(self, instant_s: float) -> float:
        return (instant_s - self.start_s) / self.slot_s

    def _closing_s(
        self, opens: time | datetime | None, closes: time | datetime, opens_s: float
    ) -> float:
        if isinstance(closes, datetime) or opens is None:
            return self._next_s(closes, opens_s + 1e-3)
        # A window that lies wholly in a skipped hour is empty, and one from a time until that same
        # time lasts a day even where the hour repeats.
        clock = opens if isinstance(opens, time) else opens.time()
        if closes > clock and getattr(opens, "tzinfo", None) is None:
            return self._next_s(closes, opens_s)
        return self._next_s(closes, opens_s + (12 * 3600 if closes == clock else 1e-3))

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
