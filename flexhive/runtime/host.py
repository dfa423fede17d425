"""A host: the process that holds some homes, and passes rounds on to the hosts below it."""

import hashlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import Any

from flexhive import protocols
from flexhive.agents.households import Households, load_solvers
from flexhive.results.accounts import inspect, settle
from flexhive.runtime.codec import decode, encode
from flexhive.runtime.link import Link
from flexhive.runtime.machines import peak_bytes
from flexhive.runtime.observer import Inspect, Prepare, Save, Settle, Snapshot, Usage
from flexhive.runtime.sums import Sum, add_up, load_adder
from flexhive.runtime.tree import Children, Subtree, merge
from flexhive.runtime.wire import START, Answer, Behind, Exchange, Rounds
from flexhive.scenario.shares import Share
from flexhive.version import build_id


@dataclass(frozen=True)
class HostSetup:
    name: str
    share: Share
    protocol: dict[str, Any]
    below: list[Subtree]
    timeout_s: float


def load_kernels() -> None:
    load_solvers()
    load_adder()


def digest(share: Share) -> bytes:
    return hashlib.sha256(build_id().encode() + encode(share)).digest()


class Host:
    """Its state follows from its setup and the rounds alone, so a new one can replay them."""

    requests = Rounds | Prepare | Inspect | Settle | Save | Snapshot

    def __init__(self, setup: HostSetup, links: Sequence[Link]) -> None:
        self._setup = setup
        self._protocol = protocols.configure(setup.protocol, setup.name)
        self._children = Children(setup.below, links, setup.timeout_s)
        self._batches: list[Households] = []
        self._mark: bytes | None = None  # None while the state is that of no round
        self._own_answer = Answer(None, [])
        self._restored_batches = 0
        self._solving_s = self._busy_s = 0.0

    def handle(self, request: Rounds | Prepare | Inspect | Settle | Save | Snapshot) -> Any:
        if not self._batches:
            self._start_over()
        if isinstance(request, Rounds):
            return self._take_part(request)
        if isinstance(request, Prepare | Snapshot):
            if isinstance(request, Snapshot):
                self._restore(request)
            encoding_s = self._busy_s - self._solving_s
            return Usage(len(self._batches), self._solving_s, encoding_s, peak_bytes())
        if request.mark != self._mark:
            return Behind(self._setup.name)
        grid = self._setup.share.grid
        if isinstance(request, Inspect):
            return add_up(Sum.of(inspect(homes, grid)) for homes in self._batches)
        homes = self._batches[request.batch]
        if isinstance(request, Save):
            answer = self._own_answer if request.batch == 0 else Answer(None, [])
            return Snapshot(self._digest, request.mark, request.batch, homes.state(), answer)
        return settle(homes, grid, request.price, request.baseline_price, request.with_schedules)

    @cached_property
    def _digest(self) -> bytes:
        return digest(self._setup.share)

    def _start_over(self) -> None:
        load_kernels()
        share, self._batches = self._setup.share, []
        self._batches = [Households(homes, share.grid.slot_hours) for homes in share.batches()]
        self._mark, self._own_answer = START, Answer(None, [])

    def _restore(self, snapshot: Snapshot) -> None:
        if snapshot.digest != self._digest or snapshot.batch != self._restored_batches:
            return
        for own, saved in zip(self._batches[snapshot.batch].state(), snapshot.arrays, strict=True):
            own[:] = saved
        if snapshot.batch == 0:
            self._own_answer = snapshot.answer
        self._restored_batches += 1
        self._mark = snapshot.mark if self._restored_batches == len(self._batches) else None

    def _take_part(self, rounds: Rounds) -> Answer | Behind:
        marks = rounds.marks()
        if self._mark not in marks and rounds.after != START:
            return Behind(self._setup.name)
        started_s = time.perf_counter()
        self._children.send(rounds, first_home=len(self._setup.share))
        if self._mark not in marks:
            self._start_over()
        # Rounds that it has already played are not played again, so a repeat does no harm.
        for exchange in rounds.exchanges[marks.index(self._mark or START) :]:
            self._mark = None
            self._own_answer = self._play(exchange, self._batches)
            self._mark = exchange.mark
        self._busy_s += time.perf_counter() - started_s
        below = self._children.gather()
        return below if isinstance(below, Behind) else merge([self._own_answer, below])

    def _play(self, exchange: Exchange, batches: list[Households]) -> Answer:
        replies = self._replies(exchange, batches)
        if exchange.verb == "collect":
            return Answer(None, [encode(reply) for batch in replies for reply in batch])
        return Answer(add_up(map(Sum.of, replies)), [])

    def _replies(self, exchange: Exchange, batches: list[Households]) -> Iterator[Any]:
        protocol, known = self._protocol, reduce(or_, self._protocol.questions)
        questions = [decode(data, known) for data in exchange.questions[: len(self._setup.share)]]
        for homes in batches:
            started_s = time.perf_counter()
            if exchange.verb == "assign":
                reply = protocol.follow(homes, questions[: len(homes)])
                del questions[: len(homes)]
            elif exchange.verb == "collect":
                reply = protocol.disclose(homes, questions[0])
            else:
                reply = protocol.answer(homes, questions[0])
            self._solving_s += time.perf_counter() - started_s
            yield reply
