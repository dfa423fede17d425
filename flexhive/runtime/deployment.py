"""A running coordinator and its hosts, as the caller sees them."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from flexhive.arrays import Floats
from flexhive.errors import FlexhiveError
from flexhive.results.accounts import Accounts, Outcome
from flexhive.runtime import backends
from flexhive.runtime.codec import encode
from flexhive.runtime.coordinator import Advance, Brief, CatchUp, Progress
from flexhive.runtime.host import HostSetup
from flexhive.runtime.link import Link, NodeSpec
from flexhive.runtime.observer import Inspect, Prepare, Settle, Usage
from flexhive.runtime.placement import Placement
from flexhive.runtime.sums import Sum, add_up
from flexhive.runtime.tree import Subtree, branches, height, split_evenly
from flexhive.runtime.wire import Behind, await_reply, read_reply
from flexhive.scenario.load import Scenario
from flexhive.scenario.shares import Share

_START_UP_S = 600.0  # a node may first have to compile the solvers


@dataclass(frozen=True)
class _Contact:
    name: str
    link: Link

    def send(self, request: Any) -> None:
        self.link.send(encode(request))

    def receive(self, expected: Any, timeout_s: float) -> Any:
        return read_reply(await_reply(self.link, self.name, timeout_s), expected)


class Deployment:
    def __init__(
        self, contacts: Sequence[_Contact], timeout_s: float, note: Callable[[str], None]
    ) -> None:
        self._coordinator, *self._hosts = contacts
        self._timeout_s = timeout_s
        self._note = note
        self._round = 0
        self._batches = [usage.batches for usage in self.usage()[1:]]

    def usage(self) -> list[Usage]:
        """The coordinator's, then each host's."""
        nodes = [self._coordinator, *self._hosts]
        for node in nodes:
            node.send(Prepare())
        return [node.receive(Usage, max(_START_UP_S, self._timeout_s)) for node in nodes]

    def advance(self) -> Progress:
        return self._coordinate(Advance())

    def outcome(self) -> Outcome:
        """Audit every plan, and add up what the homes will really do."""
        request = Inspect(self._round)
        for host in self._hosts:
            host.send(request)
        replies = [host.receive(Sum | Behind, self._patience_s()) for host in self._hosts]
        pairs = zip(self._hosts, replies, strict=True)
        sums = (self._once_caught_up(host, request, reply, Sum) for host, reply in pairs)
        return add_up(sums).read(Outcome)

    def accounts(
        self, price: Floats, baseline_price: Floats, schedules: bool
    ) -> Iterator[Accounts]:
        """Every home's results in the scenario's order, a batch at a time."""
        for host, batches in zip(self._hosts, self._batches, strict=True):
            for batch in range(batches):
                request = Settle(self._round, batch, price, baseline_price, schedules)
                host.send(request)
                reply = host.receive(Accounts | Behind, self._patience_s())
                yield self._once_caught_up(host, request, reply, Accounts)

    def _once_caught_up(self, host: _Contact, request: Any, reply: Any, expected: type) -> Any:
        if isinstance(reply, Behind):
            self._coordinate(CatchUp())
            host.send(request)
            reply = host.receive(expected | Behind, self._patience_s())
        if isinstance(reply, Behind):
            raise FlexhiveError(f"{host.name} keeps dying")
        return reply

    def _coordinate(self, request: Advance | CatchUp) -> Progress:
        self._coordinator.send(request)
        progress = self._coordinator.receive(Progress, math.inf)  # it times its hosts itself
        self._round += len(progress.records)
        for note in progress.notes:
            self._note(note)
        return progress

    def _patience_s(self) -> float:
        return 5 * self._timeout_s  # an audit takes as long as a few rounds


@contextmanager
def deploy(
    scenario: Scenario, protocol: dict[str, Any], placement: Placement, note: Callable[[str], None]
) -> Iterator[Deployment]:
    """Start the nodes, and end them all on the way out."""
    hosts, root = host_specs(scenario.homes, protocol, placement, first_place=1)
    brief = Brief(scenario.public, protocol, [root], placement.timeout_s)
    specs = [NodeSpec("the coordinator", encode(brief), [1], replaceable=False), *hosts]
    with backends.launch(specs, placement) as links:
        contacts = [_Contact(spec.name, link) for spec, link in zip(specs, links, strict=True)]
        yield Deployment(contacts, placement.timeout_s, note)


def host_specs(
    homes: Share, protocol: dict[str, Any], placement: Placement, first_place: int
) -> tuple[list[NodeSpec], Subtree]:
    """The hosts in the order of their homes, the root of their tree first, and that tree."""
    spans = split_evenly(0, len(homes), placement.hosts)

    def subtree(hosts: range) -> Subtree:
        return Subtree(
            f"host {hosts[0]}", spans[hosts[-1]].stop - spans[hosts[0]].start, height(hosts)
        )

    def specs(hosts: range) -> Iterator[NodeSpec]:
        name, span, below = subtree(hosts).name, spans[hosts[0]], branches(hosts)
        share = homes.part(span.start, span.stop)
        setup = HostSetup(name, share, protocol, list(map(subtree, below)), placement.timeout_s)
        yield NodeSpec(name, encode(setup), [first_place + b[0] for b in below], replaceable=True)
        for branch in below:
            yield from specs(branch)

    everyone = range(placement.hosts)
    return list(specs(everyone)), subtree(everyone)
