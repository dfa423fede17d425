"""A host: the process that holds some homes, and passes rounds on to the hosts below it."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import Any

from flexhive import protocols
from flexhive.agents.households import Households, load_solvers
from flexhive.results.accounts import Accounts, inspect, settle
from flexhive.runtime.codec import decode, encode
from flexhive.runtime.link import Link
from flexhive.runtime.memory import peak_bytes
from flexhive.runtime.observer import Inspect, Prepare, Settle, Usage
from flexhive.runtime.sums import Sum, add_up, load_adder
from flexhive.runtime.tree import Children, Subtree, merge
from flexhive.runtime.wire import Answer, Behind, Exchange, Rounds
from flexhive.scenario.shares import Share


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


class Host:
    """Its state follows from its setup and the rounds alone, so a new one can replay them."""

    requests = Rounds | Prepare | Inspect | Settle

    def __init__(self, setup: HostSetup, links: Sequence[Link]) -> None:
        self._setup = setup
        self._protocol = protocols.configure(setup.protocol, setup.name)
        self._children = Children(setup.below, links, setup.timeout_s)
        self._round = 0
        self._own_answer = Answer(None, [])
        self._solving_s = self._busy_s = 0.0

    @cached_property
    def _batches(self) -> list[Households]:
        load_kernels()
        share = self._setup.share
        return [Households(homes, share.grid.slot_hours) for homes in share.batches()]

    def handle(self, request: Rounds | Prepare | Inspect | Settle) -> Any:
        if isinstance(request, Prepare):
            encoding_s = self._busy_s - self._solving_s
            return Usage(len(self._batches), self._solving_s, encoding_s, peak_bytes())
        if isinstance(request, Rounds):
            return self._take_part(request)
        if request.round != self._round:
            return Behind(self._setup.name)
        return self._inspect() if isinstance(request, Inspect) else self._settle(request)

    def _take_part(self, rounds: Rounds) -> Answer | Behind:
        if rounds.first > self._round + 1:
            return Behind(self._setup.name)
        batches, started_s = self._batches, time.perf_counter()
        self._children.send(rounds, first_home=len(self._setup.share))
        # Rounds that it has already played are not played again, so a repeat does no harm.
        for exchange in rounds.exchanges[self._round + 1 - rounds.first :]:
            self._own_answer = self._play(exchange, batches)
            self._round += 1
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

    def _inspect(self) -> Sum:
        return add_up(Sum.of(inspect(homes, self._setup.share.grid)) for homes in self._batches)

    def _settle(self, request: Settle) -> Accounts:
        homes, grid = self._batches[request.batch], self._setup.share.grid
        return settle(homes, grid, request.price, request.baseline_price, request.with_schedules)
