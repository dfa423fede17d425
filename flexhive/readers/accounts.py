"""What `flexhive check` says of a file: its whole content in figures, whatever the horizon."""

from dataclasses import dataclass, field

import numpy as np

from flexhive.arrays import Floats
from flexhive.readers.remarks import Remarks, count_of, moment, some, span
from flexhive.readers.tracks import Recording, Track
from flexhive.readers.units import Quantity

_MOST_USES_SHOWN = 4


@dataclass
class Account:
    """One file, and the facts of each use that the scenario makes of it."""

    title: str
    uses: list[list[tuple[str, str]]] = field(default_factory=list)

    def __str__(self) -> str:
        first, *others = self.uses
        lines = [self.title, *map(_line, first)]
        for facts in others[: _MOST_USES_SHOWN - 1]:
            if own := [fact for fact in facts if fact not in first]:
                lines += ["  and read again, with", *map(_line, own)]
        if len(self.uses) > _MOST_USES_SHOWN:
            lines.append(f"  and {count_of(len(self.uses) - _MOST_USES_SHOWN, 'more time')}")
        return "\n".join(lines)


def _line(fact: tuple[str, str]) -> str:
    return f"  {fact[0]:<10}{fact[1]}"


def describe(recording: Recording, quantity: Quantity, scale: float, remarks: Remarks) -> None:
    if (meters := recording.meters) != [""]:
        remarks.tell("homes", f"{len(meters):,}: {some(meters)}")
    _describe_time(recording, remarks)
    total = hours = missing_hours = 0.0
    readings = 0
    gapped = set()
    for track in recording.tracks:
        values, lengths = track.values, track.axis.hours
        if np.isnan(area := _area(track, values, lengths)):
            known = ~np.isnan(values)
            missing_hours += lengths[~known].sum()
            gapped.add(track.meter)
            values, lengths = values[known], lengths[known]
            area = _area(track, values, lengths)
        total, readings = total + area * track.unit.factor, readings + len(values)
        hours += 0 if quantity == "power" else lengths.sum() / len(recording.tracks)
    scaled = f", before the scale of {scale:g}" * (scale != 1)
    if quantity == "power":
        remarks.tell("energy", f"{total:,.3f} kWh in {count_of(readings, 'reading')}{scaled}")
        _doubt_register(recording.tracks[0], remarks)
    elif hours:
        unit = recording.tracks[0].unit
        mean = total / hours / unit.factor
        negative = sum(int((track.values < 0).sum()) for track in recording.tracks)
        figure = f"{mean:,.3f}" if abs(mean) >= 10 else f"{mean:.5g}"
        counts = f"{count_of(readings, 'reading')}, {negative:,} negative"
        remarks.tell("mean", f"{figure} {unit.name}".strip() + f" over {counts}{scaled}")
    whose = f", in {count_of(len(gapped), 'meter')}" * (len(meters) > 1)
    remarks.tell("gaps", f"{span(missing_hours * 3600)} in all{whose}" if gapped else "none")


def _area(track: Track, values: Floats, hours: Floats) -> float:
    return float(values.sum() if track.unit.is_energy else (values * hours).sum())


def _describe_time(recording: Recording, remarks: Remarks) -> None:
    axes, period_s = recording.axes, recording.period_s
    period = " to ".join(moment(end_s, recording.timing.zone) for end_s in period_s)
    partial = {
        track.meter
        for track in recording.tracks
        if (track.axis.edges_s[0], track.axis.edges_s[-1]) != period_s
    }
    remarks.tell("period", period + f"; {len(partial):,} cover only a part" * bool(partial))
    steps_s = list(dict.fromkeys(step_s for axis in axes for step_s in axis.steps_s))
    steps = ", ".join(map(span, steps_s[:4])) + ", …" * (len(steps_s) > 4)
    remarks.tell("step", steps)
    if recording.timing.times.lengths_s is None and any(len(axis.steps_s) > 1 for axis in axes):
        remarks.warn(f"its step changes ({steps}), and the wider spacing was not read as gaps")
    if misfits := max(axis.misfits for axis in axes):
        remarks.tell("ends", f"{count_of(misfits, 'end')} out of place; the next start was used")
    if twice := [axis for axis in axes if axis.twice_shown]:
        remarks.tell("clocks", "go back, and the repeated hour was read in the file's order")
        if not all(axis.in_order for axis in twice):
            remarks.warn(
                "its rows are out of order, so the halves of a repeated hour may be swapped"
            )


def _doubt_register(track: Track, remarks: Remarks) -> None:
    values = track.values[~np.isnan(track.values)]
    rises = np.diff(values)
    if track.unit.is_energy and len(rises) >= 23 and rises.min() >= 0 and rises.any():
        remarks.warn(
            "its values never fall, like a meter's running total, but each was read as "
            "the energy of one interval"
        )
