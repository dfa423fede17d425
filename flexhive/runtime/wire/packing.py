"""Rows of integers in few bits, with nothing lost. Repeats and trailing zero bits cost the least.

A message is the number of fields, and then each field's length, guess and blocks; the counts are in
Elias's gamma code. The guess is that each number is zero, or the one before it, or that of an
earlier field. A block is a 0 bit if the guess is right throughout. Else it is a 1, a shift and a
width of six bits each, and for each number a 0 if the guess is right, or else a 1, its sign and its
magnitude over 2^shift.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexhive.arrays import Flags, Ints

_BLOCK = 32
_MOST_NUMBERS = 1 << 21  # so that a few bytes cannot claim much memory


@dataclass(frozen=True)
class Packed:
    """The fields of a `Sum`, for the codec to pack. They are decoded as that sum."""

    fields: Sequence[Ints]


def block_length(length: int) -> int:
    """The two parts of a scalar have nothing in common, so each is a block."""
    return 1 if length <= 2 else _BLOCK


def in_blocks(rows: NDArray[Any]) -> NDArray[Any]:
    """Home × block × number, filled up with zeros."""
    size = min(block_length(rows.shape[1]), rows.shape[1])
    return np.pad(rows, ((0, 0), (0, -rows.shape[1] % size))).reshape(len(rows), -1, size)


def bit_length(values: Ints) -> Ints:
    guess = np.frexp(values)[1].astype(np.int64)  # one too many where the float was rounded up
    return guess - ((values >> (guess - 1).clip(0) == 0) & (values > 0))


def encoded_bytes(fields: Sequence[Ints], guessing: bool = True) -> Ints:
    """The size that each home's rows would have in a message, without packing them.

    Without `guessing`, every guess is zero. No guess makes rows longer than full ones are then.
    """
    bits = np.full(len(fields[0]), len(_gamma(len(fields))))
    for place, rows in enumerate(fields):
        guess, missed = _best_guess(_guesses(rows, fields[:place])[: None if guessing else 1], rows)
        blocks, length = np.abs(in_blocks(rows * missed)), rows.shape[1]
        joined, sent = np.bitwise_or.reduce(blocks, axis=2), in_blocks(missed).sum(axis=2)
        width = bit_length(joined) - bit_length(joined & -joined) + 1
        lengths = np.diff([*range(0, length, blocks.shape[2]), length])
        filled = 12 + lengths + sent * (1 + width)
        bits += len(_gamma(length)) + 2 * bit_length(guess) - 1
        bits += (1 + (sent > 0) * filled).sum(axis=1)
    size = -(-bits // 8)
    # Msgpack's header for an extension type.
    return size + np.select(
        [np.isin(size, (1, 2, 4, 8, 16)), size < 256, size < 65536], [2, 3, 4], 6
    )


def pack(fields: Sequence[Ints]) -> bytes:
    pieces, rows = [_gamma(len(fields))], [field[None] for field in fields]
    for place, row in enumerate(rows):
        (guess,), (missed,) = _best_guess(_guesses(row, rows[:place]), row)
        pieces += _gamma(len(missed)), _gamma(int(guess))
        numbers = [n if sent else None for n, sent in zip(row[0].tolist(), missed, strict=True)]
        size = block_length(len(numbers))
        for first in range(0, len(numbers), size):
            block = numbers[first : first + size]
            if block.count(None) == len(block):
                pieces.append("0")
                continue
            joined = reduce(or_, (abs(value or 0) for value in block)) or 1
            shift = (joined & -joined).bit_length() - 1
            width = joined.bit_length() - shift
            pieces.append(f"1{shift:06b}{width - 1:06b}")
            pieces += (
                "0" if value is None else f"1{value < 0:d}{abs(value) >> shift:0{width}b}"
                for value in block
            )
    bits = "".join(pieces)
    return (int(bits, 2) << -len(bits) % 8).to_bytes(-(-len(bits) // 8))


def unpack(data: bytes) -> list[Ints]:
    """Raises `ValueError` for bytes that `pack` cannot have made."""
    bits, numbers = _Bits(data), 0
    fields: list[Ints] = []
    alike: dict[int, list[Ints]] = {}  # the fields so far, by length
    for _ in range(bits.gamma()):
        if (numbers := numbers + (length := bits.gamma())) > _MOST_NUMBERS:
            raise ValueError("too many packed numbers")
        guess, earlier = bits.gamma() - 1, alike.setdefault(length, [])
        if guess >= 2 + len(earlier):
            raise ValueError("packed numbers repeat a field that is not there")
        field = earlier[guess - 2].copy() if guess >= 2 else np.zeros(length, np.int64)
        latest = np.zeros(length, np.int64)
        for first in range(0, length, block_length(length)):
            if bits.take(1):
                shift, width = bits.take(6), bits.take(6) + 1
                for place in range(first, min(first + block_length(length), length)):
                    if bits.take(1):
                        value = (1 - 2 * bits.take(1)) * (bits.take(width) << shift)
                        if not -(1 << 63) <= value < 1 << 63:
                            raise ValueError("a packed number is too wide")
                        field[place], latest[place] = value, place
        fields.append(field[np.maximum.accumulate(latest)] if guess == 1 else field)
        earlier.append(fields[-1])
    return fields


def _guesses(rows: Ints, earlier: Sequence[Ints]) -> list[Ints | int]:
    before = np.pad(rows[:, :-1], ((0, 0), (1, 0)))
    return [0, before, *(each for each in earlier if each.shape == rows.shape)]


def _best_guess(guesses: list[Ints | int], rows: Ints) -> tuple[Ints, Flags]:
    """For each home the number of its guess, from 1, and where that is wrong."""
    missed = np.array([rows != guess for guess in guesses])
    # A miss takes two bits or more, and so does each binary digit of the guess's number.
    digits = bit_length(np.arange(1, len(guesses) + 1))
    best = (missed.sum(axis=2) + digits[:, None]).argmin(axis=0)
    return best + 1, missed[best, np.arange(len(rows))]


def _gamma(count: int) -> str:
    return f"{count:0{2 * count.bit_length() - 1}b}"


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._bits, self._place = f"{int.from_bytes(data):0{8 * len(data)}b}", 0

    def take(self, count: int) -> int:
        first, self._place = self._place, self._place + count
        if self._place > len(self._bits):
            raise ValueError("packed numbers end too soon")
        return int(self._bits[first : self._place], 2)

    def gamma(self) -> int:
        return self.take(2 * (self._bits.index("1", self._place) - self._place) + 1)
