"""Making the runs, and writing the sweep's files."""

import json
from pathlib import Path
from typing import Any

from flexhive.errors import InputError
from flexhive.results.headline import counted
from flexhive.runtime.backends.pool import Pool
from flexhive.simulation.progress import ProgressLog
from flexhive.studies.figures import FAILED, FIGURES, Row, empty_row, ran
from flexhive.studies.folder import StudyFolder, study_folder
from flexhive.studies.sweep import page
from flexhive.studies.sweep.findings import Findings
from flexhive.studies.sweep.journal import JOURNAL, Journal
from flexhive.studies.sweep.plan import Case, Plan
from flexhive.studies.sweep.worker import carry_out

FILES = ("sweep.csv", "means.csv", JOURNAL, "report.html", *(f"{n}.png" for n in page.PLOT_NAMES))


def conduct(
    plan: Plan, pool: Pool, out: Path, overwrite: bool, resume: bool, log: ProgressLog
) -> Findings:
    """A run that fails is noted and passed over. What has finished is always written."""
    begun = (out / JOURNAL).exists()
    if begun and not (overwrite or resume):
        cure = "pass --resume to go on with it, or --overwrite to start again"
        raise InputError(f"--out {out}: holds a sweep; {cure}")
    with study_folder(out, FILES, overwrite or begun) as folder:
        journal, failures = Journal(folder, out), dict[str, Row]()
        if begun and resume:
            journal.recall({run.digest for run in plan.runs})
            log.say(f"resuming after {counted(len(journal.rows), 'run')}")
        for note in plan.notes:
            log.note(note)
        try:
            _work(plan, pool, journal, failures, log)
        finally:
            rows = journal.rows | failures
            runs = sorted(plan.runs, key=lambda run: run.case)
            findings = Findings(
                plan, [(run, rows[run.digest]) for run in runs if run.digest in rows]
            )
            if rows:
                log.stage(f"writing {out}")
                journal.begin()
                _write(folder, findings)
    return findings


def _work(
    plan: Plan, pool: Pool, journal: Journal, failures: dict[str, Row], log: ProgressLog
) -> None:
    due = [run for run in plan.runs if run.digest not in journal.rows]

    def enter(place: int, row: Row) -> None:
        run = due[place]
        if ran(row):
            journal.add(run.digest, row)
        else:  # not in the journal, so that resuming tries it again
            failures[run.digest] = row
            log.note(f"{plan.label(run.case, run.seed)} failed: {row['reason']}")
        log.tick(f"{len(journal.rows) + len(failures):,} of {len(plan.runs):,} runs done")

    if due:
        at_once = min(pool.workers, len(due))
        log.stage(f"starting {counted(len(due), 'run')}, {at_once} at a time ({pool.backend})")
        pool.work(
            carry_out,
            map(plan.order, due),
            done=lambda place, reply: enter(place, json.loads(reply)),
            lost=lambda place, cause: enter(place, empty_row(FAILED, f"its worker died: {cause}")),
        )


def _write(folder: StudyFolder, findings: Findings) -> None:
    def cells(case: Case) -> dict[str, Any]:
        # `cost` is both a figure and a table of the scenario.
        return {
            axis.key + ".*" * (axis.key in FIGURES): axis.cell(place)
            for axis, place in zip(findings.plan.axes, case, strict=True)
        }

    rows = [cells(run.case) | {"seed": run.seed} | row for run, row in findings.ended]
    folder.write_table("sweep.csv", rows)
    means = [
        cells(case)
        | {"figure": name, "runs": runs, "mean": mean}
        | {"low": None if margin is None else mean - margin}
        | {"high": None if margin is None else mean + margin}
        for name, by_case in findings.means.items()
        for case, (runs, mean, margin) in by_case.items()
    ]
    if means:
        folder.write_table("means.csv", means)
        plots = page.plots(findings)
        folder.write_page(page.overview(findings), page.sections(findings, plots), plots)
