"""What the coordinator and one home say to each other for masking.

Sizes depend on the number of neighbours and the width of a reply alone.
"""

from dataclasses import dataclass
from typing import get_args

from flexhive.arrays import Keys
from flexhive.runtime.masking.ciphers import TAG_BYTES
from flexhive.runtime.masking.shamir import SECRET_BYTES

CIPHERTEXT_BYTES = 2 * SECRET_BYTES + TAG_BYTES
AWAY, DROPPED, REPLIED = range(3)  # a home dealt no shares; dealt, but is not in the sum; is in it


@dataclass(frozen=True)
class AskKey:
    """Forget all keys, and make a new pair."""


@dataclass(frozen=True)
class PublicKey:
    key: bytes
    group: int  # the sum that the home belongs in: its feeder's, or 0


@dataclass(frozen=True)
class NeighbourKeys:
    keys: bytes  # by slot
    threshold: int
    homes: int  # in the group


@dataclass(frozen=True)
class KeysAgreed:
    pass


@dataclass(frozen=True)
class AskShares:
    number: int  # of the sum; it only ever rises


@dataclass(frozen=True)
class SealedShares:
    ciphertexts: bytes  # for each neighbour alone, its shares of the self seed and the escrow key
    escrow: bytes  # the seeds of this sum's pairwise masks, locked with the escrow key


@dataclass(frozen=True)
class AskMasked:
    number: int
    dealt: bytes  # by slot, whether that neighbour dealt shares


@dataclass(frozen=True)
class MaskedReply:
    values: Keys


@dataclass(frozen=True)
class AskUnmask:
    number: int
    fates: bytes  # by slot, and last the home's own: AWAY, DROPPED or REPLIED
    ciphertexts: bytes  # from each neighbour; zeros from one that is away


@dataclass(frozen=True)
class OpenedShares:
    shares: bytes  # by slot: of the self seed if that home replied, or else of its escrow key


Request = AskKey | NeighbourKeys | AskShares | AskMasked | AskUnmask
Response = PublicKey | KeysAgreed | SealedShares | MaskedReply | OpenedShares
RESPONSES: dict[type, type] = dict(zip(get_args(Request), get_args(Response), strict=True))
