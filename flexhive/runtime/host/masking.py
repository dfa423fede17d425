"""A host's part in masking: it keeps its homes' replies back, and gives each home its requests."""

from collections.abc import Sequence

from flexhive.arrays import Ints
from flexhive.runtime.masking.ciphers import MaskingError
from flexhive.runtime.masking.member import Member
from flexhive.runtime.masking.messages import (
    AskKey,
    AskMasked,
    AskShares,
    NeighbourKeys,
    Request,
    Response,
)
from flexhive.runtime.wire.codec import MalformedError, decode, encode
from flexhive.runtime.wire.messages import Phase


class MaskingHomes:
    """Keys are no part of a host's replayable state, so they are in no snapshot either."""

    def __init__(self, feeders: Sequence[int]) -> None:
        self._feeders = feeders  # of each home
        self._members: dict[tuple[bool, int], Member] = {}

    def respond(self, phase: Phase, batches: Sequence[Ints]) -> list[bytes] | None:
        """Given each batch's rows. None if a home has no keys, as on a host that is new."""
        if len(phase.requests) != len(self._feeders):
            raise MalformedError("a phase of masking does not have a request for each home")
        rows, responses = [row for batch in batches for row in batch], []
        for home, data in enumerate(phase.requests):
            if not data:
                responses.append(b"")
                continue
            request, place = decode(data, Request), (phase.by_feeder, home)
            if isinstance(request, AskKey):
                self._members[place] = Member(self._feeders[home] * phase.by_feeder)
            if place not in self._members:
                return None
            row = rows[home] if rows else None
            responses.append(encode(respond(self._members[place], request, row)))
        return responses


def respond(member: Member, request: Request, row: Ints | None) -> Response:
    if isinstance(request, AskKey):
        return member.public
    if isinstance(request, NeighbourKeys):
        return member.meet(request)
    if isinstance(request, AskShares):
        return member.deal(request)
    if not isinstance(request, AskMasked):
        return member.unmask(request)
    if row is None:
        raise MaskingError("the last round left no reply to mask")
    return member.mask(request, row)
