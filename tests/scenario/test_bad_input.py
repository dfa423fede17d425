"""Each fault names the file, the key and the cause."""

import copy
import math
import re

import pytest

import flexhive
from flexhive.scenario.document import set_key
from support import processes
from support.scenarios import battery, document, ev, flexible, home, run, write

CAR = ev(("18:00", "07:00", 10, 40), ("08:00", "09:00", 10, 12))
GOOD = document(
    [home(battery(), CAR, flexible(3, 2, "17:00", "23:00")), home(id="other")],
    populations=[{"count": 2, "load": {"daily_kw": [1]}}],
)
BATTERY, EV, JOB = (f"homes[0].devices[{place}]" for place in range(3))
SCALE = "populations[0].load.scale"


@pytest.mark.parametrize(
    ("key", "value", "place", "cause"),
    [
        ("cots", {}, None, "did you mean 'cost'"),
        (f"{BATTERY}.capacity_kw", 5, None, "did you mean 'capacity_kwh'"),
        (f"{BATTERY}.kind", "batery", None, "did you mean 'battery'"),
        (f"{BATTERY}.capacity_kwh", -5, None, "must be greater than 0, not -5"),
        (f"{BATTERY}.capacity_kwh", "5", None, "must be a number, not '5'"),
        (f"{BATTERY}.charge_kw", True, None, "must be a number"),
        (f"{BATTERY}.charge_kw", math.inf, None, "finite"),
        (f"{BATTERY}.efficiency", 95, None, "less than or equal to 1"),
        (f"{BATTERY}.initial_kwh", 11, None, "above capacity_kwh"),
        (BATTERY, {"kind": "battery"}, f"{BATTERY}.capacity_kwh", "is missing"),
        (BATTERY, {}, f"{BATTERY}.kind", "is missing"),
        (BATTERY, 3, None, "must be a table"),
        (f"{EV}.sessions[1].arrive", "06:30", f"{EV}.sessions[1]", r"overlaps sessions\[0\]"),
        (f"{EV}.sessions[0].depart", "2026-01-14T13:00", None, "before the arrival"),
        (f"{EV}.sessions[0].arrive_kwh", 51, None, "above capacity_kwh"),
        (f"{JOB}.from", "25:00", None, "must be a clock time"),
        (f"{JOB}.from", 17, None, "must be a clock time"),
        ("homes[0].load_kw", [1, 2], None, "has 2 values, but the horizon has 24 slots"),
        ("homes[0].load_kw", [1] * 23 + [math.nan], "homes[0].load_kw[23]", "finite"),
        ("homes[0].load_kw", 1e300, None, "must lie between"),
        ("homes[1].id", "h", None, r"taken by homes\[0\]"),
        ("homes[1].id", "home-1", None, r"taken by populations\[0\]"),
        ("homes", {"id": "h"}, None, "must be a list"),
        ("cost.price", math.nan, None, "finite"),
        ("cost.price", {"file": "absent.csv", "unit": "per kWh"}, "cost.price.file", "absent.csv"),
        ("cost.quadratic", -1, None, "must lie between 0 and"),
        ("time.zone", "Australia/Sidney", None, "did you mean 'Australia/Sydney'"),
        ("time.step_minutes", 0, None, "greater than or equal to 1"),
        ("time.hours", 1.5, None, "no whole number of 60-minute slots"),
        ("time.start", "12:00", None, "needs a date"),
        ("format_version", 2, None, "reads format 1, not 2"),
        ("protocol.name", "amdm", None, "did you mean 'admm'"),
        ("protocol.tolerence", 0.1, None, "did you mean 'tolerance'"),
        ("protocol.tolerance", 0, None, "greater than 0"),
        (SCALE, {"uniform": [-1, 2]}, None, "must lie between 0 and"),
        (SCALE, {"uniform": [2, 1]}, f"{SCALE}.uniform", "lowest value to the highest"),
        (SCALE, {"uniform": [1]}, f"{SCALE}.uniform", "at least 2"),
        (SCALE, {}, None, "exactly one of"),
    ],
)
def test_a_bad_key(tmp_path, key, value, place, cause):
    scenario = copy.deepcopy(GOOD)
    set_key(scenario, key, value)
    start = re.escape(f"scenario.toml: {place or key}: ")
    with pytest.raises(flexhive.InputError, match=f"{start}.*{cause}"):
        run(tmp_path, scenario)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backend": "rey"}, "did you mean 'ray'"),
        ({"hosts": 0}, "--hosts"),
        ({"hosts": 2, "homes_per_host": 2}, "give one of them"),
        ({"homes": 0}, "--homes"),
        ({"homes": 5, "set": {"populations": []}}, "resizes generated homes"),
        ({"set": {"homes[7].id": "x"}}, "homes is a list of 2"),
        ({"set": {"time.hours.x": 1}}, "time.hours is not a table"),
        ({"set": {"homes": [], "populations": []}}, "has no homes"),
    ],
)
def test_a_bad_option(tmp_path, options, message):
    with pytest.raises(flexhive.InputError, match=message):
        run(tmp_path, GOOD, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[time\n", "not valid TOML.*line 1"),
        (b"\n# caf\xe9", "line 2: is not UTF-8"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"", "time: is missing"),
    ],
)
def test_a_bad_file(tmp_path, content, message):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(flexhive.InputError, match=f"bad.toml: .*{message}"):
        flexhive.run(tmp_path / "bad.toml")


def test_the_command_exits_2_before_it_starts_anything(tmp_path):
    path = write(tmp_path, GOOD | {"cots": {}})
    done = processes.flexhive("run", path, "--out", tmp_path / "out")
    assert done.returncode == 2
    assert done.stderr == f"error: {path}: cots: unknown key; did you mean 'cost'?\n"
    assert not (tmp_path / "out").exists()
