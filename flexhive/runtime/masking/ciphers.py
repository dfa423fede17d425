"""The cryptography under masking: X25519, HKDF-SHA256, keyed BLAKE2b and AES-128."""

import hashlib
from collections.abc import Sequence

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from flexhive.arrays import Keys
from flexhive.errors import FlexhiveError

PUBLIC_KEY_BYTES, SEED_BYTES, TAG_BYTES = 32, 16, 16
_ONLY_USE = bytes(12)  # the nonce for a key that is used once


class MaskingError(FlexhiveError):
    """A sum that cannot be had, or not without giving a home away."""


class Pair:
    """One end of what two neighbours alone can work out from each other's public keys."""

    __slots__ = ("_cipher_key", "_seed_key", "adds")

    def __init__(self, own: X25519PrivateKey, own_public: bytes, other_public: bytes) -> None:
        try:
            shared = own.exchange(X25519PublicKey.from_public_bytes(other_public))
        except ValueError:
            raise MaskingError("a neighbour's public key is not valid") from None
        context = b"flexhive masking" + b"".join(sorted([own_public, other_public]))
        keys = HKDF(SHA256(), 2 * SEED_BYTES, None, context).derive(shared)
        self._cipher_key, self._seed_key = keys[:SEED_BYTES], keys[SEED_BYTES:]
        self.adds = own_public < other_public  # their mask, which the other end subtracts

    def seed(self, number: int) -> bytes:
        """Of their mask for one sum. It says nothing of their seed for any other."""
        label = number.to_bytes(8)
        return hashlib.blake2b(label, key=self._seed_key, digest_size=SEED_BYTES).digest()

    def seal(self, number: int, text: bytes) -> bytes:
        return AESGCM(self._cipher_key).encrypt((2 * number + self.adds).to_bytes(12), text, None)

    def open(self, number: int, ciphertext: bytes) -> bytes:
        return unlock(self._cipher_key, ciphertext, (2 * number + (not self.adds)).to_bytes(12))


def lock(key: bytes, text: bytes) -> bytes:
    """With a key that locks nothing else."""
    return AESGCM(key).encrypt(_ONLY_USE, text, None)


def unlock(key: bytes, locked: bytes, nonce: bytes = _ONLY_USE) -> bytes:
    try:
        return AESGCM(key).decrypt(nonce, locked, None)
    except InvalidTag:
        raise MaskingError("a share was changed on its way, or belongs to another sum") from None


def masks(seeds: Sequence[bytes], width: int) -> Keys:
    """The sum modulo 2^64 of the masks that some seeds stand for."""
    # GCM on zeros is AES in counter mode and a tag, and much quicker to set up than `modes.CTR`.
    zeros = bytes(8 * width)
    streams = b"".join([AESGCM(seed).encrypt(_ONLY_USE, zeros, None) for seed in seeds])
    words = np.frombuffer(streams, "<u8").reshape(len(seeds), width + TAG_BYTES // 8)
    return words[:, :width].sum(axis=0)


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]
