"""From a meter's time stamps, in the file's order, to intervals that follow one another."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexhive.arrays import Flags, Floats, Ints
from flexhive.readers.schema import Stamp
from flexhive.readers.sheet import Codes
from flexhive.readers.stamps import DAY_S, instants_s

_LEAST_RUN = 3  # equal spacings in a row that make a step
_GAP_RATIO = 1.5  # a spacing of this many steps has rows missing; less is a logger's jitter


@dataclass(frozen=True, eq=False)
class Axis:
    """The intervals of some readings. Missing rows are an interval that no reading falls in."""

    edges_s: Floats
    places: Ints  # each reading's interval, or -1 if the clocks skip its time
    steps_s: list[float]
    repeats: int
    misfits: int  # stated ends that had to give way to the next start
    twice_shown: int  # readings placed in a repeated hour by their order alone
    in_order: bool

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges_s) / 3600

    @cached_property
    def is_plain(self) -> bool:
        """Whether the readings are the intervals, one for one."""
        return np.array_equal(self.places, np.arange(len(self.hours)))


class Timeline:
    """The instants that the distinct stamps of a file may stand for."""

    def __init__(
        self, clock_s: Floats, offset_s: Floats, lengths_s: Floats | None, zone: str, stamp: Stamp
    ) -> None:
        self._clock_s, self._lengths_s, self._marks_ends = clock_s, lengths_s, stamp == "end"
        # An end at a clock change is written on the old clock by some and on the new by others.
        self._readings = [
            [
                np.where(np.isnan(offset_s), instant_s + back_s, clock_s - offset_s)
                for instant_s in instants_s(clock_s - back_s, zone)
            ]
            for back_s in ((1, 0) if self._marks_ends else (0,))
        ]
        self._axes: dict[bytes, Axis | None] = {}
        self._last: tuple[Codes, Axis | None] | None = None

    def axis(self, codes: Codes) -> Axis | None:
        """None if the stamps make no interval. Meters with the same stamps share one axis."""
        if self._last is None or not np.array_equal(self._last[0], codes):
            if (key := codes.tobytes()) not in self._axes:
                self._axes[key] = self._build(codes)
            self._last = codes, self._axes[key]
        return self._last[1]

    @cached_property
    def _usual_step_s(self) -> float:
        """For a meter with a single reading; NaN if the whole file has one time."""
        spacings_s = np.diff(np.unique(self._clock_s[~np.isnan(self._clock_s)]))
        return float(np.median(spacings_s)) if len(spacings_s) else np.nan

    def _build(self, codes: Codes) -> Axis | None:
        choices = [_in_file_order(first[codes], last[codes]) for first, last in self._readings]
        if len(choices) > 1:
            choices.sort(key=lambda choice: -_distinct(choice[0]))
        at_s, twice_shown = choices[0]
        real = ~np.isnan(at_s)
        stamps_s, firsts, order = np.unique(at_s[real], return_index=True, return_inverse=True)
        if not len(stamps_s):
            return None
        facing = slice(None, None, -1 if self._marks_ends else 1)  # ends are starts, mirrored
        spacings_s = np.diff(stamps_s)[facing]
        steps_s = _steps_s(spacings_s) if len(spacings_s) else np.array([self._usual_step_s])
        room_s = np.append(spacings_s, np.inf)
        lengths_s = np.where(room_s < _GAP_RATIO * steps_s, room_s, steps_s)[facing]
        misfits = 0
        if self._lengths_s is not None:
            stated_s = self._lengths_s[codes[real][firsts]]
            fits = (stated_s > 0) & (stated_s <= room_s)
            # An end may be the last minute or second within the interval, as in 00:00 - 00:14.
            inclusive = np.isin(lengths_s - stated_s, (1, 60))
            lengths_s = np.where(fits & ~inclusive, stated_s, lengths_s)
            steps_s, misfits = lengths_s, int((~fits).sum())
        if np.isnan(lengths_s).any():
            return None
        starts_s = stamps_s - lengths_s * self._marks_ends
        edges_s = merged(starts_s, starts_s + lengths_s)
        places = np.full(len(codes), -1)
        places[real] = np.searchsorted(edges_s, starts_s)[order]
        moves = np.diff(self._clock_s[codes])
        return Axis(
            edges_s,
            places,
            list(dict.fromkeys(steps_s[np.diff(steps_s, prepend=0) != 0][facing].tolist())),
            repeats=len(order) - len(stamps_s),
            misfits=misfits,
            twice_shown=twice_shown,
            in_order=bool((moves > -3600).all() or (moves < 3600).all()),
        )


def merged(one: Floats, other: Floats) -> Floats:
    """The union of two sorted arrays. A stable sort merges them in one pass."""
    both = np.sort(np.concatenate((one, other)), kind="stable")
    return both[np.append(True, both[1:] != both[:-1])]


def _distinct(instants: Floats) -> int:
    return len(np.unique(instants[~np.isnan(instants)]))


def _in_file_order(first_s: Floats, last_s: Floats) -> tuple[Floats, int]:
    """In a repeated hour, a time's first row is its first passing, and its next the second."""
    twice = np.flatnonzero(first_s < last_s)
    if not len(twice):
        return first_s, 0
    if np.nansum(np.sign(np.diff(first_s))) < 0:  # the newest row is first
        twice = twice[::-1]
    at_s, counts = first_s.copy(), Counter(first_s[twice].tolist())
    seen: Counter[float] = Counter()
    turned_s = -np.inf
    for row in twice:
        time_s = first_s[row]
        lone_after_turn = counts[time_s] == 1 and 0 < time_s - turned_s < 3600
        if seen[time_s] >= counts[time_s] / 2 or lone_after_turn:
            at_s[row], turned_s = last_s[row], time_s
        seen[time_s] += 1
    return at_s, len(twice)


def _steps_s(spacings_s: Floats) -> Floats:
    """The step in force at each stamp, and so also at the last, which has no spacing."""
    firsts = np.flatnonzero(np.diff(spacings_s, prepend=-1))
    sizes_s, counts = spacings_s[firsts], np.diff(firsts, append=len(spacings_s))
    runs = np.flatnonzero(counts >= _LEAST_RUN)
    if not len(runs):
        return np.full(len(spacings_s) + 1, np.quantile(spacings_s, 0.5, method="lower"))
    runs = runs[~_thinned(sizes_s[runs], counts[runs])]
    in_force = np.searchsorted(firsts[runs], np.arange(len(spacings_s) + 1), "right") - 1
    return sizes_s[runs][in_force.clip(min=0)]


def _thinned(sizes_s: Floats, counts: Ints) -> Flags:
    """Runs that are a short spell of missing rows, with the same finer step on both sides."""
    before_s, after_s = np.append(np.inf, sizes_s[:-1]), np.append(sizes_s[1:], np.inf)
    return (before_s == after_s) & (sizes_s > before_s) & (sizes_s * counts < DAY_S)
