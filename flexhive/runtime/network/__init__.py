"""The ledger, and the simulated links whose faults and delays it records."""

from typing import TYPE_CHECKING

import numpy as np

from flexhive.runtime.coordinator.links import Leg, Links
from flexhive.scenario.communication import Network

if TYPE_CHECKING:  # the coordinator imports this package, and has no use for Polars
    import polars as pl

__all__ = ["replay"]


def replay(ledger: "pl.DataFrame", homes: int, network: Network, seed: int) -> float:
    """The seconds that a run without a network would take on one that resends until delivered.

    Where homes' messages differ in size, each is taken to be of the mean size. Where only some
    homes take part, they are taken to be spread evenly.
    """
    links, seconds = Links(network, homes, seed), 0.0
    for (window, number), lines in ledger.group_by("window", "round", maintain_order=True):
        links.open_window(window)
        legs: dict[str, Leg] = {}
        for line in lines.iter_rows(named=True):
            count, size = line["messages"], line["payload_bytes"] + line["framing_bytes"]
            common = line["broadcast_messages"] * (line["broadcast_messages"] < count)
            sizes = np.array([round(size / max(count, 1))])
            leg = Leg(line["message"], sizes, 0 * sizes, common)
            in_turn = "down" in legs and legs["down"].message == leg.message
            if count < homes and not in_turn:
                leg = _among_some(leg, round(count), homes)
            legs[line["direction"]] = leg
            if line["direction"] == "up":
                seconds += links.carry(number, legs.get("down"), legs["up"], in_turn).seconds
                legs = {}
        if legs:
            seconds += links.carry(number, legs["down"], None).seconds
        links.close_round()
    return seconds


def _among_some(leg: Leg, count: int, homes: int) -> Leg:
    sizes = leg.payload_bytes.repeat(count)
    return Leg(leg.message, sizes, 0 * sizes, homes=np.arange(count) * homes // max(count, 1))
