"""The loop around a protocol: it owns stopping, progress and checkpoints."""

from dataclasses import dataclass, field
from typing import Any

from flexhive.protocols.base import Options, Protocol
from flexhive.results.headline import money
from flexhive.results.ledger import Traffic
from flexhive.runtime.checkpoints import Checkpoints
from flexhive.runtime.coordinator import Advance, Progress, Resume
from flexhive.runtime.deployment import Deployment
from flexhive.runtime.wire import START
from flexhive.simulation.progress import Narrator

_TRAFFIC_COLUMNS = ("question", "messages", "bytes_down", "bytes_up", "seconds")


@dataclass
class Negotiation:
    status: str = "finished"
    lower_bound: float | None = None
    gap: float | None = None
    seconds: float = 0.0
    mark: bytes = START  # of the last round
    resumed_rounds: int = 0
    ledger: list[Traffic] = field(default_factory=list)
    standings: list[list[float | None]] = field(default_factory=list)  # cost, bound and gap

    def enter(self, progress: Progress) -> None:
        if progress.records:
            self.ledger += [record.traffic for record in progress.records]
            self.standings += [[None, None, None]] * (len(progress.records) - 1)
            self.standings.append([progress.cost, progress.lower_bound, progress.gap])
            self.mark, self.resumed_rounds = progress.records[-1].exchange.mark, progress.recalled
            earlier_s = sum(traffic.seconds for traffic in self.ledger[: progress.recalled])
            self.seconds = earlier_s + progress.seconds
        self.lower_bound, self.gap = progress.lower_bound, progress.gap

    def total(self, count: str) -> int:
        return sum(getattr(traffic, count) for traffic in self.ledger)

    def columns(self) -> dict[str, list[Any]]:
        """The columns of rounds.csv."""
        columns: dict[str, list[Any]] = {"round": list(range(1, len(self.ledger) + 1))}
        for place, name in enumerate(("cost", "lower_bound", "gap")):
            columns[name] = [standing[place] for standing in self.standings]
        columns["bytes"] = [traffic.bytes_down + traffic.bytes_up for traffic in self.ledger]
        for name in _TRAFFIC_COLUMNS:
            columns[name] = [getattr(traffic, name) for traffic in self.ledger]
        return columns


def negotiate(
    deployment: Deployment,
    protocol: Protocol[Options],
    narrator: Narrator,
    checkpoints: Checkpoints,
) -> Negotiation:
    negotiation, options = Negotiation(), protocol.options
    if checkpoints.past:
        narrator.stage(f"resuming after round {len(checkpoints.past)}")
        deployment.observer.restore(checkpoints.snapshots())
        deployment.ask(Resume(checkpoints.past))
    while True:
        progress = deployment.ask(Advance())
        negotiation.enter(progress)
        rounds = len(negotiation.ledger)
        checkpoints.keep(progress, deployment.observer)
        if progress.cost is not None and not progress.ended and rounds > progress.recalled:
            proof = "" if progress.gap is None else f", proved gap {progress.gap:.1e}"
            narrator.tick(f"round {rounds}: cost {money(progress.cost)}{proof}")
        if progress.gap is not None and progress.gap <= options.tolerance:
            negotiation.status = "converged"
            return negotiation
        if progress.ended or rounds >= options.max_rounds:
            negotiation.status = "round_limit" if protocol.proves_gap else "finished"
            return negotiation
