"""A home's half of masking. It holds its own secrets only, and guards what it gives out."""

from dataclasses import dataclass

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from flexhive.arrays import Ints
from flexhive.runtime.masking import shamir
from flexhive.runtime.masking.ciphers import (
    PUBLIC_KEY_BYTES,
    MaskingError,
    Pair,
    lock,
    masks,
    pieces,
)
from flexhive.runtime.masking.graph import majority, quorum
from flexhive.runtime.masking.messages import (
    AWAY,
    CIPHERTEXT_BYTES,
    DROPPED,
    REPLIED,
    AskMasked,
    AskShares,
    AskUnmask,
    KeysAgreed,
    MaskedReply,
    NeighbourKeys,
    OpenedShares,
    PublicKey,
    SealedShares,
)
from flexhive.runtime.masking.shamir import DIGITS, SECRET_BYTES
from flexhive.runtime.wire.sums import check_room


@dataclass
class _Secrets:
    """Of one sum, with what they have been used for. A repeated request must ask the same."""

    number: int
    self_seed: bytes
    pair_seeds: list[bytes]
    own_shares: bytes
    dealt: SealedShares
    masked: tuple[bytes, bytes] | None = None  # with which neighbours, and what
    fates: bytes | None = None


class Member:
    def __init__(self, group: int) -> None:
        self._key = X25519PrivateKey.generate()
        self.public = PublicKey(self._key.public_key().public_bytes_raw(), group)
        self._terms: NeighbourKeys | None = None
        self._pairs: list[Pair] = []
        self._latest: _Secrets | None = None

    def meet(self, terms: NeighbourKeys) -> KeysAgreed:
        own, keys = self.public.key, pieces(terms.keys, PUBLIC_KEY_BYTES)
        _require(self._terms in (None, terms), "to change its neighbours without new keys")
        _require(len({own, *keys}) == len(keys) + 1 > 1, "neighbours that are not distinct")
        _require(
            majority(len(keys)) <= terms.threshold <= len(keys) + 1 < shamir.PRIME,
            "a threshold that is no majority",
        )
        self._pairs, self._terms = [Pair(self._key, own, key) for key in keys], terms
        return KeysAgreed()

    def deal(self, request: AskShares) -> SealedShares:
        """Draw the secrets of a new sum, and forget those of the last."""
        number, latest = request.number, self._latest
        if latest and latest.number == number:
            return latest.dealt
        _require((latest.number if latest else -1) < number, "to go back to an earlier sum")
        both = shamir.draw(2 * DIGITS)
        self_seed, escrow_key = pieces(shamir.pack(both), SECRET_BYTES)
        shares = shamir.split(both, len(self._pairs) + 1, self._agreed().threshold)
        *theirs, own = pieces(shamir.pack(shares), 2 * SECRET_BYTES)
        sealed = [pair.seal(number, text) for pair, text in zip(self._pairs, theirs, strict=True)]
        seeds = [pair.seed(number) for pair in self._pairs]
        dealt = SealedShares(b"".join(sealed), lock(escrow_key, b"".join(seeds)))
        self._latest = _Secrets(number, self_seed, seeds, own, dealt)
        return dealt

    def mask(self, request: AskMasked, row: Ints) -> MaskedReply:
        held, use = self._secrets(request.number), (request.dealt, row.tobytes())
        _require(len(request.dealt) == len(self._pairs), "a list that does not fit its neighbours")
        self._require_quorum(1 + sum(map(bool, request.dealt)))
        _require(held.masked in (None, use), "to use a mask twice")
        check_room(row, self._agreed().homes)
        held.masked = use
        added, taken = [held.self_seed], list[bytes]()
        for pair, seed, dealt in zip(self._pairs, held.pair_seeds, request.dealt, strict=True):
            if dealt:
                (added if pair.adds else taken).append(seed)
        return MaskedReply(row.view(np.uint64) + masks(added, len(row)) - masks(taken, len(row)))

    def unmask(self, request: AskUnmask) -> OpenedShares:
        """One share for each home: never those of both its secrets, which would lay it bare."""
        held, fates = self._secrets(request.number), request.fates
        ciphertexts = pieces(request.ciphertexts, CIPHERTEXT_BYTES)
        fitting = len(fates) - 1 == len(ciphertexts) == len(self._pairs) and max(fates) <= REPLIED
        _require(fitting, "a list that does not fit its neighbours")
        _require(held.fates in (None, fates), "a second account of who dropped out")
        _require(bool(held.masked) or fates[-1] != REPLIED, "to count a reply that it never sent")
        _require(fates[-1] != AWAY, "to count as away from a sum that it dealt for")
        self._require_quorum(fates.count(REPLIED))
        held.fates = fates
        texts = [
            bytes(2 * SECRET_BYTES) if fate == AWAY else pair.open(request.number, ciphertext)
            for pair, ciphertext, fate in zip(self._pairs, ciphertexts, fates[:-1], strict=True)
        ]
        shares = [
            text[SECRET_BYTES:] if fate == DROPPED else text[:SECRET_BYTES]
            for text, fate in zip([*texts, held.own_shares], fates, strict=True)
        ]
        return OpenedShares(b"".join(shares))

    def _agreed(self) -> NeighbourKeys:
        if self._terms is None:
            raise MaskingError("a home refuses to mask before it has neighbours")
        return self._terms

    def _secrets(self, number: int) -> _Secrets:
        if self._latest is None or self._latest.number != number:
            raise MaskingError("a home refuses any sum but the latest that it dealt shares for")
        return self._latest

    def _require_quorum(self, homes: int) -> None:
        _require(homes >= quorum(self._agreed().threshold), "a sum with too few of its neighbours")


def _require(condition: bool, refused: str) -> None:
    if not condition:
        raise MaskingError(f"a home refuses {refused}")
