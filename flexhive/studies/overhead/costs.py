"""What a ledger costs on each network, and what it would be with more homes."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from flexhive.runtime.coordinator.links import replay
from flexhive.scenario.communication import Network

_COUNTS = ("messages", "payload_bytes", "framing_bytes")


@dataclass(frozen=True)
class Costs:
    """Counts are of both directions, and leave out what a network would have to resend."""

    rounds: int
    messages: int
    payload_bytes_per_home: float
    unicast_bytes_per_home: float  # with framing
    broadcast_bytes_per_home: float  # with framing
    network_seconds: dict[str, float]  # by preset

    @classmethod
    def of(
        cls, ledger: pl.DataFrame, homes: int, networks: Mapping[str, Network], seed: int
    ) -> "Costs":
        if ledger.is_empty():
            return cls(0, 0, 0.0, 0.0, 0.0, dict.fromkeys(networks, 0.0))
        sums = ledger.sum().row(0, named=True)
        return cls(
            ledger["round"].n_unique(),
            sums["messages"],
            sums["payload_bytes"] / homes,
            (sums["payload_bytes"] + sums["framing_bytes"]) / homes,
            (sums["broadcast_payload_bytes"] + sums["broadcast_framing_bytes"]) / homes,
            {name: replay(ledger, homes, network, seed) for name, network in networks.items()},
        )


def projected(ledger: pl.DataFrame, factor: float) -> pl.DataFrame:
    """The same rounds and messages among `factor` times the homes."""
    if ledger.is_empty():
        return ledger
    # However many homes there are, one returns a baton, and a common question is broadcast once.
    baton = (pl.col("direction") == "up") & pl.col("message").eq_missing(pl.col("message").shift())
    common = pl.col("broadcast_messages") < pl.col("messages")

    def grown(name: str, fixed: pl.Expr) -> pl.Expr:
        return pl.when(fixed).then(name).otherwise((pl.col(name) * factor).round().cast(pl.Int64))

    return ledger.with_columns(
        *(grown(name, baton) for name in _COUNTS),
        *(grown(f"broadcast_{name}", baton | common) for name in _COUNTS),
    )
