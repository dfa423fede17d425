"""What the coordinator and the hosts say to each other, around the protocol's own messages."""

from dataclasses import dataclass
from typing import Any

from flexhive.errors import FlexhiveError
from flexhive.runtime.codec import decode
from flexhive.runtime.link import Link
from flexhive.runtime.sums import Sum


@dataclass(frozen=True)
class Exchange:
    """The downward half of a round."""

    verb: str  # the method of `Fleet`
    questions: list[bytes]  # one for all homes, or under `assign` one for each


@dataclass(frozen=True)
class Rounds:
    """Consecutive rounds: normally only the newest, and all of them for a host that is behind."""

    first: int
    exchanges: list[Exchange]

    @property
    def last(self) -> int:
        return self.first + len(self.exchanges) - 1


@dataclass(frozen=True)
class Answer:
    """The upward half of a round, from a host and all the hosts below it."""

    total: Sum | None
    replies: list[bytes]  # each home's own, under `collect` alone
    hops: int = 0  # messages that passed between hosts for it
    hop_bytes: int = 0


@dataclass(frozen=True)
class Behind:
    """From a host that has missed rounds, because it is new."""

    host: str


@dataclass(frozen=True)
class Failure:
    cause: str


def await_reply(link: Link, name: str, timeout_s: float) -> bytes:
    try:
        return link.receive(timeout_s)
    except TimeoutError:
        raise FlexhiveError(
            f"{name} did not answer in time. If it is only slow, raise --timeout"
        ) from None
    except ConnectionError as error:
        raise FlexhiveError(f"{name} died: {error}") from None


def read_reply(data: bytes, expected: Any) -> Any:
    reply = decode(data, expected | Failure)
    if isinstance(reply, Failure):
        raise FlexhiveError(reply.cause)
    return reply
