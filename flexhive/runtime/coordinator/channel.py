"""How exact a round is: what compression and a deadline leave out, and what stands in for it."""

from collections import defaultdict
from dataclasses import replace
from types import NoneType
from typing import Any

import numpy as np

from flexhive.arrays import Flags
from flexhive.coordinator.fleet import Question
from flexhive.kit.protocol import Questions
from flexhive.runtime.coordinator.framing import question_leg, reply_leg
from flexhive.runtime.coordinator.links import Leg, Links
from flexhive.runtime.wire.changes import RunningTotal, longest_packed_bytes, plan_fields
from flexhive.runtime.wire.codec import encode
from flexhive.runtime.wire.messages import Answer, Exchange, Form, Verb, as_numbers
from flexhive.runtime.wire.questions import QuestionPacker
from flexhive.runtime.wire.sums import Sum
from flexhive.scenario.communication import Communication


class Channel:
    """Each round goes through `prepare`, then to the hosts, and then through `complete`.

    A *loose* round takes what a deadline and compression allow. A *firm* one is resent until every
    home that is online has heard and replied in full precision, so that it can carry a proof.
    """

    def __init__(self, communication: Communication, homes: int, kinds: Questions) -> None:
        network, self._compression = communication.network, communication.compression
        self._homes, self._has_deadline, self._kinds = homes, communication.has_deadline, kinds
        self.links = Links(network, homes, communication.seed) if network else None
        self.returns = 0  # rounds so far before which an offline home had come back
        self.open_window(0, 0)

    def open_window(self, number: int, slots: int) -> None:
        self.firm = False  # whether the next round must be
        self.exact = True  # whether the running total is that of the plans that homes hold
        self.slots, self._total = slots, RunningTotal()
        # By feeder. They start anew, so that a question asked once in a window is never rounded.
        self._packers = defaultdict[int, QuestionPacker](lambda: QuestionPacker(self._kinds))
        self.offline: Flags = np.zeros(self._homes * self._has_deadline, bool)
        if self.links:
            self.links.open_window(number)

    def prepare(
        self, number: int, exchange: Exchange, question: Question[Any]
    ) -> tuple[Exchange, Leg | None]:
        """Add the replies' form and the absent homes. Also the longest reply, if none is resent."""
        reply_type, compression, longest = question.reply_type(), self._compression, None
        summed = exchange.verb.is_summed and reply_type is not NoneType
        if exchange.to or not (summed and (compression or self._has_deadline)):
            return exchange, None
        known = bool(plan_fields(reply_type)) and self._total.covers(exchange.groups)
        loose = known and not (self.firm or question.must_be_exact())
        form = Form(changes=known, packed=compression is not None)
        if compression and not compression.changes_only:
            form = replace(form, changes=False)
        if compression and loose:
            silence_kw = compression.silence_kw * form.changes
            form = replace(form, bits=compression.bits, silence_kw=silence_kw)
        exchange = replace(exchange, form=form)
        if compression and exchange.verb is not Verb.ASSIGN:  # an order may be an exact plan
            # With a deadline some homes miss a question, and could not read a change to it.
            changes = compression.changes_only and not self._has_deadline
            exchange = replace(exchange, questions=self._packed(exchange, form.bits, changes))
        if not (self.links and self._has_deadline):
            return exchange, None
        absent = offline = self.links.offline()
        self.returns += bool((self.offline & ~offline).any())
        self.offline, exchange = offline, replace(exchange, absent=offline.tobytes())
        if loose:
            length = question.series_length(self.slots)
            size = len(encode(Sum.zero(reply_type, length)))
            size = longest_packed_bytes(reply_type, length, form.bits) if compression else size
            longest = reply_leg(reply_type.__name__, np.array([size]), exchange)
            absent = self.links.missing(number, question_leg(exchange, question), longest)
        return replace(exchange, absent=absent.tobytes()), longest

    def _packed(self, exchange: Exchange, bits: int, changes: bool) -> list[bytes]:
        """Filled up to one length, since the ledger does not know which home is on which feeder."""
        packed = [
            self._packers[feeder].pack(question, exchange.groups, bits, changes)
            for feeder, question in enumerate(exchange.questions)
        ]
        longest = max(map(len, packed))
        return [question.ljust(longest, b"\0") for question in packed]

    def complete(
        self, exchange: Exchange, question: Question[Any], answer: Answer
    ) -> tuple[list[Sum | None], tuple[int, int, int]]:
        """The sums with unheard homes' last known plans; how many were missed, offline, silent."""
        absent = np.frombuffer(exchange.absent, bool)
        offline, totals = int(self.offline.sum()), answer.totals
        missed = int(absent.sum()) - offline if len(absent) else 0
        quiet = as_numbers(answer.reply_bytes) == 0
        silent = int((quiet & ~absent if quiet.size == absent.size else quiet).sum())
        if (form := exchange.form) and plan_fields(question.reply_type()):
            totals = self._total.add(totals, question.reply_type(), exchange.groups, form.changes)
            self.exact = not (missed or silent or form.bits < 64)
        if self.links:
            self.links.close_round(not self._has_deadline or self._total.covers(1))
        return totals, (missed, offline, silent)
