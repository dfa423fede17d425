"""Running the negotiation, auditing the plans of each figure, and writing the study's files."""

from pathlib import Path

import numpy as np

from flexhive.coordinator.cost import SupplyCost
from flexhive.runtime.coordinator import Advance
from flexhive.runtime.deployment import deploy
from flexhive.runtime.placement import Placement
from flexhive.simulation.negotiation import Negotiation
from flexhive.simulation.progress import ProgressLog
from flexhive.simulation.tables import read_outcome
from flexhive.studies.flexibility import page
from flexhive.studies.flexibility.findings import Findings, Stage
from flexhive.studies.flexibility.plan import Plan
from flexhive.studies.folder import study_folder

_TABLES = ("largest.csv", "curve.csv", "loads.csv", "ledger.csv")
FILES = (*_TABLES, "report.html", *(f"{name}.png" for name in page.PLOT_NAMES))


def conduct(
    plan: Plan, placement: Placement, out: Path, overwrite: bool, log: ProgressLog
) -> Findings:
    with study_folder(out, FILES, overwrite) as folder:
        findings = survey(plan, placement, log)
        log.stage(f"writing {out}")
        ledger = findings.negotiation.ledger()
        tables = (
            [row for direction in plan.directions for row in findings.largest(direction)],
            [row for direction in plan.directions for row in findings.curve(direction)],
            findings.loads(),
            [dict(zip(ledger, row, strict=True)) for row in zip(*ledger.values(), strict=True)],
        )
        for name, rows in zip(_TABLES, tables, strict=True):
            if rows:
                folder.write_table(name, rows)
        plots = page.plots(findings)
        folder.write_page(page.overview(findings), page.sections(findings, plots), plots)
    return findings


def survey(plan: Plan, placement: Placement, log: ProgressLog) -> Findings:
    """Each load is taken from the audit, which replays the plans that homes hold just then."""
    scenario, public = plan.prepared.scenario, plan.prepared.scenario.public
    negotiation, cost, counted = (
        Negotiation(np.zeros(0), np.zeros(0)),
        SupplyCost.of(public),
        np.zeros(3, int),
    )
    findings = Findings(plan, negotiation, notes=log.notes)
    log.begin(scenario, placement)
    with deploy(scenario, plan.prepared.recipe, placement, log.note) as deployment:
        while not (progress := deployment.ask(Advance(0))).ended:
            negotiation.enter(progress, 0)
            rounds = len(negotiation.entries)
            log.tick(f"search {len(findings.stages) + 1}, round {rounds}")
            for proof in progress.steps:
                totals = deployment.observer.inspect(negotiation.round_id).totals
                outcome = read_outcome(totals, public)
                total_kw, held = outcome.load_kw.sum(axis=0), cost.limits.hold(outcome.load_kw)
                sent = [rounds, *map(negotiation.total, ("messages", "payload_bytes"))]
                effort, counted = (sent - counted).tolist(), np.array(sent)
                stage = Stage(proof, total_kw, progress.cost or 0.0, held, *effort)
                if not findings.stages and outcome.overload_kwh.any():
                    log.note("some homes pass their own limits, by the least that they can")
                findings.stages.append(stage)
    return findings
