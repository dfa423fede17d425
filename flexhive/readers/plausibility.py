"""Whether what was read can be true. The absurd is refused, and the merely odd is noted."""

import re
from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Flags, Floats
from flexhive.fields import BadKeyError
from flexhive.readers.channels import ChannelReader
from flexhive.readers.read_report import ReadReport, UnsettledError, moment, shown
from flexhive.readers.recording import Channel, Recording
from flexhive.readers.registers import looks_cumulative, rises_evenly
from flexhive.readers.roles import Side
from flexhive.readers.schema import MeterFile, SeriesFile
from flexhive.readers.typical_year import moved_onto
from flexhive.readers.units import STRONG_MONEY, UNITS, WEATHER, Unit
from flexhive.timegrid import TimeGrid

# A large house with electric heating takes 150 kWh on a cold day, and a small flat 2.
_ODD_DAY_KWH = (0.3, 300)
_ABSURD_DAY_KWH = (0.05, 5_000)
_ABSURD_SITE_DAY_KWH = 100_000  # a single series may stand for a whole street
_ODD_PEAK_KW, _ABSURD_PEAK_KW = 100, 10_000
_SPIKE = 1000  # times the home's usual power
_ODD_PRICE = (0.002, 5)  # per kWh; but a kWh costs 30 yen
_ABSURD_PRICE = (0.001, 15)  # in euros, dollars or pounds
_LEAST_HOURS = 12  # to judge a series by its shape
_NIGHT_SHARE = 0.05  # of the generation, from 23:00 to 03:00
_ODD_AIR_C = (32, 45)  # a median and a peak
_FAHRENHEIT = (50, 135)  # peaks
_KELVIN = (180, 340)
_DIM_W_M2 = 10  # at the peak of a day
_POSSIBLE = {"temperature": (-90, 99), "irradiance": (-100, 2000)}  # a tank is hotter than air
_CONFIRM = "set `confirmed = true` if it is true"


def judge(
    reader: ChannelReader,
    recording: Recording,
    grid: TimeGrid,
    names: list[str],
    values: Floats,
    report: ReadReport,
) -> None:
    """`values` is meter × slot, from the recording."""
    if reader.source.confirmed or not np.isfinite(values).all():  # the range is checked later
        return
    own, quantity = (
        _Judge(recording, reader.source, grid, names, report),
        recording.channels[0].unit.quantity,
    )
    if quantity == "price":
        column, stated = next(iter(reader.stated.items()))
        name = reader.sheet.names[column]
        own.price(reader.sheet.glosses.get(name, name), stated)
    elif quantity in WEATHER:
        own.weather(reader, values)
    elif reader.side:
        own.power(values, reader.side)
    elif (first := recording.channels[0]).unit.is_amount and len(first.values) >= 24:
        own.running_totals(may_refuse=quantity == "volume")


@dataclass
class _Judge:
    recording: Recording
    source: SeriesFile | MeterFile
    grid: TimeGrid
    names: list[str]
    report: ReadReport

    def power(self, power_kw: Floats, side: Side) -> None:
        """`power_kw` is home × slot."""
        mean_kw, high_kw, low_kw = power_kw.mean(axis=1), power_kw.max(axis=1), power_kw.min(axis=1)
        day_kwh, is_constant = 24 * abs(mean_kw), (high_kw - low_kw <= 1e-9 * abs(high_kw))
        is_meters = isinstance(self.source, MeterFile)
        most_kwh = _ABSURD_DAY_KWH[1] if is_meters else _ABSURD_SITE_DAY_KWH
        self.running_totals(is_absurd=day_kwh.max() > most_kwh)
        if not self._spike(power_kw, np.maximum(high_kw, -low_kw)):
            self._too_much(day_kwh, is_constant, most_kwh)
        if self.grid.slots * self.grid.slot_hours < _LEAST_HOURS or not day_kwh.any():
            return
        if side == "load":
            self._too_little(float(np.median(day_kwh[day_kwh > 0])))
        if (flat := is_constant & (day_kwh > 0) & (day_kwh <= _ODD_DAY_KWH[1])).any():
            cause = "as a rating is; if it is no reading, choose another `value`"
            self.report.warn(f"{self._whose(flat)} is constant, {cause}")
        if (negative := (high_kw <= 0) & (mean_kw < 0)).any():
            self._odd(f"{self._whose(negative)} is never positive; `scale = -1` turns the sign")
        self._daylight(power_kw, side)

    def price(self, header: str, stated: Unit | None) -> None:
        """`stated` is the file's own unit."""
        channel = self.recording.channels[0]
        sizes = abs(channel.values[abs(channel.values) > 0]) * channel.unit.factor
        usual = float(np.median(sizes)) * abs(self.source.scale) if len(sizes) else 1.0
        if _ODD_PRICE[0] <= usual <= _ODD_PRICE[1]:
            return
        in_cents = _ODD_PRICE[1] < usual < 60 and channel.unit.factor == 1
        likely = "per kWh" if usual < 1 else "cents per kWh" if in_cents else "per MWh"
        is_contradicted = stated is not None and stated != channel.unit
        likely = stated.name if stated and is_contradicted else likely
        cause = f"its usual price comes to {usual:.3g} per kWh, read as {channel.unit.name}"
        is_strong = re.search(rf"(?<![a-z])({STRONG_MONEY})(?![a-z])", header.lower())
        is_wild = not _ABSURD_PRICE[0] <= usual <= _ABSURD_PRICE[1]
        if likely == channel.unit.name:
            self._odd(f"{cause}; check `scale`")
        elif is_wild and (is_contradicted or is_strong or (usual < 1 and not stated)):
            raise UnsettledError("unit", f'{cause}; set "{likely}", or {_CONFIRM}', likely)
        else:
            self._odd(f'{cause}; unless its currency is such, set `unit = "{likely}"`')

    def weather(self, reader: ChannelReader, values: Floats) -> None:
        """The whole file tells the unit, where one cold day could pass for a mild one."""
        channel, (column, stated) = self.recording.channels[0], next(iter(reader.stated.items()))
        name, role = shown(reader.sheet.names[column]), reader.sheet.meaning(column).role
        unit, known = channel.unit, self._converted(channel)
        if role == "weather":
            wanted = "the air's" if unit.quantity == "temperature" else "global horizontal"
            self._odd(f"{name} looks like another measure than {wanted} {unit.quantity}")
        if not len(known := known[~np.isnan(known)]):
            return
        usual, high = np.quantile(known, (0.5, 0.99))
        cause = f"{name} reaches {high:.4g}, read as {unit.name}"
        if unit.quantity == "irradiance":
            self._daylight(values, "irradiance")
            if 0 < high < _DIM_W_M2 and channel.axis.hours.sum() >= 24:
                self._odd(f"{name} reaches only {high:.3g} W/m2; check `unit`")
        elif unit.name == "C" and _KELVIN[0] < known.min() <= usual < _KELVIN[1]:
            raise UnsettledError("unit", f'{cause}; set "K" if it is in kelvin', "K")
        elif role == "temperature" and not (stated or self.source.unit):  # not a tank's setpoint
            if _FAHRENHEIT[0] < high < _FAHRENHEIT[1]:
                raise UnsettledError("unit", f'{cause}; set "F" if it is in Fahrenheit', "F")
            if usual > _ODD_AIR_C[0] or high > _ODD_AIR_C[1]:
                self._odd(f'{cause}; if it is in Fahrenheit, set `unit = "F"`')
        self._freak(name)

    def _freak(self, name: str) -> None:
        """One wild reading within the horizon, which a slot's mean could hide."""
        channel = moved_onto(self.recording, self.grid).channels[0]
        unit, edges_s, rates = channel.unit, channel.axis.edges_s, self._converted(channel)
        low, high = _POSSIBLE[unit.quantity]
        is_within = (edges_s[1:] > self.grid.start_s) & (edges_s[:-1] < self.grid.end_s)
        for place in np.flatnonzero(is_within & ((rates < low) | (rates > high)))[:1]:
            when = moment(edges_s[place], self.grid.zone)
            cause = f"{name} is {channel.values[place]:g} {unit.name} at {when}, which cannot be"
            raise BadKeyError("file", f"{cause}; check `unit` and `scale`, or empty the cell")

    def running_totals(self, is_absurd: bool = False, may_refuse: bool = True) -> None:
        if self.source.cumulative is not None:
            return
        rising = [each for each in self.recording.channels if looks_cumulative(each.values)]
        if not rising:
            return
        first = rising[0]
        whose = f" of {shown(first.meter)}" * bool(first.meter)
        cause = f"the readings{whose} only rise, as a meter's running total does"
        is_plain = may_refuse and len(first.values) >= 24 and not rises_evenly(first.values)
        if not first.unit.is_amount:
            if is_absurd:
                energy = f"{first.unit.name}h"
                raise UnsettledError(
                    "unit", f'{cause}; set "{energy}", with `cumulative = true`', energy
                )
            self._odd(f"{cause}; if they are one, set `cumulative = true` and a `unit` of energy")
        elif is_absurd or (is_plain and 2 * len(rising) > len(self.recording.channels)):
            fix = "set true to read their differences, or false if each is one interval's energy"
            raise UnsettledError("cumulative", f"{cause}; {fix}", True)
        else:
            self._odd(f"{cause}; if they are one, set `cumulative = true`")

    def _spike(self, power_kw: Floats, peak_kw: Floats) -> bool:
        home = int(peak_kw.argmax())
        if peak_kw[home] <= _ODD_PEAK_KW:
            return False
        sizes_kw = abs(power_kw[home])
        usual_kw = np.median(sizes_kw[sizes_kw > 0])
        if peak_kw[home] < _SPIKE / 50 * usual_kw:
            return False
        when = self.grid.label(int(sizes_kw.argmax()))
        cause = (
            f"{self._whose(peak_kw == peak_kw[home])} reaches {peak_kw[home]:,.0f} kW at {when}, "
            f"against a usual {usual_kw:.3g}, so its cell may stand for no reading; empty it"
        )
        if peak_kw[home] > _ABSURD_PEAK_KW or peak_kw[home] > _SPIKE * max(usual_kw, 1):
            raise BadKeyError("file", f"{cause}, or {_CONFIRM}")
        self._odd(cause)
        return True

    def _too_much(self, day_kwh: Floats, is_constant: Flags, most_kwh: float) -> None:
        if not (large := day_kwh > _ODD_DAY_KWH[1]).any():
            return
        is_absurd = day_kwh.max() > most_kwh
        large = day_kwh > most_kwh if is_absurd else large
        cause = f"{self._whose(large)} comes to {day_kwh[large][0]:,.0f} kWh a day"
        unit = self._unit_times(1e-3)
        if is_constant[large].all() and not large.all():
            key, likely = "only", [n for n, big in zip(self.names, large, strict=True) if not big]
            cause += " and never changes, as a meter's number would; list the true meters in `only`"
        elif unit and np.median(day_kwh[day_kwh > 0]) > _ODD_DAY_KWH[1]:
            key, likely = "unit", unit  # type: ignore[assignment]
            cause += f', which is far more than a home\'s; it may need `unit = "{unit}"`'
        else:
            key, likely = "only", [n for n, big in zip(self.names, large, strict=True) if not big]
            cause += ", which is far more than a home's; it may be a total, or no reading at all"
            cause += ", so list the true meters in `only`" * bool(likely)
        if not is_absurd:
            self._odd(cause)
        elif likely:
            raise UnsettledError(key, f"{cause}, or {_CONFIRM}", likely)
        else:
            raise BadKeyError("file", f"{cause}; {_CONFIRM}")

    def _too_little(self, day_kwh: float) -> None:
        if day_kwh >= _ODD_DAY_KWH[0]:
            return
        unit = self._unit_times(1e3)
        cause = f"a usual home takes only {day_kwh:.2g} kWh a day"
        cause += f'; it may need `unit = "{unit}"`' if unit else "; check `scale`"
        if unit and day_kwh < _ABSURD_DAY_KWH[0] and self.source.scale == 1:
            raise UnsettledError("unit", f"{cause}, or {_CONFIRM}", unit)
        self._odd(cause)

    def _daylight(self, power_kw: Floats, side: str) -> None:
        slots = min(self.grid.slots, 7 * 1440 // self.grid.step_minutes)  # a week shows it
        hours = np.array([self.grid.clock(slot + 0.5).hour for slot in range(slots)])
        total_kw, is_night = power_kw[:, :slots].clip(0).sum(axis=0), (hours >= 23) | (hours < 3)
        if not is_night.any() or not total_kw.any():
            return
        share = total_kw[is_night].sum() / total_kw.sum()
        if side == "generation" and share > _NIGHT_SHARE:
            self._odd(
                f"{share:.0%} of this generation falls between 23:00 and 03:00; unless it is wind "
                "or fuel, it may be load, or `zone` may be wrong"
            )
        if side == "irradiance" and share > _NIGHT_SHARE:
            self._odd(f"{share:.0%} of this sun falls between 23:00 and 03:00; check `zone`")
        if side == "load" and follows_the_sun(hours, total_kw):
            self._odd("this load is zero at night and peaks near noon, as `generation` does")

    def _converted(self, channel: Channel) -> Floats:
        rates = channel.values / (channel.axis.hours if channel.unit.is_amount else 1)
        return (rates - channel.unit.zero) * channel.unit.factor * self.source.scale

    def _unit_times(self, factor: float) -> str:
        own = self.recording.channels[0].unit
        alike = (u for u in UNITS.values() if (u.quantity, u.is_amount) == ("power", own.is_amount))
        return next((u.name for u in alike if np.isclose(u.factor, own.factor * factor)), "")

    def _whose(self, homes: Flags) -> str:
        name, others = self.names[int(homes.argmax())], int(homes.sum()) - 1
        return f"meter {shown(name)}" + f" (and {others:,} more)" * bool(others) if name else "it"

    def _odd(self, text: str) -> None:
        self.report.doubt(f"{text} (`confirmed = true` says that it is right)")


def follows_the_sun(hours: Floats, values: Floats) -> bool:
    """Given each value's hour on the clock."""
    values = np.nan_to_num(values).clip(0)
    night, noon = values[(hours >= 22) | (hours < 4)], values[(hours >= 10) & (hours < 16)]
    if not (len(night) >= 3 and len(noon) and values.any()):
        return False
    return bool(night.mean() <= 0.002 * noon.mean() and noon.sum() > 0.5 * values.sum())
