"""The statistics of a population's habits, as two sums, and the stand-in homes drawn from them.

The first sum counts appliances by kind: mode, rule for the deadline, and bins of power and run
time. The second says, for the kinds that occur, when they wake and how long they may then wait.
"""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats, Ints, Keys, Rows
from flexhive.devices.appliance import MODES
from flexhive.scenario import draws

_POWER_BINS, _LEAST_KW = 21, 1 / 32
_POWER_BINS_PER_DOUBLING, _RUN_BINS_PER_DOUBLING = 2, 3
_SLIVER = 1e-6  # of a request for each home; sums are rounded far more finely


def kind_count(slots: int) -> int:
    return int(np.prod(_bins(slots)))


def statistics_length(kinds: int, slots: int) -> int:
    return (1 + 2 * kinds) * slots + 2 * kinds


@dataclass(frozen=True)
class HabitStatistics:
    """The general home. Each of its appliances makes one request at most."""

    fixed_kw: Floats
    mode: Ints
    random_deadline: Ints
    power_kw: Floats
    cycles: Ints
    wake_chance: Floats  # appliance × slot
    slack: Floats  # appliance × slot: how many slots it may wait at most, if it wakes then

    @classmethod
    def of(cls, kinds: Ints, mean: Floats, slots: int) -> "HabitStatistics":
        """From the mean over the homes of `statistics_rows`."""
        fixed_kw, timing, sizes = np.split(mean, [slots, len(mean) - 2 * len(kinds)])
        (wakes, waits), (runs, energy) = timing.reshape(2, -1, slots), sizes.reshape(2, -1)
        reach = np.pad(wakes.cumsum(axis=1), ((0, 0), (1, 0)))
        requests = reach[:, -1]
        # A kind with several requests, as over several days, is cut into appliances with one each.
        copies = np.ceil(requests - _SLIVER).astype(int).clip(0)
        kind = np.repeat(np.arange(len(kinds)), copies)
        copy = np.arange(len(kind)) - np.searchsorted(kind, kind)
        mode, random_deadline, *_ = np.unravel_index(kinds[kind], _bins(slots))
        needed = np.rint(runs[kind] / requests[kind]).clip(1)
        return cls(
            fixed_kw,
            np.ascontiguousarray(mode),
            np.ascontiguousarray(random_deadline),
            energy[kind] / requests[kind] / needed,
            needed.astype(np.int64),
            np.diff((reach[kind] - copy[:, None]).clip(0, 1)),
            np.divide(waits, wakes, out=0 * waits, where=wakes > 0)[kind],
        )

    def uncontrolled_kw(self) -> Floats:
        """Its expected load if every appliance starts as it wakes."""
        runs = zip(self.wake_chance, self.power_kw, self.cycles, strict=True)
        loads_kw = (np.convolve(chance, np.full(n, kw))[: len(chance)] for chance, kw, n in runs)
        return sum(loads_kw, self.fixed_kw)

    def requests(self, keys: Keys) -> tuple[Ints, Ints]:
        """Key × appliance: the slot in which it wakes, or the last plus one, and its deadline."""
        keys, slots = draws.numbered_keys(keys, 0, len(self.mode)), len(self.fixed_kw)
        opens, drawn = np.zeros(keys.shape, np.int64), draws.uniform(keys, "wakes")
        for appliance, reach in enumerate(self.wake_chance.cumsum(axis=1)):
            opens[:, appliance] = np.searchsorted(reach, drawn[:, appliance])
        slack = self.slack[np.arange(len(self.mode)), opens.clip(max=slots - 1)]
        slack = np.floor(slack + draws.uniform(keys, "rounding"))
        slack -= np.floor(draws.uniform(keys, "deadline") * (slack + 1)) * self.random_deadline
        return opens, (opens + self.cycles + slack.astype(np.int64)).clip(max=slots)


def kinds_of(rows: Rows, power_kw: Floats, needed: Floats, slots: int) -> Ints:
    power_bin = np.rint(_POWER_BINS_PER_DOUBLING * np.log2((power_kw / _LEAST_KW).clip(1)))
    place = rows["mode"], rows["random_deadline"], power_bin.astype(np.int64), _run_bin(needed)
    return np.ravel_multi_index(place, _bins(slots), mode="clip")


def _bins(slots: int) -> tuple[int, ...]:
    return len(MODES), 2, _POWER_BINS, int(_run_bin(np.array(slots))) + 1


def _run_bin(needed: Floats) -> Ints:
    return np.rint(_RUN_BINS_PER_DOUBLING * np.log2(needed)).astype(np.int64)
