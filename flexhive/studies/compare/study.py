"""Running the protocols in turn, and writing the comparison's files."""

import time
from contextlib import suppress
from pathlib import Path

from flexhive.protocols import find, kind_of
from flexhive.results.folder import CHECKPOINT, RUN_FILES, SNAPSHOT
from flexhive.simulation.job import Job
from flexhive.simulation.progress import ProgressLog
from flexhive.studies.compare import page
from flexhive.studies.compare.findings import Findings
from flexhive.studies.compare.plan import Plan
from flexhive.studies.figures import FAILED, UNFIT, empty_row, row_of
from flexhive.studies.folder import StudyFolder, study_folder

FILES = ("compare.csv", "report.html", *(f"{name}.png" for name in page.PLOT_NAMES))


def conduct(plan: Plan, out: Path, overwrite: bool, schedules: bool, log: ProgressLog) -> Findings:
    """A protocol that fails is noted and passed over. What has finished is always written."""
    findings = Findings(plan)
    runs = [*plan.fitting, *_compared_before(out)]
    inner = [f"{run}/{name}" for run in runs for name in (*RUN_FILES, CHECKPOINT, SNAPSHOT)]
    with study_folder(out, [*FILES, *inner], overwrite) as folder:
        folder.clear()
        for note in plan.notes():
            log.note(note)
        try:
            for number, (name, prepared) in enumerate(plan.fitting.items(), 1):
                log.stage(f"protocol {number} of {len(plan.fitting)}: {name}")
                job = Job(prepared, plan.placement, schedules, False, time.perf_counter())
                try:
                    result = job.into(out / name, overwrite=False, resume=False)
                    findings.rows[name], findings.results[name] = row_of(result), result
                except Exception as error:
                    findings.rows[name] = empty_row(FAILED, error)
                    log.note(f"{name} failed: {findings.rows[name]['reason']}")
        finally:
            if findings.rows:
                log.stage(f"writing {out}")
                _write(folder, findings)
    return findings


def _compared_before(out: Path) -> list[str]:
    """Their run folders go with the table that they belong to."""
    with suppress(OSError):
        lines = (out / "compare.csv").read_text(errors="replace").splitlines()
        cells = (line.split(",") for line in lines)
        return [name for name, *rest in cells if find(name) and UNFIT not in rest[:1]]
    return []


def _write(folder: StudyFolder, findings: Findings) -> None:
    unfit = {name: empty_row(UNFIT, reason) for name, reason in findings.plan.unfit.items()}
    rows = [
        {
            "protocol": name,
            **row,
            "discloses": findings.plan.scenario.discloses(kind_of(name).discloses),
        }
        for name, row in (findings.rows | unfit).items()
    ]
    folder.write_table("compare.csv", rows)
    if findings.results:
        plots = page.plots(findings)
        folder.write_page(page.overview(findings), page.sections(findings, plots), plots)
