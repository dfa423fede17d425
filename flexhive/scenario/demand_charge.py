"""A demand charge, under which each billing period pays for its own highest load.

*Peak prices* are per kWh in each slot. They are the charge's slopes if none is negative, and if
over a period's hours they add up to no more than its price per kW.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.timegrid import TimeGrid

_NEAR_PEAK = 0.01  # a load within this share of the peak is at it
_NOISE = 1e-6  # peak prices below this share of the price per kW are a solver's


def billing_periods(grid: TimeGrid, billing_day: int | None, is_rolling: bool) -> Ints:
    """Each slot's period, counted from 0. A slot belongs to the one in which it starts.

    With a `billing_day` or a rolling horizon, a period is a month on the clock, from that day or
    else the first. With neither, the whole horizon is one.
    """
    if billing_day is None and not is_rolling:
        return np.zeros(grid.slots, np.int64)
    clocks = map(grid.clock, range(grid.slots))
    months = np.array([12 * c.year + c.month - (c.day < (billing_day or 1)) for c in clocks])
    return np.maximum.accumulate(months - months[0])  # clocks may go back across midnight


@dataclass(frozen=True)
class DemandCharge:
    """On the total load. Slots after the last edge are free of it."""

    price_per_kw: float
    slot_hours: float
    edges: Ints  # the first slot of each period, and the end of the last
    prior_kw: Floats  # for each period, the peak that it has already reached

    @classmethod
    def of(
        cls, price_per_kw: float, prior_kw: float, periods: Ints, slot_hours: float
    ) -> "DemandCharge":
        edges = np.searchsorted(periods, np.arange(periods[-1] + 2))
        return cls(price_per_kw, slot_hours, edges, prior_kw * (edges[:-1] == 0).astype(float))

    def periods(self) -> Iterator[tuple[slice, float]]:
        """The slots of each, and its prior peak."""
        return zip(map(slice, self.edges, self.edges[1:]), self.prior_kw.tolist(), strict=True)

    def peaks_kw(self, load_kw: Floats) -> Floats:
        """What each period pays for, after a load that may end early."""
        return np.array([load_kw[span].max(initial=prior_kw) for span, prior_kw in self.periods()])

    def __call__(self, load_kw: Floats) -> float:
        return self.price_per_kw * float(self.peaks_kw(load_kw).sum())

    def after(self, past_kw: Floats, stop: int) -> "DemandCharge":
        """For the slots from the end of a load that was carried out until `stop`."""
        edges = self.edges.clip(len(past_kw), stop) - len(past_kw)
        prior_kw = self.peaks_kw(past_kw)[np.diff(edges) > 0]
        return replace(self, edges=np.unique(edges), prior_kw=prior_kw)

    def ceiling_kw(self, load_kw: Floats) -> Floats:
        """How high each slot's load may go before the charge rises."""
        ceiling_kw = np.full(len(load_kw), np.inf)
        ceiling_kw[: self.edges[-1]] = self.peaks_kw(load_kw).repeat(np.diff(self.edges))
        return ceiling_kw

    def admissible(self, peak_prices: Floats) -> Floats:
        """Cut down to slopes of the charge."""
        slopes = np.zeros(len(peak_prices))
        for span, _ in self.periods():
            own = peak_prices[span].clip(0)
            slopes[span] = own / max(self.slot_hours * own.sum() / self.price_per_kw, 1)
        return slopes

    def tangent(self, slopes: Floats, load_kw: Floats) -> float:
        """The charge as admissible peak prices see it, which is never too high."""
        rises = (float((slopes[span] * (load_kw[span] - kw)).sum()) for span, kw in self.periods())
        return self.price_per_kw * float(self.prior_kw.sum()) + self.slot_hours * sum(rises)

    def rates(self, load_kw: Floats, peak_prices: Floats | None = None) -> Floats:
        """Per kWh: each period's whole charge, laid on the slots of its highest load.

        They share it as negotiated prices do, or else evenly. A period with no import pays nothing.
        """
        rates = np.zeros(len(load_kw))
        for span, prior_kw in self.periods():
            if (peak_kw := load_kw[span].max()) > 0:
                near = load_kw[span] >= (1 - _NEAR_PEAK) * peak_kw
                weights = near * (1.0 if peak_prices is None else peak_prices[span])
                is_priced = self.slot_hours * weights.sum() > _NOISE * self.price_per_kw
                weights = weights if is_priced else near
                weighted_kwh = self.slot_hours * (weights * load_kw[span]).sum()
                rates[span] = weights * self.price_per_kw * max(peak_kw, prior_kw) / weighted_kwh
        return rates

    def marginal(self, load_kw: Floats, peak_prices: Floats | None = None) -> Floats:
        """The same, but nothing where the load stays under a prior peak."""
        is_at_ceiling = load_kw >= (1 - _NEAR_PEAK) * self.ceiling_kw(load_kw)
        return self.rates(load_kw, peak_prices) * is_at_ceiling
