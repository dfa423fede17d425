"""The day that a draft is for, and how files of other periods are brought to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from flexhive.readers.counted_times import TYPICAL_YEAR
from flexhive.readers.drafting.survey import Use
from flexhive.readers.recording import Recording
from flexhive.readers.sessions import Logged
from flexhive.readers.units import HEAT
from flexhive.timegrid import TimeGrid

APART = "it shares no time with the other files"
_WEEK_S = 7 * 86_400


@dataclass(eq=False)
class Read:
    """A file of readings, and why the draft leaves it out, if it does."""

    use: Use
    recording: Recording
    left_out: str = ""

    @property
    def is_metered(self) -> bool:
        return self.use.role in ("load", "generation")


def choose_horizon(reads: list[Read], logs: list[Logged], zone: str) -> TimeGrid:
    """A day that the files share, from noon if it can be, so that it holds a whole night."""
    first_s, last_s = -np.inf, np.inf
    for read in sorted(reads, key=lambda read: read.recording.timing.typical_offset_s is not None):
        opens_s, closes_s = _period_s(read.recording, first_s, last_s, logs)
        if first_s > -np.inf and min(last_s, closes_s) - max(first_s, opens_s) < 3600:
            read.left_out = APART
        elif not read.is_metered and any(
            other.use.role == read.use.role and not other.left_out
            for other in reads[: reads.index(read)]
        ):
            read.left_out = f"a scenario has one {read.use.role}"
        else:
            first_s, last_s = max(first_s, opens_s), min(last_s, closes_s)
    used = [read for read in reads if not read.left_out]
    metered = [read for read in used if read.is_metered] or [
        read for read in used if not (logs and read.use.role in HEAT)
    ]
    finest_s = min((min(a.steps_s) for r in metered for a in r.recording.axes), default=900)
    step_minutes = next(each for each in (60, 30, 20, 15, 10, 5) if each * 60 <= max(finest_s, 300))
    busy_s = [_busiest_s(log, _noons_s(*_within(log, first_s, last_s), zone)) for log in logs]
    if not used and not logs:
        first_s = datetime.combine(date.today(), time(12), ZoneInfo(zone)).timestamp()
    elif not used and busy_s[0] is None:
        first_s = logs[0].period_s[0] // 3600 * 3600
    starts_s = [each for each in busy_s if each is not None] or _noons_s(first_s, last_s, zone)
    start_s = starts_s[0] if starts_s else first_s + -first_s % 60
    slots = int(min(last_s - start_s, 86_400) // (step_minutes * 60))
    return TimeGrid(start_s, zone, step_minutes, max(slots, 1))


def _period_s(
    recording: Recording, first_s: float, last_s: float, logs: list[Logged]
) -> tuple[float, float]:
    """A typical year's is in the year of the other files, or else in this one."""
    opens_s, closes_s = recording.period_s
    if (offset_s := recording.timing.typical_offset_s) is None:
        return opens_s, closes_s
    known_s = first_s if first_s > -np.inf else logs[0].period_s[0] if logs else None
    if closes_s - opens_s >= 365 * 86_400 and first_s > -np.inf:
        return first_s, last_s
    year = (date.today() if known_s is None else datetime.fromtimestamp(known_s, UTC)).year

    def moved_s(instant_s: float) -> float:
        at = datetime.fromtimestamp(instant_s + offset_s, UTC)
        month = at.replace(year=at.year - TYPICAL_YEAR + year, day=1)
        return (month + timedelta(at.day - 1)).timestamp() - offset_s

    return moved_s(opens_s), moved_s(closes_s)


def _within(log: Logged, first_s: float, last_s: float) -> tuple[float, float]:
    return max(first_s, log.period_s[0] - 43_200), min(last_s, log.period_s[1] + 86_400)


def _noons_s(first_s: float, last_s: float, zone: str) -> list[float]:
    """The noons that begin 24 hours within a period."""
    if not 0 < last_s - first_s < np.inf:
        return []
    clocks = ZoneInfo(zone)
    noon = datetime.combine(datetime.fromtimestamp(first_s, clocks), time(12), clocks)
    noons_s = (
        (noon + timedelta(n)).timestamp() for n in range(int(last_s - first_s) // 86_400 + 1)
    )
    return [noon_s for noon_s in noons_s if first_s <= noon_s <= last_s - 86_400]


def _busiest_s(log: Logged, starts_s: Sequence[float], length_s: float = 86_400) -> float | None:
    """The start after which the most sessions begin; None if none do."""
    arrivals_s, opens_s = log.table["arrive_s"].sort().to_numpy(), np.array(starts_s)
    counts = np.searchsorted(arrivals_s, opens_s + length_s) - np.searchsorted(arrivals_s, opens_s)
    return starts_s[counts.argmax()] if counts.any() else None


def align(use: Use, logged: Logged, grid: TimeGrid) -> None:
    """Replay a log from another period, by its busiest day of the same weekday."""
    length_s = grid.end_s - grid.start_s
    if _busiest_s(logged, [grid.start_s], length_s) is not None:
        return
    clock_s = grid.clock(0).replace(tzinfo=UTC).timestamp()
    first_s, last_s = logged.period_s
    for period_s in (_WEEK_S, 86_400, 3600, 60):
        starts_s = np.arange(first_s - (first_s - clock_s) % period_s, last_s, period_s)
        if (start_s := _busiest_s(logged, starts_s.tolist(), length_s)) is not None:
            start = datetime.fromtimestamp(start_s, UTC).replace(tzinfo=None)
            doubt = "the log has nothing in the horizon, so this moment stands for `time.start`"
            use.guess("start", start, doubt)
            return
