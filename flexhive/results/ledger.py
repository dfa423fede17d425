"""The ledger's entries: what each round sent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traffic:
    """One round. The first three counts are as if each home had its own link."""

    question: str
    messages: int
    bytes_down: int
    bytes_up: int
    transport_messages: int  # what really passed between the coordinator and the hosts
    transport_bytes: int
    coordinator_bytes: int  # the part of that on the coordinator's own links
    seconds: float
