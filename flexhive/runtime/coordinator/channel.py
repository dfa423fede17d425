"""The way of every round: in which form homes reply, who is heard, and what that takes."""

from collections import defaultdict
from dataclasses import replace
from types import NoneType
from typing import Any

import numpy as np

from flexhive.arrays import Flags, Ints
from flexhive.coordinator.fleet import Question
from flexhive.kit.protocol import Questions
from flexhive.results.ledger import Traffic
from flexhive.runtime.coordinator import framing
from flexhive.runtime.wire.changes import RunningTotal, longest_packed_bytes, plan_fields
from flexhive.runtime.wire.codec import encode
from flexhive.runtime.coordinator.masking import PhaseSizes
from flexhive.runtime.coordinator.ledger import Ledger
from flexhive.runtime.coordinator.links import Leg, Links, Passage
from flexhive.runtime.wire.packing import encoded_bytes
from flexhive.runtime.wire.questions import QuestionPacker
from flexhive.runtime.wire.sums import Sum
from flexhive.runtime.wire.messages import Answer, Exchange, Form, as_numbers
from flexhive.scenario.communication import Communication


class Post:
    """Each round goes through `address`, then to the hosts, and then through `enter`.

    A *loose* round takes what a deadline and compression allow. A *firm* one is resent until every
    home that is online has heard and replied in full precision, so that it can carry a proof.
    """

    def __init__(self, communication: Communication, homes: int, kinds: Questions) -> None:
        network, self._compression = communication.network, communication.compression
        self._homes, self._has_deadline = homes, communication.has_deadline
        self._links = Links(network, homes, communication.seed) if network else None
        self._kinds = kinds
        self.ledger = Ledger(homes)
        self.returns = 0  # rounds so far before which an offline home had come back
        self._number = 1  # of the round at hand
        self.open_window(0, 0)

    def open_window(self, number: int, slots: int) -> None:
        self.firm = False  # whether the next round must be
        self.exact = True  # whether the running total is that of the plans that homes hold
        self.slots, self._total = slots, RunningTotal()
        # By feeder. They start anew, so that a question asked once in a window is never rounded.
        self._packers = defaultdict[int, QuestionPacker](lambda: QuestionPacker(self._kinds))
        self.offline: Flags = np.zeros(self._homes * self._has_deadline, bool)
        if self._links:
            self._links.open_window(number)

    def address(self, exchange: Exchange, question: Question[Any]) -> Exchange:
        """The exchange as it is sent, with its replies' form and the homes that go unheard."""
        reply_type, compression = question.reply_type(), self._compression
        self._longest: Leg | None = None  # the size that a deadline allows for
        summed = exchange.verb not in ("collect", "take_turns") and reply_type is not NoneType
        if exchange.to or not (summed and (compression or self._has_deadline)):
            return exchange
        known = bool(plan_fields(reply_type)) and self._total.covers(exchange.groups)
        loose = known and not (self.firm or question.must_be_exact())
        form = Form(changes=known, packed=compression is not None)
        if compression and not compression.changes_only:
            form = replace(form, changes=False)
        if compression and loose:
            silence_kw = compression.silence_kw * form.changes
            form = replace(form, bits=compression.bits, silence_kw=silence_kw)
        exchange = replace(exchange, form=form)
        if compression and exchange.verb != "assign":  # an order may be a plan, to the last digit
            # With a deadline some homes miss a question, and could not read a change to it.
            changes = compression.changes_only and not self._has_deadline
            exchange = replace(exchange, questions=self._packed(exchange, form.bits, changes))
        if not (self._links and self._has_deadline):
            return exchange
        absent = offline = self._links.offline()
        self.returns += bool((self.offline & ~offline).any())
        self.offline, exchange = offline, replace(exchange, absent=offline.tobytes())
        if loose:
            length = question.series_length(self.slots)
            size = len(encode(Sum.zero(reply_type, length)))
            size = longest_packed_bytes(reply_type, length, form.bits) if compression else size
            self._longest = framing.reply_leg(reply_type.__name__, np.array([size]), exchange)
            absent = self._links.missing(self._number, _down(exchange, question), self._longest)
        return replace(exchange, absent=absent.tobytes())

    def _packed(self, exchange: Exchange, bits: int, changes: bool) -> list[bytes]:
        """Filled up to one length, since the ledger does not know which home is on which feeder."""
        packed = [
            self._packers[feeder].pack(question, exchange.groups, bits, changes)
            for feeder, question in enumerate(exchange.questions)
        ]
        longest = max(map(len, packed))
        return [question.ljust(longest, b"\0") for question in packed]

    def enter(
        self,
        exchange: Exchange,
        question: Question[Any],
        answer: Answer,
        asked: bool,
        phases: list[PhaseSizes],
    ) -> tuple[list[Sum | None], Traffic]:
        """Count a round. Returns its sums, with the last known plans of homes not heard."""
        down, up = _down(exchange, question) if asked else None, _up(exchange, question, answer)
        absent, in_turn = np.frombuffer(exchange.absent, bool), exchange.verb == "take_turns"
        passage: Passage | None
        if self._links and self._longest and down and up:
            passage = self._links.carry_once(self._number, down, up, self._longest, absent)
        else:
            passage = self._links.carry(self._number, down, up, in_turn) if self._links else None
        # Word that a reply is ready to be masked travels in its place, and fares as it would.
        lines = self.ledger.enter(down, framing.ready_leg() if phases else up, passage, in_turn)
        seconds = passage.seconds if passage else 0.0
        for phase in phases:
            legs = framing.phase_legs(phase, exchange)
            passage = self._links.carry_aside(self._number, *legs) if self._links else None
            lines += self.ledger.enter(*legs, passage)
            seconds += passage.seconds if passage else 0.0
        offline, totals = int(self.offline.sum()), answer.totals
        missed = int(absent.sum()) - offline if len(absent) else 0
        quiet = as_numbers(answer.reply_bytes) == 0
        silent = int((quiet & ~absent if quiet.size == absent.size else quiet).sum())
        if (form := exchange.form) and plan_fields(question.reply_type()):
            totals = self._total.add(totals, question.reply_type(), exchange.groups, form.changes)
            self.exact = not (missed or silent or form.bits < 64)
        self._number += 1
        if self._links:
            self._links.close_round(not self._has_deadline or self._total.covers(1))
        name, clock_s = type(question).__name__, seconds if self._links else None
        return totals, Traffic(name, lines, clock_s, missed, offline, silent, self.exact)


def _down(exchange: Exchange, question: Question[Any]) -> Leg:
    name, sizes = type(question).__name__, np.fromiter(map(len, exchange.questions), np.int64)
    if exchange.verb == "assign":
        leg = framing.question_leg(name, sizes, exchange, common=0)
        return _to_some(leg, *exchange.to.read()) if exchange.to else leg
    common = len(set(exchange.questions)) * (exchange.verb != "take_turns")
    return framing.question_leg(name, sizes.max(keepdims=True), exchange, common)


def _to_some(leg: Leg, homes: Ints, which: Ints) -> Leg:
    return Leg(leg.message, leg.payload_bytes[which], leg.framing_bytes[which], homes=homes)


def _up(exchange: Exchange, question: Question[Any], answer: Answer) -> Leg | None:
    name = type(question) if answer.batons else question.reply_type()
    if answer.silences is not None:
        sizes = np.fromiter(map(len, answer.replies), np.int64)
        return framing.notice_leg(name.__name__, sizes, answer.senders())
    if own := answer.replies or answer.batons:
        sizes = np.fromiter(map(len, own), np.int64)
    elif answer.reply_bytes:
        sizes = as_numbers(answer.reply_bytes)
        if not exchange.absent:  # with no deadline to end the wait, silence must be sent: as zeros
            fields = next(filter(None, answer.totals)).fields
            sizes = np.maximum(sizes, encoded_bytes([0 * field[None] for field in fields]))
    elif total := next(filter(None, answer.totals), None):
        sizes = np.array([len(encode(total))])  # a fixed width makes each reply as long as the sum
    else:
        return None
    leg = framing.reply_leg(name.__name__, sizes, exchange)
    if exchange.to:
        homes, _ = exchange.to.read()
        return _to_some(leg, homes, 0 * homes)
    return leg
