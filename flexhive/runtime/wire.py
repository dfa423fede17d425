"""What the coordinator and the hosts say to each other, around the protocol's own messages."""

from dataclasses import dataclass
from typing import Any

from flexhive.errors import FlexhiveError
from flexhive.runtime.codec import decode, encode
from flexhive.runtime.link import Link
from flexhive.runtime.sums import Sum

START = b""  # the mark before the first round


@dataclass(frozen=True)
class Exchange:
    """The downward half of a round."""

    mark: bytes  # a hash of this round and all before it, which names the state that they leave
    verb: str  # the method of `Fleet`
    questions: list[bytes]  # one for all homes, or under `assign` one for each


@dataclass(frozen=True)
class Rounds:
    """Consecutive rounds: normally only the newest, and all of them for a host that is behind."""

    after: bytes  # the mark of the round before them
    exchanges: list[Exchange]

    def marks(self) -> list[bytes]:
        return [self.after, *(exchange.mark for exchange in self.exchanges)]


@dataclass(frozen=True)
class Answer:
    """The upward half of a round, from a host and all the hosts below it."""

    total: Sum | None
    replies: list[bytes]  # each home's own, under `collect` alone
    hops: int = 0  # messages that passed between hosts for it
    hop_bytes: int = 0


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


@dataclass(frozen=True)
class Contact:
    """The caller's typed end of a link."""

    name: str
    link: Link

    def send(self, request: Any) -> None:
        self.link.send(encode(request))

    def receive(self, expected: Any, timeout_s: float) -> Any:
        return read_reply(await_reply(self.link, self.name, timeout_s), expected)
