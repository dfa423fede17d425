"""Counting messages: by round for the run's tables, and by home. Its input is sizes alone."""

from itertools import zip_longest

import numpy as np

from flexhive.arrays import Ints
from flexhive.results.ledger import HomeLines, Line
from flexhive.runtime.coordinator.framing import ready_leg
from flexhive.runtime.coordinator.links import Copies, Leg, Legs, Passage

_ONCE = Copies(np.ones(1, np.int64), np.zeros(1, np.int64), np.zeros(1, np.int64))


class Ledger:
    """While all homes fare alike it keeps one count for all, so their number costs nothing."""

    def __init__(self, homes: int) -> None:
        self._homes = homes
        self._by_home: dict[tuple[str, str], Ints] = {}

    def enter(self, legs: Legs, passages: list[Passage]) -> list[Line]:
        """Count a round. Without passages over simulated links, each message was sent once."""
        # Word that a reply is ready to be masked travels in its place, and fares as it would.
        pairs = [(legs.down, ready_leg() if legs.phases else legs.up), *legs.phases]
        lines = []
        for pair, passage in zip_longest(pairs, passages):
            down, up = pair
            lines += self._lines(down, up, passage, legs.in_turn)
        return lines

    def _lines(
        self, down: Leg | None, up: Leg | None, passage: Passage | None, in_turn: bool
    ) -> list[Line]:
        asked, told = (passage.down, passage.up) if passage else (_ONCE, _ONCE)
        if in_turn and not passage:  # only the last home sends a baton back
            last = (np.arange(self._homes) == self._homes - 1).astype(np.int64)
            told = Copies(last, _ONCE.lost, _ONCE.duplicates)
        legs = ("down", down, asked), ("up", up, told)
        return [
            self._line(direction, leg.over_all(self._homes), copies)
            if passage or leg.homes is None
            else self._line_of_some(direction, leg, leg.homes)
            for direction, leg, copies in legs
            if leg
        ]

    def by_home(self) -> list[HomeLines]:
        return [HomeLines(*key, *counts) for key, counts in self._by_home.items()]

    def _line(self, direction: str, leg: Leg, copies: Copies) -> Line:
        sent = copies.sent * (leg.payload_bytes > 0)
        counts = np.array([sent, sent * leg.payload_bytes, sent * leg.framing_bytes])
        key = direction, leg.message
        self._by_home[key] = self._by_home.get(key, 0) + counts
        unicast = broadcast = [self._over_homes(each) for each in counts]
        if leg.common:  # it is repeated until the unluckiest home has it
            times = leg.common * int((copies.sent - copies.duplicates).max())
            sizes = 1, int(leg.payload_bytes[0]), int(leg.framing_bytes[0])
            broadcast = [times * size for size in sizes]
        resent = (copies.sent - copies.duplicates - 1).clip(0)
        faults = [self._over_homes(each) for each in (copies.lost, resent, copies.duplicates)]
        return Line(direction, leg.message, *unicast, *broadcast, *faults)

    def _line_of_some(self, direction: str, leg: Leg, homes: Ints) -> Line:
        """Its work follows the messages, however many homes are silent."""
        key, shape = (direction, leg.message), (3, self._homes)
        if key not in self._by_home or self._by_home[key].shape != shape:
            self._by_home[key] = self._by_home.get(key, 0) + np.zeros(shape, np.int64)
        counts = np.ones(len(homes), np.int64), leg.payload_bytes, leg.framing_bytes
        for so_far, own in zip(self._by_home[key], counts, strict=True):
            so_far[homes] += own
        totals = [int(own.sum()) for own in counts]
        return Line(direction, leg.message, *totals, *totals, *[0] * 3)

    def _over_homes(self, counts: Ints) -> int:
        return int(counts.sum()) * (self._homes if len(counts) == 1 else 1)
