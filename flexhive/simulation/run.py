"""`flexhive.run`."""

import shutil
import tempfile
import time
import weakref
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexhive.errors import InputError
from flexhive.results.folder import draft_folder, holds_finished
from flexhive.results.result import Result
from flexhive.runtime.checkpoints import Checkpoints
from flexhive.runtime.deployment import deploy
from flexhive.runtime.placement import Placement, place
from flexhive.simulation.negotiation import negotiate
from flexhive.simulation.prepare import Prepared, prepare
from flexhive.simulation.progress import narrate
from flexhive.simulation.summary import conclude, resources, summarise
from flexhive.simulation.tables import read_outcome, write_tables


def run(
    scenario: str | Path,
    *,
    protocol: str | None = None,
    backend: str = "ray",
    address: str | None = None,
    hosts: int | None = None,
    homes_per_host: int | None = None,
    homes: int | None = None,
    tolerance: float | None = None,
    set: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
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
    if resume and out is None:
        raise InputError("--resume: needs --out, the folder of the unfinished run")
    if resume and out is not None and holds_finished(Path(out), prepared.scenario.document):
        return Result(out)
    placement = place(
        prepared.scenario.homes, prepared.protocol, backend, address, hosts, homes_per_host, timeout
    )
    job = _Job(prepared, placement, schedules, progress, started_s)
    if out is not None:
        with draft_folder(Path(out), overwrite, resume) as draft:
            job.simulate(draft, Checkpoints(Path(out), prepared.scenario, resume), report=True)
        return Result(out)
    with ExitStack() as unless_finished:
        folder = Path(tempfile.mkdtemp(prefix="flexhive-"))
        unless_finished.callback(shutil.rmtree, folder, ignore_errors=True)
        job.simulate(folder, Checkpoints(None, prepared.scenario), report=False)
        result = Result(folder)
        weakref.finalize(result, unless_finished.pop_all().close)
    return result


@dataclass(frozen=True)
class _Job:
    prepared: Prepared
    placement: Placement
    schedules: bool
    progress: bool
    started_s: float

    def simulate(self, folder: Path, checkpoints: Checkpoints, report: bool) -> None:
        prepared, placement, scenario = self.prepared, self.placement, self.prepared.scenario
        with narrate(self.progress) as narrator:
            narrator.begin(scenario, placement)
            with deploy(scenario, prepared.protocol_table, placement, narrator.note) as deployment:
                startup_s, observer = time.perf_counter() - self.started_s, deployment.observer
                negotiation = negotiate(deployment, prepared, narrator, checkpoints)
                narrator.stage("auditing and writing the results")
                outcome = read_outcome(observer.inspect(negotiation.mark).totals, scenario.public)
                write_tables(folder, scenario, negotiation, outcome, observer, self.schedules)
                usage = observer.usage(), deployment.coordinator_usage()
            summary = summarise(prepared, placement, negotiation, outcome, len(scenario.homes))
            split_s, summary["peak_memory_bytes"] = resources(
                placement, *usage, negotiation.seconds
            )
            summary["seconds"] |= {"startup": startup_s, **split_s}
            conclude(folder, summary, self.started_s, narrator, report)
