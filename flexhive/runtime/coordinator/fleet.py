"""The `Fleet` that protocols are handed: it encodes each round, sends it and counts it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import NoneType
from typing import Any

import numpy as np

from flexhive.agents.present import BEFORE
from flexhive.arrays import Flags
from flexhive.coordinator.fleet import Baton, Fleet, Orders, Question, Reply
from flexhive.errors import FlexhiveError
from flexhive.kit.protocol import Options, Protocol
from flexhive.results.ledger import Traffic, Transport
from flexhive.runtime.wire.codec import decode, encode
from flexhive.runtime.coordinator.masking import Effort, MaskedSums, PhaseSizes, Wanted
from flexhive.runtime.coordinator.channel import Post
from flexhive.runtime.wire.sums import Sum, read_by_feeder
from flexhive.runtime.wire.tree import Children
from flexhive.runtime.wire.messages import START, UNMARKED, Addresses, Answer, Behind, Exchange, Rounds

_MOST_CATCH_UPS = 10
_NOBODY = np.zeros(0, bool)


@dataclass(frozen=True)
class Record:
    """A finished round. The list of these is all that a negotiation needs to be played again."""

    exchange: Exchange
    answer: Answer
    transport: Transport
    phases: list[PhaseSizes] = field(default_factory=list)  # of masking
    traffic: Traffic = field(default_factory=Traffic)  # follows from the rest, so is not stored


class CountedFleet(Fleet):
    def __init__(
        self,
        children: Children,
        protocol: Protocol[Options],
        post: Post,
        masking: MaskedSums | None,
    ) -> None:
        self._children, self._protocol, self._post = children, protocol, post
        self._masking = masking
        self.journal: list[Record] = []
        self._exchanges: list[Exchange] = []  # the journal's, which each round may need
        self.notes: list[str] = []
        self.window, self._slot = 0, BEFORE
        self.recalled = 0  # rounds taken from a checkpoint
        self._past: list[Record] = []

    @property
    def mark(self) -> bytes:
        return self.journal[-1].exchange.mark if self.journal else START

    def begin_slot(self, slot: int) -> None:
        self._slot = slot

    def home_count(self) -> int:
        return self._children.homes

    def heard_all(self) -> bool:
        return self._post.exact and not self._post.offline.any()

    def total(self, question: Question[Reply]) -> Reply:
        return self._summed("total", [question])

    def total_by_feeder(self, questions: Sequence[Question[Reply]]) -> Reply:
        totals = self._round("total_by_feeder", questions).totals
        return read_by_feeder(totals, questions[0].reply_type(), len(questions))

    def collect(self, question: Question[Reply]) -> list[Reply]:
        return self._of_all(self.poll(question))

    def poll(self, question: Question[Reply]) -> dict[int, Reply]:
        return self._replies(question, asked=True)

    def notices(self, question: Question[Reply]) -> dict[int, Reply]:
        if vars(question):
            raise ValueError(f"{question} has fields, which would reach the homes uncounted")
        return self._replies(question, asked=False)

    def assign(self, orders: Sequence[Question[Reply]] | Orders[Question[Reply]]) -> Reply:
        return self._summed("assign", *self._addressed(orders))

    def take_turns(self, baton: Baton) -> Baton:
        return decode(self._round("take_turns", [baton]).batons[0], type(baton))

    def declarations(self, question: Question[Reply]) -> list[Reply]:
        return self._of_all(self.notices(question))

    def tell(self, orders: Sequence[Question[None]] | Orders[Question[None]]) -> None:
        if not isinstance(orders, Orders) or len(orders.homes):
            self._round("assign", *self._addressed(orders))

    def resume(self, past: list[Record]) -> None:
        """Answer from an earlier run's rounds, for as long as the protocol asks the same."""
        try:
            exchanges, then = [record.exchange for record in past], past[-1].answer
            now = self._deliver(exchanges, whole=True)
            if self._masking and (total := next(filter(None, then.totals), None)):
                # Like the replay, this check is not counted, so its keys serve no round.
                zero, absent = Sum([0 * each for each in total.fields]), exchanges[-1].absent
                now, _ = self._unmasked(now, exchanges, zero, np.frombuffer(absent, bool))
                self._masking.forget_keys()
            said = {encode([a.totals, a.replies, a.batons, a.silences]) for a in (now, then)}
            same = len(said) == 1
        except FlexhiveError:  # if it is more than another release's messages, it will recur
            same = False
        if same:
            self._past = past
        else:
            self._note_redone(len(past))

    def _note_redone(self, saved_rounds: int) -> None:
        first = self.recalled + 1
        self.notes.append(
            f"the input or flexhive changed since the checkpoint; starting over from round "
            f"{first}, which redoes {saved_rounds - self.recalled} of its {saved_rounds} rounds"
        )

    def catch_up(self) -> None:
        """Bring hosts that were replaced since the last round up to it."""
        self._deliver(self._exchanges.copy(), whole=True)

    def masked_outcome(self, groups: int, zero: Sum) -> list[Sum | None]:
        """The audited results by feeder. Like the observer's, this is uncounted and reaches all."""
        assert self._masking
        exchanges = self._exchanges.copy()
        wanted = Wanted(self.mark, groups, zero, _NOBODY, _NOBODY, of_outcome=True)
        return self._masking.add_up(wanted, partial(self._replay, exchanges))[0]

    def _replies(self, question: Question[Reply], asked: bool) -> dict[int, Reply]:
        answer, kind = self._round("collect", [question], asked=asked), question.reply_type()
        replies = (decode(reply, kind) for reply in answer.replies)
        return dict(zip(answer.senders().tolist(), replies, strict=True))

    def _of_all(self, replies: dict[int, Reply]) -> list[Reply]:
        if silent := self._children.homes - len(replies):
            raise FlexhiveError(f"{self._protocol.name} needs every reply, and lacks {silent}")
        return list(replies.values())

    def _addressed(
        self, orders: Sequence[Question[Reply]] | Orders[Question[Reply]]
    ) -> tuple[Sequence[Question[Reply]], Addresses | None]:
        homes = self._children.homes
        if not isinstance(orders, Orders):
            if len(orders) != homes:
                raise ValueError(f"{len(orders)} orders for {homes} homes")
            return orders, None
        if not len(orders.homes) or np.diff(orders.homes, prepend=-1, append=homes).min() < 1:
            raise ValueError(f"orders must be for some of {homes} homes, in ascending order")
        return orders.messages, Addresses.of(orders.homes, orders.which)

    def _summed(
        self, verb: str, questions: Sequence[Question[Reply]], to: Addresses | None = None
    ) -> Reply:
        (total,) = self._round(verb, questions, to).totals
        assert total is not None
        return total.read(questions[0].reply_type())

    def _round(
        self,
        verb: str,
        questions: Sequence[Question[Any]],
        to: Addresses | None = None,
        asked: bool = True,
    ) -> Answer:
        started_s = time.perf_counter()
        encoded = [encode(question) for question in questions]
        exchange = Exchange(UNMARKED, self.window, verb, encoded, slot=self._slot, to=to)
        for kind, question in {type(question): question for question in questions}.items():
            self._protocol.permit(exchange.verb_for(question, not self._protocol.collects), kind)
        exchange = self._post.address(exchange, questions[0]).marked(self.mark)
        if self.recalled < len(self._past) and self._past[self.recalled].exchange == exchange:
            record = self._past[self.recalled]
            self.recalled += 1
        else:
            if self.recalled < len(self._past):
                self._note_redone(len(self._past))
                self._past = []
            record = self._play(exchange, questions[0], started_s)
        totals, traffic = self._post.enter(
            exchange, questions[0], record.answer, asked, record.phases
        )
        self.journal.append(replace(record, traffic=traffic))
        self._exchanges.append(record.exchange)
        return replace(record.answer, totals=totals)

    def _play(self, exchange: Exchange, question: Question[Any], started_s: float) -> Record:
        exchanges = [*self._exchanges, exchange]
        answer, effort = self._deliver(exchanges), Effort()
        own_bytes = self._children.own_bytes
        if self._masking and question.reply_type() is not NoneType:
            zero = Sum.zero(question.reply_type(), question.series_length(self._post.slots))
            answer, effort = self._unmasked(answer, exchanges, zero, self._post.offline)
        transport = Transport(
            answer.hops + effort.hops,
            answer.hop_bytes + effort.hop_bytes,
            own_bytes + effort.coordinator_bytes,
            time.perf_counter() - started_s,
        )
        return Record(exchange, answer, transport, effort.phases)

    def _unmasked(
        self, answer: Answer, exchanges: list[Exchange], zero: Sum, offline: Flags
    ) -> tuple[Answer, Effort]:
        """The answer to the last of the exchanges, with the sums that the hosts kept back."""
        assert self._masking
        last = exchanges[-1]
        wanted = Wanted(last.mark, last.groups, zero, offline, np.frombuffer(last.absent, bool))
        totals, effort = self._masking.add_up(wanted, partial(self._replay, exchanges))
        return replace(answer, totals=totals), effort

    def _replay(self, exchanges: list[Exchange], host: str) -> None:
        self.notes.append(f"{host} has lost its keys, so all homes make new ones")
        self._deliver(exchanges, whole=True)

    def _deliver(self, exchanges: list[Exchange], whole: bool = False) -> Answer:
        """Send the last of the exchanges, and the whole list if a host turns out to be behind."""
        rounds = Rounds(START, exchanges) if whole else Rounds(self.mark, exchanges[-1:])
        for _ in range(_MOST_CATCH_UPS):
            answer = self._children.ask(rounds)
            if not isinstance(answer, Behind):  # of the batons, only the last round's matters
                in_turn = any(last.verb == "take_turns" for last in exchanges[-1:])
                return replace(answer, batons=answer.batons[-1:] * in_turn)
            self.notes.append(f"{answer.host} was replaced, and replays {len(exchanges)} rounds")
            rounds = Rounds(START, exchanges)
        raise FlexhiveError(f"hosts keep dying in round {len(exchanges)}")
