"""Stamps, clock changes, steps, gaps and repeats."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

START = datetime(2024, 1, 13, tzinfo=UTC)
HOUR = timedelta(hours=1)


def table(rows, header="time,kW"):
    return "\n".join([header, *(f"{at},{value}" for at, value in rows)])


def hourly(values):
    return table((START + hour * HOUR, value) for hour, value in enumerate(values) if value != ...)


SPELLINGS = [
    lambda at: f"{at:%Y-%m-%dT%H:%M:%S}.000Z",
    lambda at: f"{at:%Y/%m/%d %H:%M:%S}",
    lambda at: f"{at:%d/%m/%Y %H:%M}",
    lambda at: f"{at:%d.%m.%y %H.%M}",
    lambda at: f"1/13/2024 {at:%I:%M %p}",
    lambda at: f"13-Jan-24 {at:%H:%M}",
    lambda at: f'"Jan 13, 2024 {at:%H:%M}"',
    lambda at: f'"Sat, 13 Jan 2024 {at:%H:%M:%S} GMT"',
    lambda at: f"{at:%Y%m%d%H%M}",
    lambda at: f"{at:%Y%m%dT%H%M%S}Z",
    lambda at: at.astimezone(ZoneInfo("America/St_Johns")).isoformat(timespec="minutes"),
    lambda at: f"{at.timestamp():.0f}",
    lambda at: f"{at.timestamp() * 1000:.0f}",
    lambda at: f"{45304 + at.hour / 24:.4f}",
    lambda at: f"{at:%d.%m.%Y %H:%M} - {at + HOUR:%d.%m.%Y %H:%M}",
    lambda at: f"{at:%Y-%m-%d %H:%M}-{at + HOUR:%H:%M}",
    lambda at: f"{at:%Y-%m-%d %H:%M} – {at:%H}:59",
]


@pytest.mark.parametrize("spell", SPELLINGS, ids=lambda spell: spell(START))
def test_spellings(desk, spell):
    desk.horizon("2024-01-13T00:00", slots=24)
    assert desk.series(table((spell(START + n * HOUR), n) for n in range(24))) == list(range(24))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,Time", "13.01.2024,{0}:00"),
        ("Time,Date", "{0}:00,2024-01-13"),
        ("Date,Time", "45304,{0}:00"),
        ("Date,Interval", "2024-01-13,0{0}:00-0{1}:00"),
        ("Datum,von,bis", "13.01.2024,{0}:00,{1}:00"),
        ("To,From", "2024-01-13 {1}:00,2024-01-13 {0}:00"),
        ("Interval ending", "2024-01-13 {1}:00"),
    ],
)
def test_times_in_several_columns(desk, header, cells):
    rows = [(cells.format(hour, hour + 1), hour) for hour in range(4)]
    assert desk.series(table(rows, f"{header},kW")) == [0, 1, 2, 3]


def test_dates_that_read_both_ways_need_their_order(desk):
    text = table((f"01/02/2024 {hour}:00", hour) for hour in range(4))
    assert desk.fault(desk.series, text).startswith("dates: dates such as '01/02/2024 0:00' read")
    for order, start in (("day-first", "2024-02-01"), ("month-first", "2024-01-02")):
        desk.horizon(start, slots=4)
        assert desk.series(text, dates=order) == [0, 1, 2, 3]


def test_stamps_that_look_like_ends_are_told(desk):
    text = table((START + hour * HOUR, hour) for hour in range(1, 25))
    assert desk.series(text, stamp="end") == [1, 2, 3, 4]
    desk.horizon("2024-01-13T01:00", slots=2)
    assert desk.series(text) == [1, 2]
    assert "set `stamp`" in desk.told


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("style", ["offsets", "starts", "ends", "ends on the old clock", "ranges"])
def test_clock_changes(desk, day, hours, newest_first, style):
    desk.horizon(day, slots=2 * hours, step_minutes=30, zone="Europe/Berlin")
    rows = []
    for slot in range(2 * hours):
        start, end = desk.grid.clock(slot), desk.grid.clock(slot + 1)
        stamps = {
            "offsets": start.isoformat(),
            "starts": f"{start:%F %R}",
            "ends": f"{end:%F %R}",
            "ends on the old clock": f"{start + HOUR / 2:%F %R}",
            "ranges": f"{start:%F %R} - {end:%R}",
        }
        rows.append((stamps[style], slot))
    text = table(rows[::-1] if newest_first else rows)
    stamp = "end" if style.startswith("ends") else "start"
    assert desk.series(text, stamp=stamp) == list(range(2 * hours))
    assert not desk.notes


def test_a_clock_that_never_changes_in_a_zone_that_does(desk):
    desk.horizon("2024-03-31", slots=4, zone="Europe/Berlin")
    text = table((f"2024-03-31 0{hour}:00", hour) for hour in range(6))
    assert desk.series(text) == [0, 1, 3, 4]
    assert "1 row at times that the clocks of Europe/Berlin skip" in desk.told
    assert desk.series(text, zone="Etc/GMT-1") == [0, 1, 2, 3]


def test_repeats(desk):
    assert desk.series(hourly([1, 2, 3, 4]) + f"\n{START},1") == [1, 2, 3, 4]
    assert "1 row given twice (at line 6)" in desk.told
    text = hourly([1, 2, 3, 4]) + f"\n{START},5"
    assert desk.fault(desk.series, text).startswith("repeats: line 2 gives 1 and line 6 gives 5")
    assert [desk.series(text, repeats=rule)[0] for rule in ("first", "last", "sum")] == [1, 5, 6]


@pytest.mark.parametrize("hole", [..., "", "NA", "Null", "-", "NaN", "#DIV/0!"])
def test_a_short_gap_is_interpolated_and_told(desk, hole):
    assert desk.series(hourly([0, hole, hole, 6, 0, 0, 0])) == [0, 2, 4, 6]
    assert "filled 1 gap within the horizon by interpolation; it is 2 h from" in desk.told


def test_a_long_gap_needs_a_rule(desk):
    text = hourly([0, ..., ..., ..., 8, 0, 0, 0])
    assert desk.fault(desk.series, text).startswith(
        "gaps: has no readings for 3 h from 2024-01-13T01"
    )
    assert desk.series(text, gaps="interpolate") == [0, 2, 4, 6]
    assert desk.series(text, gaps="zero") == [0, 0, 0, 0]
    desk.horizon("2024-01-13T04:00", slots=4)
    assert desk.series(text) == [8, 0, 0, 0]
    assert not desk.notes
    assert "gaps      3 h in all" in desk.account


def test_a_meter_that_starts_late_can_be_dropped(desk):
    rows = [(f"{name},{START + n * HOUR}", 1) for name in "ab" for n in range(3 * (name == "b"), 6)]
    text = table(rows, "home,time,kW")
    assert "of meter 'b'" in desk.fault(desk.meters, text)
    assert desk.meters(text, gaps="drop") == {"a": [1] * 4}
    assert desk.meters(text, gaps="zero")["b"] == [0, 0, 0, 1]


def test_a_spell_of_missing_rows_is_no_change_of_step(desk):
    desk.horizon("2024-01-13T00:00", slots=14)
    text = hourly([1] * 4 + [..., 1] * 3 + [1] * 4).replace("kW", "kWh")
    assert desk.series(text) == [1] * 14
    assert "filled 3 gaps" in desk.told


def test_a_horizon_past_the_file_gives_its_period(desk):
    fault = desk.fault(desk.series, hourly([1, 2, 3]))
    assert fault.startswith("file: covers 2024-01-13T00:00:00+00:00 to 2024-01-13T03:00:00+00:00")


@pytest.mark.parametrize("seed", range(40))
def test_resampling_keeps_the_energy(desk, seed):
    """Steps that change, rows in any order, and a horizon that starts at any minute."""
    rng = np.random.default_rng(seed)
    steps = rng.choice([1, 5, 10, 15, 30, 60], 3, replace=False)
    minutes = np.concatenate([[step] * rng.integers(240 // step, 480 // step) for step in steps])
    energy_kwh = rng.integers(-500, 3000, len(minutes)) / 1000
    stamp, unit = str(rng.choice(["start", "end"])), str(rng.choice(["kWh", "Wh", "kW", "W"]))
    stamps = minutes.cumsum() - minutes * (stamp == "start")
    values = energy_kwh * (1 if "k" in unit else 1000) * (1 if "h" in unit else 60 / minutes)
    rows = [(START + stamps[n] * HOUR / 60, values[n]) for n in rng.permutation(len(minutes))]
    first, step = int(rng.integers(60)), int(rng.choice([5, 7, 15, 20, 45, 60]))
    slots = int(minutes.sum() - first) // step
    desk.horizon(f"2024-01-13T00:{first:02}", slots, step)
    by_minute_kwh = np.repeat(energy_kwh / minutes, minutes)[first : first + slots * step]
    power_kw = desk.series(table(rows, "time,value"), unit=unit, stamp=stamp)
    expected_kw = by_minute_kwh.reshape(slots, step).sum(axis=1) * 60 / step
    np.testing.assert_allclose(power_kw, expected_kw, atol=1e-8)
    assert f"{energy_kwh.sum():,.3f} kWh" in desk.account
