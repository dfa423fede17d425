"""Clearing neighbours' offers at one price, and ending their game: Samadi (2015), section 5.3.3."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Ints
from flexhive.protocols.local_market.messages import Clearing
from flexhive.protocols.local_market.options import NO_SPREAD


@dataclass(frozen=True)
class Game:
    clearings: list[Clearing]  # after each pass, from the opening one
    chosen: int  # the pass whose offers stand
    cycle_passes: int = 0  # the length of the cycle that it ran into
    cut_short: bool = False

    @property
    def clearing(self) -> Clearing:
        return self.clearings[self.chosen]


def play(
    take_pass: Callable[[int, Ints], tuple[Ints, int]], steps: int, demand: int, most_passes: int
) -> Game:
    """Let sellers respond until no offer changes, the offers repeat, or the passes run out.

    `take_pass` is given its number and the lots on offer at each price. It returns those, with a
    digest of who offers what. Of a cycle's passes, the first with the lowest price stands. A game
    that is cut short is settled likewise, on the later half of its passes.
    """
    offered = np.zeros(steps + 1, np.int64)
    clearings: list[Clearing] = []
    seen: dict[tuple[bytes, int], int] = {}

    def cheapest(first: int) -> int:
        return min(range(first, len(clearings)), key=lambda each: clearings[each].price)

    for number in range(most_passes + 1):
        offered, digest = take_pass(number, offered)
        clearings.append(Clearing.of(offered, demand))
        # If the opening offers fall short, or there is but one price, none can do better.
        if not number and (offered.sum() < demand or not steps):
            return Game(clearings, 0)
        if (first := seen.setdefault((offered.tobytes(), digest), number)) < number:
            return Game(clearings, cheapest(first), (number - first) * (number - first > 1))
    return Game(clearings, cheapest((most_passes + 1) // 2), cut_short=True)


def remark(totals: Counter[str]) -> str | None:
    if totals["cycles"] or totals["cut_short"]:
        return (
            f"of {totals['markets']} markets, offers ran in a cycle in {totals['cycles']} and "
            f"reached max_passes in {totals['cut_short']}; those were settled at the lowest "
            "price that they were passing through (see slots.csv)"
        )
    if totals["markets"] and totals["trading_saving"] <= NO_SPREAD * totals["traded_kwh"]:
        return (
            "trading changed no bill: it pays only where homes have an export_price that is "
            "below cost.price by more than their cost of selling"
        )
    return None
