"""`flexhive.run`."""

import shutil
import tempfile
import time
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from flexhive.results.folder import draft_folder, write_summary
from flexhive.results.headline import counted
from flexhive.results.result import Result
from flexhive.runtime.deployment import deploy
from flexhive.runtime.placement import Placement, place
from flexhive.simulation.negotiation import negotiate
from flexhive.simulation.outputs import summarise, write_tables
from flexhive.simulation.prepare import Prepared, prepare
from flexhive.simulation.progress import Narrator, narrate


def run(
    scenario: str | Path,
    *,
    protocol: str | None = None,
    backend: str = "ray",
    hosts: int | None = None,
    homes_per_host: int | None = None,
    homes: int | None = None,
    tolerance: float | None = None,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    schedules: bool = True,
    timeout: float = 120.0,
    progress: bool = False,
) -> Result:
    """Run a scenario, given by its path or the name of a bundled one.

    The options are those of `flexhive run`. `set` maps keys such as `"cost.quadratic"` to values.
    Without `out` there is no report, and the files last as long as the result does.

    Raises `InputError` for bad input, before any process starts, and `FlexhiveError` if the run
    fails. Stopping short of the tolerance is no error: see `Result.status`.
    """
    started_s = time.perf_counter()
    prepared = prepare(scenario, protocol, homes, tolerance, set)
    placement = place(prepared.scenario.homes, backend, hosts, homes_per_host, timeout)
    folder = Path(tempfile.mkdtemp(prefix="flexhive-")) if out is None else Path(out)
    try:
        with draft_folder(folder, overwrite) as draft, narrate(progress) as narrator:
            _simulate(prepared, placement, draft, schedules, narrator, started_s)
            if out is not None:
                from flexhive.results.report import write_report  # slow to import

                write_report(Result(draft))
    except BaseException:
        if out is None:
            shutil.rmtree(folder)
        raise
    result = Result(folder)
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result


def _simulate(
    prepared: Prepared,
    placement: Placement,
    folder: Path,
    schedules: bool,
    narrator: Narrator,
    started_s: float,
) -> None:
    scenario = prepared.scenario
    for note in scenario.notes:
        narrator.note(note)
    homes, hosts = counted(len(scenario.homes), "home"), counted(placement.hosts, "host")
    narrator.stage(f"starting {homes} on {hosts} ({placement.backend})")
    with deploy(scenario, prepared.protocol_table, placement, narrator.note) as deployment:
        startup_s = time.perf_counter() - started_s
        negotiation = negotiate(deployment, prepared.protocol, narrator)
        narrator.stage("auditing and writing the results")
        outcome = write_tables(folder, prepared, deployment, negotiation, schedules)
    summary = summarise(prepared, placement, negotiation, outcome)
    total_s = time.perf_counter() - started_s
    seconds = {"startup": startup_s, "coordinate": negotiation.seconds, "total": total_s}
    write_summary(folder, summary | {"seconds": seconds, "notes": narrator.notes})
