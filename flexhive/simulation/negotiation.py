"""The loop around a protocol: it owns stopping, progress, checkpoints and the rolling horizon."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexhive.arrays import Floats
from flexhive.results.headline import money
from flexhive.results.ledger import Traffic
from flexhive.runtime.checkpoints import Checkpoints
from flexhive.runtime.coordinator import Advance, Progress, Resume
from flexhive.runtime.deployment import Deployment
from flexhive.runtime.wire import START
from flexhive.simulation.prepare import Prepared
from flexhive.simulation.progress import Narrator

_TRAFFIC_COLUMNS = ("question", "messages", "bytes_down", "bytes_up", "seconds")


@dataclass(frozen=True)
class Entry:
    """One round: what it sent, and where its window stood after it."""

    traffic: Traffic
    window: int
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None


@dataclass
class Negotiation:
    congestion: Floats  # each limit's price in each slot that was carried out
    statuses: list[str] = field(default_factory=list)  # of the windows
    gaps: list[float | None] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)  # the protocol's own
    seconds: float = 0.0
    mark: bytes = START  # of the last round
    resumed_rounds: int = 0

    @property
    def status(self) -> str:
        return "round_limit" if "round_limit" in self.statuses else self.statuses[0]

    @property
    def gap(self) -> float | None:
        """The worst of the windows'."""
        return None if None in self.gaps else max(filter(None, self.gaps), default=0.0)

    def enter(self, progress: Progress, window: int) -> None:
        if progress.records:
            *earlier, last = progress.records
            self.entries += [Entry(record.traffic, window) for record in earlier]
            standing = progress.cost, progress.lower_bound, progress.gap
            self.entries.append(Entry(last.traffic, window, *standing))
            self.mark, self.resumed_rounds = last.exchange.mark, progress.recalled
            recalled_s = sum(entry.traffic.seconds for entry in self.entries[: progress.recalled])
            self.seconds = recalled_s + progress.seconds

    def total(self, count: str) -> int:
        return sum(getattr(entry.traffic, count) for entry in self.entries)

    def columns(self) -> dict[str, list[Any]]:
        """The columns of rounds.csv."""
        columns: dict[str, list[Any]] = {"round": list(range(1, len(self.entries) + 1))}
        for name in ("window", "cost", "lower_bound", "gap"):
            columns[name] = [getattr(entry, name) for entry in self.entries]
        columns["bytes"] = [e.traffic.bytes_down + e.traffic.bytes_up for e in self.entries]
        for name in _TRAFFIC_COLUMNS:
            columns[name] = [getattr(entry.traffic, name) for entry in self.entries]
        return columns


def negotiate(
    deployment: Deployment, prepared: Prepared, narrator: Narrator, checkpoints: Checkpoints
) -> Negotiation:
    horizon, protocol = prepared.scenario.public.horizon, prepared.protocol
    negotiation = Negotiation(np.zeros(prepared.scenario.public.lowest_kw.shape))
    if checkpoints.past:
        narrator.stage(f"resuming after round {len(checkpoints.past)}")
        deployment.observer.restore(checkpoints.snapshots())
        deployment.ask(Resume(checkpoints.past))
    for number in range(len(horizon)):
        title = f"window {number + 1} of {len(horizon)}, " if len(horizon) > 1 else ""
        rounds, status = 0, None
        while status is None:
            progress = deployment.ask(Advance(number))
            negotiation.enter(progress, number)
            checkpoints.keep(progress, deployment.observer)
            rounds += len(progress.records)
            if progress.records and len(negotiation.entries) > progress.recalled:
                narrator.tick(f"{title}round {rounds}: {_standing(progress)}")
            if progress.gap is not None and progress.gap <= protocol.options.tolerance:
                status = "converged"
            elif progress.ended or rounds >= protocol.options.max_rounds:
                status = "round_limit" if protocol.proves_gap else "finished"
        window = horizon.window(number)
        kept = progress.congestion[:, : window.kept - window.first]
        negotiation.congestion[:, window.first : window.kept] = kept
        negotiation.figures |= progress.figures
        negotiation.statuses.append(status)
        negotiation.gaps.append(progress.gap)
    return negotiation


def _standing(progress: Progress) -> str:
    proof = "" if progress.gap is None else f", proved gap {progress.gap:.1e}"
    return f"cost {money(progress.cost or 0)}{proof}"
