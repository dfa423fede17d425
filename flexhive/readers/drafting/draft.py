"""From files to the text of a scenario."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from flexhive.errors import InputError
from flexhive.fields import BadKeyError
from flexhive.readers.drafting.horizon import APART, Read, align, choose_horizon
from flexhive.readers.drafting.survey import Surveyor, Use
from flexhive.readers.drafting.text import as_text, listings
from flexhive.readers.plausibility import judge
from flexhive.readers.read_report import ReadReport, UnsettledError, naming
from flexhive.readers.resample import resample
from flexhive.readers.units import HEAT
from flexhive.timegrid import TimeGrid

_ORDER = ("load", "generation", "price", "export price", *HEAT, "chargers", "")


def draft_scenario(paths: Sequence[Path], kept_at: Path, zone: str | None) -> str:
    """The text of a scenario that is to be kept at the path `kept_at`."""
    surveyor, uses = Surveyor(), []
    for path in dict.fromkeys(paths):
        with _about(path):
            uses += surveyor.uses(path, zone)
    uses.sort(key=lambda use: (_ORDER.index(use.role), use.path))
    questions, uses = [use for use in uses if not use.role], [use for use in uses if use.role]
    zone, zone_doubt = (zone, "") if zone else _find_zone(surveyor, uses)
    reads, logs = [], []
    for use in uses:
        with _about(use.path):
            if use.role == "chargers":
                logs.append((use, surveyor.log(use, zone)))
            else:
                reads.append(Read(use, surveyor.recording(use, zone)))
    # The largest file of load comes first, and so decides the period.
    reads.sort(key=lambda read: (read.use.role != "load", -len(read.recording.meters)))
    timed = reads if reads or logs else _as_if_load(surveyor, questions, zone)
    grid = choose_horizon(timed, [logged for _, logged in logs], zone)
    if _borrow_years(surveyor, reads, zone):
        grid = choose_horizon(reads, [logged for _, logged in logs], zone)
    has_air = any(read.use.role == "temperature" and not read.left_out for read in reads)
    for read in reads:
        if read.use.role == "irradiance" and not (has_air or read.left_out):
            read.left_out = "[weather] needs a temperature too"
        if not read.left_out:
            with _about(read.use.path):
                read.use.settle(partial(_on_grid, surveyor, read, grid))
    for use, logged in logs:
        align(use, logged, grid)
    for use in uses + questions:
        use.keys["file"] = _relative(use.path, kept_at.parent)
    return as_text(kept_at.stem, grid, zone_doubt, reads, logs, listings(surveyor, questions))


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        with naming(path):
            yield
    except BadKeyError as error:
        is_asked = isinstance(error, UnsettledError)
        key = f" (the key is `{error.key}`, in a scenario written by hand)" * is_asked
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


def _as_if_load(surveyor: Surveyor, questions: list[Use], zone: str) -> list[Read]:
    """For the period of files that hold nothing known."""
    reads = []
    for use in (use.copy("load", unit="kWh") for use in questions):
        with suppress(BadKeyError):
            reads.append(Read(use, surveyor.recording(use, zone)))
    return reads


def _borrow_years(surveyor: Surveyor, reads: list[Read], zone: str) -> bool:
    """A year of weather, draws or simulated generation serves for any. Returns if one has to."""
    simulated = [
        read
        for read in reads
        if read.left_out == APART
        and read.recording.timing.typical_offset_s is None
        and (read.use.role in HEAT or surveyor.sheet(read.use).is_sampled_hourly)
    ]
    for read in simulated:
        read.use.guess("typical_year", True, "its own year is not that of the other files")
        read.recording = surveyor.recording(read.use, zone)
    for read in reads if simulated else ():
        read.left_out = ""
    return bool(simulated)


def _on_grid(surveyor: Surveyor, read: Read, grid: TimeGrid) -> None:
    """Fill the gaps, and mark what a run would doubt or refuse."""
    use, report = read.use, ReadReport()
    try:
        names, values = resample(read.recording, grid, use.keys.get("gaps"), 1, report)
    except UnsettledError as error:
        # Meters that the load drops would still be among the generation's, so a draft drops none.
        is_idle = use.keys.get("cumulative") or use.role == "volume"
        error.likely = "zero" if is_idle else "interpolate"
        raise
    if use.role == "temperature" and "unit" in use.doubts and use.keys["unit"] == "C":
        use = use.copy(use.role, unit=None)  # so that the guess is not taken on trust
    (reader := surveyor.reader(use, grid.zone, report)).read(use.quantity)
    use = read.use
    try:
        judge(reader, read.recording, grid, names, values, report)
    except BadKeyError as error:
        if isinstance(error, UnsettledError) and error.key == "unit" and "unit" in use.doubts:
            use.keys["unit"] = error.likely  # it was only a guess
            read.recording = surveyor.recording(use, grid.zone)
            return
        report.doubt(f"as it stands, this is refused: {error}")
    if doubts := [*filter(None, [use.doubts.get("file")]), *report.doubts]:
        use.doubts["file"] = "; ".join(doubts)


def _relative(path: Path, folder: Path) -> str:
    """From the scenario's folder, unless the two lie far apart."""
    whole, base = path.parent.resolve() / path.name, folder.resolve()
    near = whole.drive == base.drive and os.path.relpath(whole, base).count("..") <= 2
    return Path(os.path.relpath(whole, base) if near else whole).as_posix()
