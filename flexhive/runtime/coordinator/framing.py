"""The bytes around a payload on a ZeroMQ link to one home: envelope, letter and frame header."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flexhive.arrays import Ints
from flexhive.runtime.wire.codec import encode
from flexhive.runtime.coordinator.masking import PhaseSizes
from flexhive.runtime.coordinator.links import Leg
from flexhive.runtime.wire.messages import FIRST_LETTER, Addresses, Answer, Exchange, Letter, Phase, Rounds

_ONE_HOME = Addresses(bytes(4), b"")


def question_leg(message: str, sizes: Ints, exchange: Exchange, common: int) -> Leg:
    def envelope(size: int) -> bytes:
        first = replace(exchange, to=_ONE_HOME) if exchange.to else exchange.for_homes(0, 1)
        own = replace(first, questions=[bytes(size)])
        return encode(Rounds(exchange.mark, [own]))

    return framed(message, sizes, envelope, common)


def reply_leg(message: str, sizes: Ints, exchange: Exchange) -> Leg:
    def envelope(size: int) -> bytes:
        if exchange.verb == "collect":
            return encode(Answer(replies=[bytes(size)]))
        if exchange.verb == "take_turns":
            return encode(Answer(batons=[bytes(size)]))
        packed = exchange.form is not None and exchange.form.packed
        # A sum is part of the answer, where it takes the place of None.
        return encode(Answer([None], reply_bytes=bytes(4 * packed))) + bytes(max(size - 1, 0))

    return framed(message, sizes, envelope)


def notice_leg(message: str, sizes: Ints, senders: Ints) -> Leg:
    """The replies to a round in which homes may stay silent."""
    leg = framed(message, sizes, lambda size: encode(Answer.of_some({0: bytes(size)}, 1)))
    return replace(leg, homes=senders)


def ready_leg() -> Leg:
    """The answer to a round from a home that keeps its reply back, to mask it."""
    return framed("Ready", np.array([len(encode(Answer()))]), bytes)


def phase_legs(phase: PhaseSizes, exchange: Exchange) -> tuple[Leg, Leg]:
    def request(size: int) -> bytes:
        return encode(Phase(exchange.mark, exchange.groups > 1, False, [bytes(size)]))

    down, up = phase.by_home()
    return (
        framed(phase.request, down, request, int(phase.common)),
        framed(phase.response, up, lambda size: encode(Answer(replies=[bytes(size)]))),
    )


def framed(message: str, sizes: Ints, envelope: Callable[[int], bytes], common: int = 0) -> Leg:
    """`envelope` gives the request or reply that holds a payload of some size."""
    different, places = np.unique(sizes, return_inverse=True)
    framing = np.array([size and _on_wire(envelope(size)) - size for size in different.tolist()])
    return Leg(message, sizes, framing[places].astype(np.int64), common)


def _on_wire(data: bytes) -> int:
    size = len(encode(Letter(FIRST_LETTER, data)))
    return size + (2 if size < 256 else 9)  # ZMTP 3 gives a frame its flags and its length
