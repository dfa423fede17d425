"""Channels on the grid. A slot gets the mean over its time, which keeps the energy."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexhive.arrays import Flags, Floats, Ints
from flexhive.fields import BadKeyError
from flexhive.readers import limits
from flexhive.readers.axis import Axis, merged
from flexhive.readers.read_report import (
    ReadReport,
    UnsettledError,
    count_of,
    moment,
    shown,
    some,
    span,
)
from flexhive.readers.recording import Channel, Recording
from flexhive.readers.typical_year import moved_onto
from flexhive.timegrid import TimeGrid

SHORT_GAP_S = 2 * 3600  # the longest that is filled unasked
LEAVE_GAPS = "leave"  # a rule under which a slot with a gap is NaN


class Gap(NamedTuple):
    meter: str
    start_s: float
    end_s: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True)
class _Pieces:
    """The horizon, cut at the edges of both its slots and an axis."""

    middles_s: Floats
    intervals: Ints | slice  # of the axis, for each piece
    outside: Flags | None  # pieces before or after the axis
    per_hour: Floats  # turns an interval's energy into power
    shares: Floats  # of the piece's slot
    firsts: Ints  # each slot's first piece

    @classmethod
    def cut(cls, axis: Axis, grid: TimeGrid) -> "_Pieces":
        within = slice(*np.searchsorted(axis.edges_s, (grid.start_s, grid.end_s)))
        cuts_s = merged(grid.edges_s(), axis.edges_s[within])
        places = np.searchsorted(axis.edges_s, cuts_s[:-1], "right") - 1
        inside = places.clip(0, len(axis.hours) - 1)
        one_each = (np.diff(inside) == 1).all()
        return cls(
            (cuts_s[:-1] + cuts_s[1:]) / 2,
            slice(inside[0], inside[-1] + 1) if one_each else inside,
            inside != places if (inside != places).any() else None,
            1 / axis.hours[inside],
            np.diff(cuts_s) / grid.slot_s,
            np.searchsorted(cuts_s, grid.edges_s()[:-1]),
        )


def resample(
    recording: Recording, grid: TimeGrid, rule: str | None, scale: float, report: ReadReport
) -> tuple[list[str], Floats]:
    """The meters, and the sum of the channels of each in every slot. `rule` fills the gaps."""
    recording = moved_onto(recording, grid)
    period_s = recording.period_s
    if period_s[0] > grid.start_s or period_s[1] < grid.end_s:
        first, last = (moment(end_s, grid.zone) for end_s in period_s)
        horizon = f"{grid.label(0)} to {grid.label(grid.slots)}"
        cause = f"covers {first} to {last}, but the horizon is {horizon}"
        if period_s[1] - period_s[0] < grid.end_s - grid.start_s:
            raise BadKeyError(
                "file", f"{cause}, which is longer; fit `time.start` and `time.hours`"
            )
        lacking_s = max(period_s[0] - grid.start_s, grid.end_s - period_s[1])
        other = ", or check `zone` and `stamp`" * bool(lacking_s < 86_400)
        other += ", or set `typical_year = true` to use its year for any" * _is_a_year(period_s)
        raise BadKeyError("file", f"{cause}; move `time.start`{other}")
    places = {meter: place for place, meter in enumerate(recording.meters)}
    limits.check_limit(len(places) * grid.slots, limits.MOST_CELLS, "meter slots in the horizon")
    totals = np.zeros((len(places), grid.slots))
    gaps: list[Gap] = []
    axis, pieces = None, None
    for channel in recording.channels:
        if pieces is None or channel.axis is not axis:
            axis, pieces = channel.axis, _Pieces.cut(channel.axis, grid)
        rates = channel.values[pieces.intervals] * (
            pieces.per_hour if channel.unit.is_amount else 1
        )
        if pieces.outside is not None:
            rates[pieces.outside] = np.nan
        if rule != LEAVE_GAPS and (missing := np.isnan(rates)).any():
            rates[missing], found = _bridge(channel, pieces.middles_s[missing], period_s)
            if rule == "zero":
                rates[missing] = channel.unit.zero
            gaps += found
        if len(rates) > grid.slots:
            rates = np.add.reduceat(rates * pieces.shares, pieces.firsts)
        if channel.unit.zero:
            rates = rates - channel.unit.zero
        rates *= channel.unit.factor * scale
        totals[places[channel.meter]] += rates
    dropped = _settle(gaps, rule, len(places), grid.zone, report)
    kept = [meter for meter in places if meter not in dropped]
    return kept, totals[[places[meter] for meter in kept]] if dropped else totals


def _is_a_year(period_s: tuple[float, float]) -> bool:
    return bool(365 <= (period_s[1] - period_s[0]) / 86_400 <= 366)


def _bridge(
    channel: Channel, middles_s: Floats, period_s: tuple[float, float]
) -> tuple[Floats, list[Gap]]:
    """Rates on the line between the readings on either side, and the gaps that they lie in."""
    known = np.flatnonzero(~np.isnan(channel.values))
    starts_s, ends_s = channel.axis.edges_s[known], channel.axis.edges_s[known + 1]
    opens_s, closes_s = np.append(period_s[0], ends_s), np.append(starts_s, period_s[1])
    touched = np.unique(np.searchsorted(starts_s, middles_s))
    gaps = [Gap(channel.meter, opens_s[gap], closes_s[gap]) for gap in touched]
    if not len(known):
        return np.zeros(len(middles_s)), gaps
    rates = channel.values[known] / (channel.axis.hours[known] if channel.unit.is_amount else 1)
    return np.interp(middles_s, (starts_s + ends_s) / 2, rates), gaps


def _settle(
    gaps: list[Gap], rule: str | None, meters: int, zone: str, report: ReadReport
) -> set[str]:
    """Refuse or report the gaps within the horizon, and name the meters to leave out."""

    def told(gap: Gap) -> str:
        whose = f" of meter {shown(gap.meter)}" * bool(gap.meter)
        return f"{span(gap.length_s)} from {moment(gap.start_s, zone)}{whose}"

    long = [gap for gap in gaps if gap.length_s > SHORT_GAP_S]
    dropped = list(dict.fromkeys(gap.meter for gap in long))
    if long and (rule is None or (rule == "drop" and len(dropped) == meters)):
        some_remain = len(dropped) < meters
        choices = '"interpolate" or "zero"' + ', or "drop" to leave such meters out' * some_remain
        cause = f"has no readings for {told(long[0])}, and only {span(SHORT_GAP_S)} is filled"
        likely = "drop" if some_remain else "interpolate"
        raise UnsettledError("gaps", f"{cause} unasked; set {choices}", likely)
    left_out = set(dropped) if rule == "drop" else set()
    if left_out:
        report.skip(f"{count_of(len(dropped), 'meter')} with long gaps: {some(dropped)}")
    if filled := [gap for gap in gaps if gap.meter not in left_out]:
        how = "with zeros" if rule == "zero" else "by interpolation"
        longest = told(max(filled, key=lambda gap: gap.length_s))
        report.warn(
            f"filled {count_of(len(filled), 'gap')} within the horizon {how}; "
            f"{'the longest' if len(filled) > 1 else 'it'} is {longest}"
        )
    return left_out
