"""Whether a site's reply is of the kind and shape that its request calls for."""

from dataclasses import dataclass
from functools import reduce
from operator import or_

from flexhive.protocols.base import Options, Protocol
from flexhive.results.accounts import Outcome
from flexhive.runtime.codec import MalformedError, decode
from flexhive.runtime.observer import Inspect, Prepare, Usage
from flexhive.runtime.sites.messages import Close
from flexhive.runtime.sums import Sum
from flexhive.runtime.wire import Answer, Behind, Failure, Rounds

SiteRequest = Rounds | Prepare | Inspect | Close


@dataclass(frozen=True)
class ReplyRules:
    protocol: Protocol[Options]
    slots: int

    def most_bytes(self) -> int:
        """Far above any honest reply: a few sums, or under `collect` what every home discloses."""
        return 1 << 30 if self.protocol.coordinator_bytes_per_cell else (1 << 20) + 256 * self.slots

    def check(self, request_data: bytes, reply_data: bytes, homes: int) -> None:
        request = decode(request_data, SiteRequest)
        expected = {Rounds: Answer, Inspect: Sum}.get(type(request))
        reply = decode(reply_data, (expected | Behind if expected else Usage) | Failure)
        if isinstance(reply, Sum):
            fits = reply.fits(Outcome, self.slots)
        elif isinstance(reply, Answer) and request.exchanges:
            fits = self._answers(request, reply, homes)
        else:
            fits = not isinstance(reply, Usage) or reply.batches == 0
        if not fits:
            raise MalformedError("a reply does not have the shape that its round calls for")

    def _answers(self, request: Rounds, answer: Answer, homes: int) -> bool:
        exchange = request.exchanges[-1]
        reply_type = decode(
            exchange.questions[0], reduce(or_, self.protocol.questions)
        ).reply_type()
        if exchange.verb != "collect":
            return not answer.replies and bool(
                answer.total and answer.total.fits(reply_type, self.slots)
            )
        for reply in answer.replies:
            decode(reply, reply_type)
        return answer.total is None and len(answer.replies) == homes
