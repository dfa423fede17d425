"""A draft as commented TOML."""

import json
import re
import textwrap
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from flexhive.readers.drafting.horizon import Read
from flexhive.readers.drafting.selection import UNKNOWN
from flexhive.readers.drafting.survey import Surveyor, Use
from flexhive.readers.read_report import count_of, moment, some
from flexhive.readers.sessions import Logged
from flexhive.timegrid import TimeGrid

CONFIRM, FILL_IN = "CONFIRM", "FILL IN"

_MOST_LISTED = 500  # names with one outcome
_BATTERY = (
    '{ kind = "battery", capacity_kwh = 10.0, charge_kw = 5.0, discharge_kw = 5.0, '
    "efficiency = 0.95, initial_kwh = 5.0 }"
)
_HEAT_PUMP = (
    '{ kind = "heat-pump", max_kw = 5, resistance_k_per_kw = 5.8, capacity_kwh_per_k = 16, '
    "setpoint_c = 20.5, min_c = 19.5, max_c = 22 }"
)
_TANK = (
    '{{ kind = "water-heater", litres = 250, max_kw = 3, loss_w_per_k = 2.2, setpoint_c = 55, '
    "min_c = 45, max_c = 70, draw_litres = {{ {} }} }}"
)
_WEATHER_KEYS = {"temperature": "temperature_c", "irradiance": "irradiance_w_m2"}


def as_text(
    name: str,
    grid: TimeGrid,
    zone_doubt: str,
    reads: list[Read],
    logs: list[tuple[Use, Logged]],
    listing: Iterable[str],
) -> str:
    listed = list(listing)
    taken: set[str] = set()
    exports = [read for read in reads if read.use.role == "export price"]
    heaters = _heaters(reads)
    devices = [
        "# Readings are fixed. For these homes to have something to schedule, add devices:",
        *(f"# {line}" for line in _devices(heaters)),
    ]
    homes = [*_meters([read for read in reads if read.is_metered], exports, taken, devices)]
    if logs and heaters and not homes:
        lines = ["[[homes]]", 'id = "example"', *_devices(heaters)]
        homes = ["", "# For a home beside the chargers:", *(f"# {line}" for line in lines)]
    for use, logged in logs:
        use.keys |= _prefix(use.path, logged.table["driver"].unique().to_list(), taken)
        days = " to ".join(moment(end_s, logged.zone)[:10] for end_s in logged.period_s)
        about = f"# {count_of(len(logged.table), 'session')}, {days}"
        homes += ["", about, "[[chargers]]", *_keys(use)]
    needs_home = bool(reads) or not any(FILL_IN in line for line in listed)
    lines = [
        *_comment(f"Drafted by `flexhive init`. Settle what is marked {CONFIRM} or {FILL_IN}."),
        "# `flexhive check` then says what it understands of each file.",
        f"name = {_toml(name)}",
        *listed,
        *_time(grid, zone_doubt),
        *_cost([read for read in reads if read.use.role == "price"]),
        *_weather(reads),
        *(homes or _example_home(exports, heaters) * needs_home),
    ]
    return "\n".join(lines) + "\n"


def open_points(draft: str) -> str:
    marks = len(re.findall(f"(?m)^# ({CONFIRM}|{FILL_IN}):", draft))
    return f"{count_of(marks, 'line')} marked {CONFIRM} or {FILL_IN}"


def listings(surveyor: Surveyor, questions: list[Use]) -> Iterator[str]:
    """What was made of each column and channel, and how to read those that are not known."""
    for path, listing in sorted(surveyor.listings.items()):
        names: dict[str, list[str]] = {}
        for name, outcome in dict.fromkeys(listing):
            names.setdefault(outcome, []).append(name)
        yield from ("", *_comment(f"What was made of {path.name}:"))
        for outcome, own in names.items():
            yield from _comment(f"{some(own, _MOST_LISTED)}: {outcome}", indent="  ")
        for use in (use for use in questions if use.path == path):
            question = f"{FILL_IN}: what is in {some(names[UNKNOWN])}? If it is load, say so thus:"
            yield from (*_comment(question), "# [[meters]]", "# [meters.load]")
            yield from (f"# {key} = {_toml(value)}" for key, value in use.keys.items())
            yield '# unit = "kWh"'


def _time(grid: TimeGrid, zone_doubt: str) -> list[str]:
    start = grid.clock(0)
    return [
        "",
        "[time]",
        f"start = {_toml(start if start.fold else start.replace(tzinfo=None))}",
        *(_comment(f"{CONFIRM}: {zone_doubt}") if zone_doubt else []),
        f"zone = {_toml(grid.zone)}",
        f"step_minutes = {grid.step_minutes}",
        f"hours = {grid.slots * grid.slot_hours:.10g}",
    ]


def _cost(prices: list[Read]) -> list[str]:
    lines = ["", "[cost]"]
    if all(read.left_out for read in prices):
        lines += [f"# {FILL_IN}: the price per kWh, or a file of prices", "price = 0.25"]
    lines += [
        "# quadratic = 0.001  # per kW² and hour: makes peaks dear, so that load spreads out",
        "# import_limit_kw = 150.0  # the transformer's rating, held by the total",
    ]
    for read in prices:
        lines += _readings("[cost.price]", read)
    return lines


def _weather(reads: list[Read]) -> Iterator[str]:
    for read in reads:
        if read.use.role in _WEATHER_KEYS:
            yield from _readings(f"[weather.{_WEATHER_KEYS[read.use.role]}]", read)
        elif read.use.role == "volume":  # its keys stand in a tank's line, which has no room
            yield from (
                "",
                *_comment(f"Hot water in {read.use.path.name}, {read.recording.period}"),
            )
            doubts = [f"`{key}`: {doubt}" for key, doubt in read.use.doubts.items()]
            for doubt in [f"left out, since {read.left_out}"] if read.left_out else doubts:
                yield from _comment(f"{CONFIRM}: {doubt}")


def _heaters(reads: list[Read]) -> list[str]:
    """The devices that the files of weather and of draws are for."""
    used = {read.use.role: read.use for read in reads if not read.left_out}
    heaters = [_HEAT_PUMP] * ("temperature" in used)
    if draws := used.get("volume"):
        heaters.append(_TANK.format(", ".join(f"{k} = {_toml(v)}" for k, v in draws.keys.items())))
    return heaters


def _devices(heaters: list[str], mark: str = "") -> list[str]:
    if not heaters:
        return [f"devices = [{_BATTERY}]"]
    return ["devices = [", f"  {_BATTERY},", *(f"{mark}  {each}," for each in heaters), "]"]


def _meters(
    reads: list[Read], exports: list[Read], taken: set[str], devices: list[str]
) -> Iterator[str]:
    """An entry for each file of load, with the file of generation that has the same meters."""
    generations = [read for read in reads if read.use.role == "generation"]
    entries = []
    for load in (read for read in reads if read.use.role == "load"):
        meters = set(load.recording.meters)
        fitting = [
            read
            for read in generations
            if read.left_out == load.left_out and set(read.recording.meters) <= meters
        ][:1]
        generations = [read for read in generations if read not in fitting]
        entries.append([load, *fitting])
    pair = [*(entries[0] if len(entries) == 1 else []), *(r for r in generations if not r.left_out)]
    roles = [(read.use.role, len(read.recording.meters), read.left_out) for read in pair]
    if roles == [("load", 1, ""), ("generation", 1, "")] and pair[1] in generations:
        yield from _one_home(pair, exports, taken, devices)
        entries, generations = [], [read for read in generations if read.left_out]
    for entry in entries + [[read] for read in generations]:
        first = entry[0]
        prefix = {} if first.left_out else _prefix(first.use.path, first.recording.meters, taken)
        lines = ["[[meters]]", *(f"{key} = {_toml(value)}" for key, value in prefix.items())]
        yield ""
        yield from (f"# {line}" if first.left_out else line for line in lines)
        yield from devices
        for read in entry + exports * (not first.left_out):
            yield from _readings(f"[meters.{read.use.role.replace(' ', '_')}]", read)


def _one_home(
    reads: list[Read], exports: list[Read], taken: set[str], devices: list[str]
) -> Iterator[str]:
    """For one meter's load and generation, where the files call it by different names."""
    taken.add(name := reads[0].recording.meters[0])
    doubt = f"# {CONFIRM}: the load and the generation were taken for one home's"
    yield from ("", doubt, "[[homes]]", f"id = {_toml(name)}", *devices)
    for read in reads:
        read.use.keys.pop("id", None)
        if read.use.meters and "*" in str(read.use.keys.setdefault("value", read.use.meters[0])):
            read.use.keys["value"] = [
                pattern.replace("*", read.use.meters[0])
                for pattern in np.ravel(read.use.keys["value"])
            ]
        read.use.keys.pop("only", None)
        yield from _readings(f"[homes.{read.use.role}_kw]", read)
    for read in exports:
        yield from _readings("[homes.export_price]", read)


def _readings(title: str, read: Read) -> list[str]:
    recording = read.recording
    meters = f"{count_of(len(recording.meters), 'meter')}, " * read.is_metered
    lines = [title, *_keys(read.use)]
    if read.left_out:
        lines = [line if line.startswith("#") else f"# {line}" for line in lines]
        lines[:0] = _comment(f"{CONFIRM}: left out, since {read.left_out}")
    return ["", f"# {meters}{recording.period}", *lines]


def _example_home(exports: list[Read], heaters: list[str]) -> list[str]:
    remark = f"# {FILL_IN}: no file holds meters or sessions, so this home stands in for yours"
    prices = [line for read in exports for line in _readings("[homes.export_price]", read)]
    return ["", remark, "[[homes]]", 'id = "example"', *_devices(heaters, "# "), *prices]


def _prefix(path: Path, names: list[str], taken: set[str]) -> dict[str, str]:
    """The key that keeps these ids apart from those before, if one is needed."""
    prefix = ""
    while any(prefix + name in taken for name in names):
        prefix += f"{path.stem}-"
    taken.update(prefix + name for name in names)
    return {"prefix": prefix} if prefix else {}


def _keys(use: Use) -> Iterator[str]:
    for key, value in use.keys.items():
        if key in use.doubts:
            yield from _comment(f"{CONFIRM}: {use.doubts[key]}")
        yield f"{key} = {_toml(value)}"


def _comment(text: str, indent: str = "") -> list[str]:
    printable = re.sub(r"[\0-\x1f\x7f]", " ", text)
    return textwrap.wrap(
        printable,
        100,
        break_on_hyphens=False,
        initial_indent=f"# {indent}",
        subsequent_indent=f"# {indent * 2}",
    )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
