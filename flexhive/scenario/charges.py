"""What homes pay for drawing much at once: for their own peaks, and in a tariff's upper block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexhive.arrays import Floats, Ints

UNCHARGED = -1  # in place of a period


@dataclass(frozen=True)
class Charges:
    """Of some homes. The slots' terms are those of the whole scenario."""

    peak_price_per_kw: Floats  # of each home
    prior_peak_kw: Floats  # of each home, in the period of the first slot
    periods: Ints  # of billing, for each slot
    block_kw: Floats  # for each slot
    upper_fee: Floats  # for each slot: how much more than the price a kWh above the block costs

    @classmethod
    def free(cls, homes: int, slots: int) -> "Charges":
        nothing, never = np.zeros(homes), np.zeros(slots)
        return cls(nothing, nothing, np.zeros(slots, np.int64), never, never)

    @classmethod
    def join(cls, groups: Sequence[tuple[int, "Charges | None"]]) -> "Charges | None":
        """From the size and the charges of each group. Only peaks are charged to some alone."""
        if not (given := [each for _, each in groups if each]):
            return None
        own = [
            np.array([each.peak_price_per_kw, each.prior_peak_kw]) if each else np.zeros((2, homes))
            for homes, each in groups
        ]
        price_per_kw, prior_kw = np.hstack(own)
        return replace(given[0], peak_price_per_kw=price_per_kw, prior_peak_kw=prior_kw)

    def of_homes(self, chosen: slice | Ints) -> "Charges":
        price_per_kw, prior_kw = self.peak_price_per_kw[chosen], self.prior_peak_kw[chosen]
        return replace(self, peak_price_per_kw=price_per_kw, prior_peak_kw=prior_kw)

    def during(self, span: slice) -> "Charges":
        slots = self.periods[span], self.block_kw[span], self.upper_fee[span]
        return Charges(self.peak_price_per_kw, self.prior_peak_kw, *slots)

    def spans(self) -> Ints:
        """Period × (first slot, stop), or no row if no peak has a price."""
        firsts = np.flatnonzero(np.diff(self.periods, prepend=UNCHARGED - 1))
        spans = np.column_stack([firsts, np.append(firsts[1:], len(self.periods))])
        return spans[(self.periods[firsts] != UNCHARGED) & self.peak_price_per_kw.any()]

    def floors_kw(self) -> Floats:
        """Home × period: the least peak that is paid for."""
        return np.outer(self.prior_peak_kw, self.spans()[:, 0] == 0)

    def peaks_kw(self, load_kw: Floats) -> Floats:
        """Home × period: the peak that is paid for."""
        peaks_kw = self.floors_kw()
        for own_kw, (first, stop) in zip(peaks_kw.T, self.spans(), strict=True):
            np.maximum(own_kw, load_kw[:, first:stop].max(axis=1), out=own_kw)
        return peaks_kw

    def for_peaks(self, load_kw: Floats) -> Floats:
        return self.peak_price_per_kw * self.peaks_kw(load_kw).sum(axis=1)

    def for_blocks(self, load_kw: Floats, slot_hours: float) -> Floats:
        return slot_hours * (self.upper_fee * (load_kw - self.block_kw).clip(0)).sum(axis=1)

    def total(self, load_kw: Floats, slot_hours: float) -> Floats:
        return self.for_peaks(load_kw) + self.for_blocks(load_kw, slot_hours)

    def carried_on(self, prior_kw: Floats, first: int, load_kw: Floats) -> Floats:
        """The prior peak of the slot after a load that began in slot `first`, with `prior_kw`."""
        stop = first + load_kw.shape[1]
        is_open = self.periods[first:stop] == self.periods[stop]
        return np.maximum(prior_kw * is_open[0], load_kw[:, is_open].max(axis=1, initial=0))
