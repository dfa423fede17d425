"""The tree of hosts, down which questions spread and up which replies are summed."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from flexhive.runtime.codec import encode
from flexhive.runtime.link import Link
from flexhive.runtime.sums import add_by_feeder
from flexhive.runtime.wire import Answer, Behind, Rounds, await_reply, read_reply

FAN_OUT = 8


@dataclass(frozen=True)
class Subtree:
    """A host with all the hosts below it, as its parent knows it."""

    name: str
    homes: int
    height: int  # 1 for a host with none below it


def split_evenly(first: int, stop: int, parts: int) -> list[range]:
    edges = [first + (stop - first) * part // parts for part in range(parts + 1)]
    return [range(*ends) for ends in pairwise(edges)]


def branches(hosts: range) -> list[range]:
    """The subtrees below the first of some hosts. They keep the homes in their order."""
    below = len(hosts) - 1
    return split_evenly(hosts.start + 1, hosts.stop, min(FAN_OUT, below)) if below else []


def height(hosts: range) -> int:
    return 1 + max(map(height, branches(hosts)), default=0)


def for_homes(rounds: Rounds, first: int, stop: int) -> Rounds:
    """The same rounds, with only the messages that some of the homes need."""
    exchanges = [
        replace(each, questions=each.questions[first:stop]) if each.verb == "assign" else each
        for each in rounds.exchanges
    ]
    return Rounds(rounds.after, exchanges)


def merge(answers: Sequence[Answer]) -> Answer:
    return Answer(
        add_by_feeder(answer.totals for answer in answers),
        [reply for answer in answers for reply in answer.replies],
        sum(answer.question_bytes for answer in answers),
        sum(answer.hops for answer in answers),
        sum(answer.hop_bytes for answer in answers),
    )


class Children:
    """The subtrees directly below a node."""

    def __init__(self, subtrees: list[Subtree], links: Sequence[Link], timeout_s: float) -> None:
        self._children = list(zip(subtrees, links, strict=True))
        self._timeout_s = timeout_s
        self._sent_at_s = self._allowed_s = 0.0
        self.homes = sum(subtree.homes for subtree in subtrees)
        self.own_bytes = 0  # sent and received for the latest request

    def send(self, rounds: Rounds, first_home: int = 0) -> None:
        self.own_bytes = 0
        for subtree, link in self._children:
            request = encode(for_homes(rounds, first_home, first_home + subtree.homes))
            link.send(request)
            self.own_bytes += len(request)
            first_home += subtree.homes
        self._sent_at_s = time.monotonic()
        self._allowed_s = self._timeout_s * max(len(rounds.exchanges), 1)

    def gather(self) -> Answer | Behind:
        answers = []
        for subtree, link in self._children:
            # A parent outwaits those below it, so that the host that hangs is the one named.
            deadline_s = self._sent_at_s + self._allowed_s * subtree.height
            data = await_reply(link, subtree.name, max(deadline_s - time.monotonic(), 0.1))
            self.own_bytes += len(data)
            answers.append(read_reply(data, Answer | Behind))
        for answer in answers:
            if isinstance(answer, Behind):
                return answer
        return merge([*answers, Answer(hops=2 * len(answers), hop_bytes=self.own_bytes)])
