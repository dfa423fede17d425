"""What the coordinator and the hosts say to each other, around the protocol's own messages."""

import hashlib
from dataclasses import dataclass, field, replace
from enum import StrEnum
from types import NoneType
from typing import Any

import numpy as np

from flexhive.arrays import Ints
from flexhive.coordinator.fleet import Question
from flexhive.errors import FlexhiveError, UnreachableError
from flexhive.fields import RARE
from flexhive.kit.protocol import Options, Protocol
from flexhive.runtime.wire.codec import MalformedError, decode, encode
from flexhive.runtime.wire.link import Link
from flexhive.runtime.wire.packing import Packed
from flexhive.runtime.wire.sums import Sum

START = b""  # stands for a round's id before the first round
NO_ID = bytes(8)
FIRST_NUMBER = 1 << 62  # from here on, all numbers have one width


class Verb(StrEnum):
    """The kind of a round, after its method of `Fleet`. Checkpoints store the values."""

    TOTAL = "total"
    TOTAL_BY_FEEDER = "total_by_feeder"
    ASSIGN = "assign"  # and `tell`
    COLLECT = "collect"  # and `poll`, `notices` and `declarations`
    TAKE_TURNS = "take_turns"

    @property
    def is_summed(self) -> bool:
        return self not in (Verb.COLLECT, Verb.TAKE_TURNS)


@dataclass(frozen=True)
class Envelope:
    """What a ZeroMQ socket carries: a request, or the reply with the same number."""

    _wire_name = "Letter"
    number: int
    data: bytes


def frame_bytes(size: int) -> int:
    return size + (2 if size < 256 else 9)  # ZMTP 3 gives a frame its flags and its length


@dataclass(frozen=True)
class Form:
    """How homes are to send a reply that is summed."""

    changes: bool  # of their plans, since they were last heard
    packed: bool
    bits: int = 64
    silence_kw: float = 0.0


def as_bytes(numbers: Ints) -> bytes:
    return numbers.astype("<u4").tobytes()


def as_numbers(data: bytes) -> Ints:
    if len(data) % 4:
        raise MalformedError("a list of homes is cut short")
    return np.frombuffer(data, "<u4").astype(np.int64)


@dataclass(frozen=True)
class Addresses:
    """The homes that a round of orders is for. Each number takes four bytes."""

    homes: bytes  # their places, ascending
    which: bytes  # for each, the place of its question; empty if there is only one

    @classmethod
    def of(cls, homes: Ints, which: Ints) -> "Addresses":
        return cls(as_bytes(homes), as_bytes(which) if which.any() else b"")

    def read(self) -> tuple[Ints, Ints]:
        homes = as_numbers(self.homes)
        return homes, as_numbers(self.which) if self.which else np.zeros_like(homes)

    def part(self, first: int, stop: int) -> tuple["Addresses", list[int]]:
        """Those among some homes, with the places of the questions that they need."""
        homes = np.frombuffer(self.homes, "<u4", len(self.homes) // 4)
        low, high = homes.searchsorted(np.array([first, stop], "<u4"))
        own = as_bytes(homes[low:high] - first)
        if not self.which:
            return Addresses(own, b""), [0] * bool(own)
        needed, which = np.unique(as_numbers(self.which[4 * low : 4 * high]), return_inverse=True)
        return Addresses(own, as_bytes(which) if len(needed) > 1 else b""), needed.tolist()


@dataclass(frozen=True)
class Exchange:
    """The downward half of a round."""

    round_id: bytes  # a hash of this round and all before it, so it names the state they leave
    window: int  # of a rolling horizon
    verb: Verb
    questions: list[bytes]  # one for all homes, for each feeder or for each home, as the verb says
    form: Form | None = None  # None for whole replies of a fixed width
    absent: bytes = b""  # for each home, 1 if the simulated links cut it off from this round
    slot: int = -1  # of an online protocol
    to: Addresses | None = field(default=None, metadata=RARE)  # None for every home

    @property
    def groups(self) -> int:
        """How many sums it asks for."""
        return len(self.questions) if self.verb is Verb.TOTAL_BY_FEEDER else 1

    def chained(self, after: bytes) -> "Exchange":
        """With its id, given the one before. What a round does not use is no part of that."""
        named: list[Any] = [after, self.window, self.verb, self.questions]
        named += [self.form, self.absent] if self.form else []
        named += [self.slot] if self.slot >= 0 else []
        named += [self.to] if self.to else []
        digest = hashlib.blake2b(encode(named), digest_size=len(NO_ID)).digest()
        return replace(self, round_id=digest)

    def check_declared(self, question: Question[Any], protocol: Protocol[Options]) -> None:
        """Refuse a round that would disclose more than the protocol has declared. Both ends do."""
        verb, kind = self.verb, type(question)
        if self.to and question.reply_type() is not NoneType and not protocol.collects:
            verb = Verb.COLLECT  # a sum over chosen homes can be one home's reply
        declared = {Verb.COLLECT: "collects", Verb.TAKE_TURNS: "passes_on"}.get(verb, "questions")
        if kind not in getattr(protocol, declared):
            raise FlexhiveError(
                f"{protocol.name} may not {verb} {kind.__name__}: it is not in its `{declared}`"
            )

    def for_homes(self, first: int, stop: int) -> "Exchange":
        """With only what some of the homes need."""
        if self.to:
            to, needed = self.to.part(first, stop)
            if max(needed, default=-1) >= len(self.questions):
                raise MalformedError("a home is sent an order that the round lacks")
            return replace(self, questions=[self.questions[place] for place in needed], to=to)
        questions = self.questions[first:stop] if self.verb is Verb.ASSIGN else self.questions
        return replace(self, questions=questions, absent=self.absent[first:stop])


@dataclass(frozen=True)
class Rounds:
    """Consecutive rounds: normally only the newest, and all of them for a host that is behind."""

    after: bytes  # the id of the round before them
    exchanges: list[Exchange]

    def turns(self) -> list[Exchange]:
        return [exchange for exchange in self.exchanges if exchange.verb is Verb.TAKE_TURNS]

    def with_batons(self, batons: list[bytes]) -> "Rounds":
        """As the next home in line gets them, given what the last one passed on in each turn."""
        passed = {t.round_id: [baton] for t, baton in zip(self.turns(), batons, strict=True)}
        own = [replace(e, questions=passed.get(e.round_id, e.questions)) for e in self.exchanges]
        return Rounds(self.after, own)

    def for_homes(self, first: int, stop: int) -> "Rounds":
        return Rounds(self.after, [each.for_homes(first, stop) for each in self.exchanges])

    def round_ids(self) -> list[bytes]:
        return [self.after, *(exchange.round_id for exchange in self.exchanges)]


@dataclass(frozen=True)
class Phase:
    """A step of masking, which is never replayed. The `Answer` has each home's response."""

    round_id: bytes  # of the last round
    by_feeder: bool  # homes have one set of keys for such sums, and one for sums over all
    of_outcome: bool  # whether the audited results are summed, in place of that round's replies
    requests: list[bytes]  # for each home; empty if it takes no part

    def for_homes(self, first: int, stop: int) -> "Phase":
        return replace(self, requests=self.requests[first:stop])


@dataclass(frozen=True)
class Answer:
    """The upward half of a round, from a host and all the hosts below it."""

    totals: list[Sum | None] = field(default_factory=list)  # one, or one for each feeder
    replies: list[bytes] = field(default_factory=list)  # each home's own, to `collect` or a phase
    reply_bytes: bytes = b""  # if replies are packed, each one's size as four bytes; 0 is silence
    hops: int = 0  # messages that passed between hosts for it
    hop_bytes: int = 0
    batons: list[bytes] = field(default_factory=list)  # passed on, for each turn in the request
    # How many homes were silent before each of the replies, and after the last, if any may be.
    silences: bytes | None = field(default=None, metadata=RARE)

    @classmethod
    def of_some(cls, replies: dict[int, bytes], homes: int) -> "Answer":
        """From the replies of those homes that speak, by their place."""
        places = sorted(replies)
        edges = np.array([-1, *places, homes])
        if (silences := edges[1:] - edges[:-1] - 1).min() < 0:
            raise ValueError(f"replies from places {places[0]} to {places[-1]} of {homes} homes")
        return cls(replies=[replies[place] for place in places], silences=as_bytes(silences))

    def silent_runs(self) -> Ints:
        if self.silences is None:
            return np.zeros(len(self.replies) + 1, np.int64)
        return as_numbers(self.silences)

    def senders(self) -> Ints:
        """The place of the home that each of the replies is from."""
        return (self.silent_runs()[:-1] + 1).cumsum() - 1

    def as_sent(self, rounds: Rounds) -> "Answer":
        """With its sums packed, if the last of the rounds asks for that."""
        if not any(last.form and last.form.packed for last in rounds.exchanges[-1:]):
            return self
        packed: list[Any] = [total and Packed(total.fields) for total in self.totals]
        return replace(self, totals=packed)


@dataclass(frozen=True)
class Behind:
    """From a host that is not where the rounds begin, because it is new or the coordinator is."""

    host: str


@dataclass(frozen=True)
class Failure:
    cause: str


def await_reply(link: Link, name: str, timeout_s: float) -> bytes:
    try:
        return link.receive(timeout_s)
    except TimeoutError:
        raise UnreachableError(
            f"{name} did not answer in time. If it is only slow, raise --timeout"
        ) from None
    except ConnectionError as error:
        raise UnreachableError(f"{name} died: {error}") from None


def read_reply(data: bytes, expected: Any) -> Any:
    reply = decode(data, expected | Failure)
    if isinstance(reply, Failure):
        raise FlexhiveError(reply.cause)
    return reply


@dataclass(frozen=True)
class Contact:
    """The caller's typed end of a link."""

    name: str
    link: Link

    def send(self, request: Any) -> None:
        self.link.send(encode(request))

    def receive(self, expected: Any, timeout_s: float) -> Any:
        return read_reply(await_reply(self.link, self.name, timeout_s), expected)

    def ask(self, request: Any, expected: Any, timeout_s: float) -> Any:
        self.send(request)
        return self.receive(expected, timeout_s)
