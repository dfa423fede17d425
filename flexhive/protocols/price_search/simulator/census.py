"""The statistics of a population's habits, as two sums, and the stand-in homes drawn from them.

The first sum counts appliances by kind: mode, rule for the deadline, and bins of power and run
time. The second says, for the kinds that occur, when they wake and how long they may then wait.
"""

from dataclasses import dataclass

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats, Ints, Keys, Rows
from flexhive.devices.appliance import MODES, MUST_RUN, cycle_kw, cycles, wake_chances
from flexhive.scenario import draws

_POWER_BINS, _LEAST_KW = 21, 1 / 32  # two to each doubling
_SLIVER = 1e-6  # of a request for each home; sums are rounded far more finely


def kind_count(slots: int) -> int:
    return int(np.prod(_bins(slots)))


def census_length(kinds: int, slots: int) -> int:
    return (1 + 2 * kinds) * slots + 2 * kinds


def count_kinds(homes: Present) -> Floats:
    """Home × kind: how many requests it expects."""
    rows, counts = homes.asleep, np.zeros((len(homes), kind_count(homes.slots)))
    kinds, *_ = _described(homes)
    places = rows["home"][:, None], kinds[:, None]
    chances = wake_chances(rows, homes.profiles)
    np.add.at(counts, tuple(np.broadcast_arrays(*places, chances)[:2]), chances)
    return counts


def census_rows(homes: Present, kinds: Ints) -> Floats:
    """Each home's part of the sum that `Census.of` reads."""
    rows, slots, (own, power_kw, needed) = homes.asleep, homes.slots, _described(homes)
    chances = wake_chances(rows, homes.profiles) * np.isin(own, kinds)[:, None]
    row, later = np.nonzero(chances)
    wakes, chance = rows["earliest"][row] + later, chances[row, later]
    place = rows["home"][row], np.searchsorted(kinds, own[row])
    timing = np.zeros((2, len(homes), len(kinds), slots))
    np.add.at(timing[0], (*place, wakes), chance)
    np.add.at(timing[1], (*place, wakes), chance * _slack(rows[row], wakes, needed[row], slots))
    sizes = np.zeros((2, len(homes), len(kinds)))
    np.add.at(sizes[0], place, chance * needed[row])
    np.add.at(sizes[1], place, chance * needed[row] * power_kw[row])
    parts = homes.outlook_kw(slots), *timing, *sizes
    return np.hstack([part.reshape(len(homes), -1) for part in parts])


@dataclass(frozen=True)
class Census:
    """The general home. Each of its appliances makes one request at most."""

    fixed_kw: Floats
    mode: Ints
    random_deadline: Ints
    power_kw: Floats
    cycles: Ints
    wake_chance: Floats  # appliance × slot
    slack: Floats  # appliance × slot: how many slots it may wait at most, if it wakes then

    @classmethod
    def of(cls, kinds: Ints, mean: Floats, slots: int) -> "Census":
        """From the mean over the homes of `census_rows`."""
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


def _bins(slots: int) -> tuple[int, ...]:
    return len(MODES), 2, _POWER_BINS, int(_run_bin(np.array(slots))) + 1


def _run_bin(needed: Floats) -> Ints:
    return np.rint(3 * np.log2(needed)).astype(np.int64)


def _described(homes: Present) -> tuple[Ints, Floats, Floats]:
    """For each habit: its kind, its mean power, and the slots of its run."""
    rows = homes.asleep
    needed = cycles(rows["run_slots"]).clip(1, homes.slots)
    # Cycle by cycle, so that the longest run of the batch cannot change the order of the sum.
    power_kw = sum(cycle_kw(rows, homes.profiles, "run_slots").T, 0 * needed) / needed
    power_bin = np.rint(2 * np.log2((power_kw / _LEAST_KW).clip(1))).astype(np.int64)
    place = rows["mode"], rows["random_deadline"], power_bin, _run_bin(needed)
    return np.ravel_multi_index(place, _bins(homes.slots), mode="clip"), power_kw, needed


def _slack(rows: Rows, wakes: Ints, needed: Floats, slots: int) -> Floats:
    ends = np.minimum(rows["deadline"], wakes + rows["patience_slots"]).clip(max=slots)
    return (np.floor(ends + 1e-9) - wakes - needed).clip(0) * (rows["mode"] != MUST_RUN)
