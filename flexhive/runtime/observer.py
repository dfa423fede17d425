"""The observer: how results leave the hosts, unseen by protocols and uncounted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from flexhive.arrays import Floats, Ints
from flexhive.coordinator.cost import Totals
from flexhive.errors import FlexhiveError
from flexhive.results.accounts import Accounts
from flexhive.runtime.wire.link import MOST_RESTARTS
from flexhive.runtime.wire.messages import Answer, Behind, Contact
from flexhive.runtime.wire.tree import AUDIT_ROUNDS, merge
from flexhive.scenario.public import PublicPart

START_UP_S = 600.0  # a node may first have to compile the solvers


@dataclass(frozen=True)
class Prepare:
    """Build the homes and load the solvers. The reply is `Usage`."""


@dataclass(frozen=True)
class Usage:
    """What a node has used so far."""

    batches: int
    solving_s: float
    encoding_s: float
    peak_bytes: int


@dataclass(frozen=True)
class Inspect:
    """Audit the plans after a round. The reply is an `Answer` with sums of `Outcome`."""

    round_id: bytes


@dataclass(frozen=True)
class Closing:
    """The public results, from which bills follow."""

    public: PublicPart
    totals: Totals
    baseline: Totals
    congestion: Floats  # by feeder


@dataclass(frozen=True)
class Settle:
    """Bill one batch of homes. The reply is its `Accounts`."""

    round_id: bytes
    batch: int
    closing: Closing
    with_schedules: bool


@dataclass(frozen=True)
class Save:
    """Copy out the state of one batch. The reply is a `Snapshot`."""

    round_id: bytes
    batch: int


@dataclass(frozen=True)
class BatchState:
    arrays: list[Floats]  # of its homes
    told: dict[str, Ints]  # what the running total has of each
    kept_back: Ints | None  # their latest replies, to be masked
    heard: dict[str, Floats]  # the series of their latest packed questions


@dataclass(frozen=True)
class Snapshot:
    """One batch's state. As a request it is taken up if it fits, and the reply is `Usage`."""

    digest: bytes  # of the host's homes and of flexhive's source
    round_id: bytes
    batch: int
    state: BatchState | None
    answer: Answer  # the host's to the round that left this state
    batons: dict[str, bytes]


class Observer:
    """Reads results off the hosts. `catch_up` brings any that was replaced to the last round."""

    def __init__(
        self, hosts: Sequence[Contact], timeout_s: float, catch_up: Callable[[], object]
    ) -> None:
        self._hosts, self._catch_up = hosts, catch_up
        self._patience_s = AUDIT_ROUNDS * timeout_s
        self._batches = [usage.batches for usage in self.usage()]

    def usage(self) -> list[Usage]:
        for host in self._hosts:
            host.send(Prepare())
        return [host.receive(Usage, max(START_UP_S, self._patience_s)) for host in self._hosts]

    def inspect(self, round_id: bytes) -> Answer:
        """Audit every plan, and add up the `Outcome` of all homes by feeder."""
        for host in self._hosts:
            host.send(Inspect(round_id))
        replies = [host.receive(Answer | Behind, self._patience_s) for host in self._hosts]
        for place, reply in enumerate(replies):
            if isinstance(reply, Behind):
                replies[place] = self._ask(self._hosts[place], Inspect(round_id), Answer)
        return merge(replies)

    def accounts(self, round_id: bytes, closing: Closing, schedules: bool) -> Iterator[Accounts]:
        """Every home's results in the scenario's order, a batch at a time."""
        for place, batch in self._every_batch():
            request = Settle(round_id, batch, closing, schedules)
            yield self._ask(self._hosts[place], request, Accounts)

    def snapshots(self, round_id: bytes) -> Iterator[tuple[int, Snapshot]]:
        """The state of every batch, with the place of its host."""
        for place, batch in self._every_batch():
            yield place, self._ask(self._hosts[place], Save(round_id, batch), Snapshot)

    def restore(self, snapshots: Iterable[tuple[int, Snapshot]]) -> None:
        for place, snapshot in snapshots:
            if place < len(self._hosts):
                self._ask(self._hosts[place], snapshot, Usage)

    def _every_batch(self) -> list[tuple[int, int]]:
        return [(host, batch) for host, count in enumerate(self._batches) for batch in range(count)]

    def _ask(self, host: Contact, request: Any, expected: Any) -> Any:
        for _ in range(1 + MOST_RESTARTS):
            reply = host.ask(request, expected | Behind, self._patience_s)
            if not isinstance(reply, Behind):
                return reply
            self._catch_up()
        raise FlexhiveError(f"{host.name} keeps dying")
