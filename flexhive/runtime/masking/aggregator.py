"""The coordinator's half of masking: it relays keys and sealed shares, and unmasks sums."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from flexhive.arrays import Ints, Keys
from flexhive.runtime.masking import shamir
from flexhive.runtime.masking.ciphers import (
    PUBLIC_KEY_BYTES,
    SEED_BYTES,
    TAG_BYTES,
    MaskingError,
    masks,
    pieces,
    unlock,
)
from flexhive.runtime.masking.graph import Ring, quorum
from flexhive.runtime.masking.messages import (
    CIPHERTEXT_BYTES,
    DROPPED,
    REPLIED,
    AskKey,
    AskMasked,
    AskShares,
    AskUnmask,
    MaskedReply,
    NeighbourKeys,
    OpenedShares,
    PublicKey,
    Request,
    SealedShares,
)

# Sends some homes a request each, and returns the responses of those that answer.
Send = Callable[[dict[int, Request]], dict[int, Any]]


class Aggregator:
    """Making one gives the homes new keys, which serve for any number of sums."""

    def __init__(
        self,
        send: Send,
        homes: Iterable[int],
        neighbours: int | None = None,
        threshold: int | None = None,
    ) -> None:
        self._send, self._number = send, 0
        published: dict[int, PublicKey] = send(dict.fromkeys(homes, AskKey()))
        self._keys = {home: each.key for home, each in published.items()}
        _expect(all(len(key) == PUBLIC_KEY_BYTES for key in self._keys.values()))
        groups: dict[int, list[int]] = {}
        for home, each in published.items():
            groups.setdefault(each.group, []).append(home)
        if min(map(len, groups.values()), default=0) < 2:
            raise MaskingError(
                "a sum would be over one home alone, which no mask can hide. Masking needs two "
                "homes or more online, and as many under each feeder that has any"
            )
        self.rings = {group: Ring.draw(own, neighbours, threshold) for group, own in groups.items()}
        terms = _joined(map(self._introductions, self.rings.values()))
        self._members = list(send(terms))

    def _introductions(self, ring: Ring) -> dict[int, Request]:
        return {
            home: NeighbourKeys(
                b"".join([self._keys[other] for other in others]), ring.threshold, len(ring.homes)
            )
            for home, *others in np.roll(ring.homes[ring.holders], 1, axis=1).tolist()
        }

    def add_up(self, width: int, absent: Collection[int] = ()) -> dict[int, Ints]:
        """Each group's sum of the rows that arrive. The `absent` are not asked for theirs."""
        self._number += 1
        dealt = self._send(dict.fromkeys(self._members, AskShares(self._number)))
        sums = {
            group: _MaskedSum(ring, self._number, width, dealt, self._keys)
            for group, ring in self.rings.items()
        }
        asked = _joined(each.ask_masked() for each in sums.values())
        masked = self._send({home: each for home, each in asked.items() if home not in absent})
        opened = self._send(_joined(each.ask_unmask(masked) for each in sums.values()))
        return {group: each.finish(opened) for group, each in sums.items()}


class _MaskedSum:
    """One sum over one ring. Arrays are by place on it."""

    def __init__(
        self,
        ring: Ring,
        number: int,
        width: int,
        dealt: dict[int, SealedShares],
        keys: dict[int, bytes],
    ) -> None:
        self._ring, self._number, self._dealt, self._keys = ring, number, dealt, keys
        self._homes: list[int] = ring.homes.tolist()
        self._fates = np.array([DROPPED * (home in dealt) for home in self._homes], np.uint8)
        self._total: Keys = np.zeros(width, np.uint64)

    def ask_masked(self) -> dict[int, Request]:
        self._require_enough(DROPPED)
        dealt = self._fates[self._ring.holders[:, :-1]]
        return {home: AskMasked(self._number, dealt[p].tobytes()) for p, home in self._dealers()}

    def ask_unmask(self, masked: dict[int, MaskedReply]) -> dict[int, Request]:
        """Whoever has not replied by now has dropped out. It may still help with its shares."""
        ring = self._ring
        for place, home in self._dealers():
            if home in masked:
                _expect(masked[home].values.shape == self._total.shape)
                self._fates[place] = REPLIED
                self._total += masked[home].values
        self._require_enough(REPLIED)
        sent = {home: self._dealt[home].ciphertexts for _, home in self._dealers()}
        ciphertexts = self._table(sent, ring.neighbours, CIPHERTEXT_BYTES)
        received = ciphertexts[ring.holders[:, :-1], ring.mirror[:-1]]
        fates = self._fates[ring.holders]
        return {
            home: AskUnmask(self._number, fates[place].tobytes(), received[place].tobytes())
            for place, home in self._dealers()
        }

    def finish(self, opened: dict[int, OpenedShares]) -> Ints:
        ring, width = self._ring, len(self._total)
        sent = {home: opened[home].shares for _, home in self._dealers() if home in opened}
        given = np.array([home in sent for home in self._homes])[ring.holders]
        if (given.sum(axis=1) < ring.threshold)[self._fates > 0].any():
            raise MaskingError(
                f"too few homes are left to unmask a sum: some home's secret needs "
                f"{ring.threshold} of its {ring.neighbours + 1} shares"
            )
        shares = self._table(sent, ring.neighbours + 1, shamir.SECRET_BYTES).view("<u2")
        digits = shamir.combine(shares[ring.holders, ring.mirror].astype(np.int64), given)
        secrets = pieces(shamir.pack(digits), shamir.SECRET_BYTES)
        self_seeds = [secrets[place] for place in np.flatnonzero(self._fates == REPLIED)]
        total = self._total - masks(self_seeds, width)
        for place in np.flatnonzero(self._fates == DROPPED).tolist():
            total += self._missing_masks(place, secrets[place])
        return total.view(np.int64)

    def _missing_masks(self, place: int, escrow_key: bytes) -> Keys:
        """What a dropout would have added to cancel the masks of the neighbours that replied."""
        home, width = self._homes[place], len(self._total)
        escrow = self._dealt[home].escrow
        _expect(len(escrow) == self._ring.neighbours * SEED_BYTES + TAG_BYTES)
        seeds = pieces(unlock(escrow_key, escrow), SEED_BYTES)
        added, taken = list[bytes](), list[bytes]()
        for other, seed in zip(self._ring.holders[place, :-1].tolist(), seeds, strict=True):
            if self._fates[other] == REPLIED:
                adds = self._keys[home] < self._keys[self._homes[other]]
                (added if adds else taken).append(seed)
        return masks(added, width) - masks(taken, width)

    def _dealers(self) -> list[tuple[int, int]]:
        return [(place, home) for place, home in enumerate(self._homes) if home in self._dealt]

    def _table(self, sent: dict[int, bytes], slots: int, size: int) -> Any:
        """Place × slot × byte, with zeros for the homes that sent nothing."""
        _expect(all(len(data) == slots * size for data in sent.values()))
        nothing = bytes(slots * size)
        joined = b"".join([sent.get(home, nothing) for home in self._homes])
        return np.frombuffer(joined, np.uint8).reshape(-1, slots, size)

    def _require_enough(self, fate: int) -> None:
        ring, present = self._ring, self._fates >= fate
        around = present[ring.holders].sum(axis=1)[self._fates > 0]
        enough = present.any() and around.min() >= quorum(ring.threshold)
        if not (enough and ring.holds_together(present)):
            raise MaskingError(
                f"only {present.sum()} of {len(present)} homes took part in a sum, which is too "
                "few to hide each of them, so it stays masked. Give them longer with "
                'network.deadline_s, or set network.on_fault = "resend"'
            )


def _joined(parts: Iterable[dict[int, Request]]) -> dict[int, Request]:
    return {home: request for part in parts for home, request in part.items()}


def _expect(fits: bool) -> None:
    if not fits:
        raise MaskingError("a home's masking message does not have the size that it should")
