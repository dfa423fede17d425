"""A first scenario from users' files, with every guess marked."""

import json
import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from flexhive.errors import InputError
from flexhive.fields import BadKeyError
from flexhive.readers.channels import Recording
from flexhive.readers.read_report import ReadReport, UnsettledError, count_of, moment, naming
from flexhive.readers.resample import resample
from flexhive.readers.sessions import Logged
from flexhive.readers.survey import Surveyor, Use
from flexhive.timegrid import TimeGrid

CONFIRM, FILL_IN = "CONFIRM", "FILL IN"

_WEEK_S = 7 * 86_400
_BATTERY = (
    '{ kind = "battery", capacity_kwh = 10.0, charge_kw = 5.0, discharge_kw = 5.0, '
    "efficiency = 0.95, initial_kwh = 5.0 }"
)


@dataclass(eq=False)
class _Read:
    """A file of readings, and why the draft leaves it out, if it does."""

    use: Use
    recording: Recording
    left_out: str = ""


def draft_scenario(paths: Sequence[Path], kept_at: Path, zone: str | None) -> str:
    """The text of a scenario that is to be kept at the path `kept_at`."""
    surveyor, uses = Surveyor(), []
    for path in dict.fromkeys(paths):
        with _about(path):
            uses += surveyor.uses(path)
    uses.sort(
        key=lambda use: (["load", "generation", "price", "chargers"].index(use.role), use.path)
    )
    zone, zone_doubt = (zone, "") if zone else _find_zone(surveyor, uses)
    reads, logs = [], []
    for use in uses:
        with _about(use.path):
            if use.role == "chargers":
                logs.append((use, surveyor.log(use, zone)))
            else:
                reads.append(_Read(use, surveyor.recording(use, zone)))
    # The largest file of load comes first, and so decides the period.
    reads.sort(key=lambda read: (read.use.role != "load", -len(read.recording.meters)))
    grid = _choose_horizon(reads, [logged for _, logged in logs], zone)
    for read in reads:
        if not read.left_out:
            with _about(read.use.path):
                read.use.settle(partial(_on_grid, read, grid))
    for use, logged in logs:
        _align(use, logged, grid)
    for use in uses:
        use.keys["file"] = _relative(use.path, kept_at.parent)
    taken: set[str] = set()
    homes = [*_meters([read for read in reads if read.use.role != "price"], taken)]
    for use, logged in logs:
        use.keys |= _prefix(use.path, logged.table["driver"].unique().to_list(), taken)
        days = " to ".join(moment(end_s, logged.zone)[:10] for end_s in logged.period_s)
        about = f"# {count_of(len(logged.table), 'session')}, {days}"
        homes += ["", about, "[[chargers]]", *_keys(use)]
    lines = [
        *_comment(f"Drafted by `flexhive init`. Settle what is marked {CONFIRM} or {FILL_IN}."),
        "# `flexhive check` then says what it understands of each file.",
        f"name = {_toml(kept_at.stem)}",
        *_time(grid, zone_doubt),
        *_cost([read for read in reads if read.use.role == "price"]),
        *(homes or _example_home()),
    ]
    return "\n".join(lines) + "\n"


def open_points(draft: str) -> str:
    marks = len(re.findall(f"(?m)^# ({CONFIRM}|{FILL_IN}):", draft))
    return f"{count_of(marks, 'line')} marked {CONFIRM} or {FILL_IN}"


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        with naming(path):
            yield
    except BadKeyError as error:
        key = f" (the key is `{error.key}`, in a scenario written by hand)" * (error.key != "file")
        raise InputError(f"{error}{key}") from None


def _find_zone(surveyor: Surveyor, uses: list[Use]) -> tuple[str, str]:
    question = "the zone of the homes, and of each file that names none"
    found = []
    for use in uses:
        with _about(use.path):
            if shown := surveyor.zone_shown(use):
                found.append((use, *shown))
    if not found:
        return "UTC", f'{question}, such as "Europe/Oslo"; no file tells'
    first, zone, evidence = found[0]
    for use, own, own_evidence in found:
        if own != zone and "zone" not in use.keys:
            use.guess("zone", own, own_evidence)
    return zone, f"{question}; taken from {first.path.name}, since {evidence}"


def _choose_horizon(reads: list[_Read], logs: list[Logged], zone: str) -> TimeGrid:
    """A day that the files share, from noon if it can be, so that it holds a whole night."""
    first_s, last_s = -np.inf, np.inf
    for read in reads:
        opens_s, closes_s = read.recording.period_s
        if first_s > -np.inf and min(last_s, closes_s) - max(first_s, opens_s) < 3600:
            read.left_out = "it shares no time with the other files"
        elif read.use.role == "price" and any(
            other.use.role == "price" and not other.left_out for other in reads[: reads.index(read)]
        ):
            read.left_out = "a scenario has one price"
        else:
            first_s, last_s = max(first_s, opens_s), min(last_s, closes_s)
    used = [read for read in reads if not read.left_out]
    metered = [read for read in used if read.use.role != "price"] or used
    finest_s = min((min(a.steps_s) for r in metered for a in r.recording.axes), default=900)
    step_minutes = next(each for each in (60, 30, 20, 15, 10, 5) if each * 60 <= max(finest_s, 300))
    busy_s = [_busiest_s(log, _noons_s(*_within(log, first_s, last_s), zone)) for log in logs]
    if not used and busy_s[0] is None:
        first_s = logs[0].period_s[0] // 3600 * 3600
    starts_s = [each for each in busy_s if each is not None] or _noons_s(first_s, last_s, zone)
    start_s = starts_s[0] if starts_s else first_s
    slots = int(min(last_s - start_s, 86_400) // (step_minutes * 60))
    return TimeGrid(start_s, zone, step_minutes, max(slots, 1))


def _within(log: Logged, first_s: float, last_s: float) -> tuple[float, float]:
    return max(first_s, log.period_s[0] - 43_200), min(last_s, log.period_s[1] + 86_400)


def _noons_s(first_s: float, last_s: float, zone: str) -> list[float]:
    """The noons that begin 24 hours within a period."""
    if not 0 < last_s - first_s < np.inf:
        return []
    clocks = ZoneInfo(zone)
    noon = datetime.combine(datetime.fromtimestamp(first_s, clocks), time(12), clocks)
    noons_s = (
        (noon + timedelta(n)).timestamp() for n in range(int(last_s - first_s) // 86_400 + 1)
    )
    return [noon_s for noon_s in noons_s if first_s <= noon_s <= last_s - 86_400]


def _busiest_s(log: Logged, starts_s: Sequence[float], length_s: float = 86_400) -> float | None:
    """The start after which the most sessions begin; None if none do."""
    arrivals_s, opens_s = log.table["arrive_s"].sort().to_numpy(), np.array(starts_s)
    counts = np.searchsorted(arrivals_s, opens_s + length_s) - np.searchsorted(arrivals_s, opens_s)
    return starts_s[counts.argmax()] if counts.any() else None


def _on_grid(read: _Read, grid: TimeGrid) -> None:
    # Meters that the load drops would still be among the generation's, so a draft drops none.
    try:
        resample(read.recording, grid, read.use.keys.get("gaps"), 1, ReadReport())
    except UnsettledError as error:
        error.likely = "interpolate"
        raise


def _align(use: Use, logged: Logged, grid: TimeGrid) -> None:
    """Replay a log from another period, by its busiest day of the same weekday."""
    length_s = grid.end_s - grid.start_s
    if _busiest_s(logged, [grid.start_s], length_s) is not None:
        return
    clock_s = grid.clock(0).replace(tzinfo=UTC).timestamp()
    first_s, last_s = logged.period_s
    for period_s in (_WEEK_S, 86_400, 3600, 60):
        starts_s = np.arange(first_s - (first_s - clock_s) % period_s, last_s, period_s)
        if (start_s := _busiest_s(logged, starts_s.tolist(), length_s)) is not None:
            start = datetime.fromtimestamp(start_s, UTC).replace(tzinfo=None)
            doubt = "the log has nothing in the horizon, so this moment stands for `time.start`"
            use.guess("start", start, doubt)
            return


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


def _cost(prices: list[_Read]) -> list[str]:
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


def _meters(reads: list[_Read], taken: set[str]) -> Iterator[str]:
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
    for entry in entries + [[read] for read in generations]:
        first = entry[0]
        prefix = {} if first.left_out else _prefix(first.use.path, first.recording.meters, taken)
        lines = ["[[meters]]", *(f"{key} = {_toml(value)}" for key, value in prefix.items())]
        yield ""
        yield from (f"# {line}" if first.left_out else line for line in lines)
        yield "# Readings are fixed. For these homes to have something to schedule, add devices:"
        yield f"# devices = [{_BATTERY}]"
        for read in entry:
            yield from _readings(f"[meters.{read.use.role}]", read)


def _readings(title: str, read: _Read) -> list[str]:
    recording = read.recording
    period = " to ".join(moment(end_s, recording.timing.zone) for end_s in recording.period_s)
    meters = f"{count_of(len(recording.meters), 'meter')}, " * (read.use.role != "price")
    lines = [title, *_keys(read.use)]
    if read.left_out:
        lines = [line if line.startswith("#") else f"# {line}" for line in lines]
        lines[:0] = _comment(f"{CONFIRM}: left out, since {read.left_out}")
    return ["", f"# {meters}{period}", *lines]


def _example_home() -> list[str]:
    remark = f"# {FILL_IN}: no file holds meters or sessions, so this home stands in for yours"
    return ["", remark, "[[homes]]", 'id = "example"', "load_kw = 0.5", f"devices = [{_BATTERY}]"]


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


def _comment(text: str) -> list[str]:
    printable = re.sub(r"[\0-\x1f\x7f]", " ", text)
    return textwrap.wrap(
        printable, 100, break_on_hyphens=False, initial_indent="# ", subsequent_indent="# "
    )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, datetime):
        return value.isoformat(timespec="seconds")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _relative(path: Path, folder: Path) -> str:
    """From the scenario's folder, unless the two lie far apart."""
    whole, base = path.parent.resolve() / path.name, folder.resolve()
    near = whole.drive == base.drive and os.path.relpath(whole, base).count("..") <= 2
    return Path(os.path.relpath(whole, base) if near else whole).as_posix()
