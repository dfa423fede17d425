"""The observer's messages: how results leave the hosts, unseen by protocols and uncounted."""

from dataclasses import dataclass

from flexhive.arrays import Floats


@dataclass(frozen=True)
class Prepare:
    """Build the homes and load the solvers. The reply is `Usage`."""


@dataclass(frozen=True)
class Usage:
    """What a node has used so far."""

    batches: int
    solving_s: float
    encoding_s: float
    peak_bytes: int


@dataclass(frozen=True)
class Inspect:
    """Audit the plans as they stand after a round. The reply is a `Sum` of `Outcome`."""

    round: int


@dataclass(frozen=True)
class Settle:
    """Bill one batch of homes. The reply is its `Accounts`."""

    round: int
    batch: int
    price: Floats
    baseline_price: Floats
    with_schedules: bool
