"""Replies as fixed-point integers, whose sum is the same in any order and any grouping."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import zip_longest
from typing import Any, get_type_hints

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.compiled import kernel
from flexhive.coordinator.fleet import Scalar
from flexhive.errors import FlexhiveError

PER_KW = 2.0**31  # leaves room for a total of 2 billion kW
# Money has no natural size, so a scalar takes two integers: the coarse part and the remainder.
_COARSE, _FINE = 2.0**16, 2.0**31
_ROOM = 2.0**62
_TOO_LARGE = "a sum over the homes is not finite, or too large for fixed point (see docs/limits.md)"


@dataclass(frozen=True)
class Sum:
    """The fields of a reply, summed over some homes. One home's reply has the same size."""

    fields: list[Ints]

    @classmethod
    def of(cls, reply: Any) -> "Sum":
        """Round each home's row of a reply, and add the rows up."""
        fields = []
        for name, scalar in layout(reply.__class__):
            values = np.ascontiguousarray(getattr(reply, name), float)
            total, size = _add_scalars(values) if scalar else _add_rounded(values)
            if not (size < _ROOM).all():
                raise FlexhiveError(_TOO_LARGE)
            fields.append(total)
        return cls(fields)

    @classmethod
    def of_rows(cls, fields: Sequence[Ints]) -> "Sum":
        if any((np.abs(rows).sum(axis=0, dtype=float) >= _ROOM).any() for rows in fields):
            raise FlexhiveError(_TOO_LARGE)
        return cls([rows.sum(axis=0) for rows in fields])

    @classmethod
    def zero(cls, reply_type: type, slots: int) -> "Sum":
        return cls([np.zeros(2 if scalar else slots, np.int64) for _, scalar in layout(reply_type)])

    def __add__(self, other: "Sum") -> "Sum":
        pairs = list(zip(self.fields, other.fields, strict=True))
        if any((np.abs(own.astype(float) + more) >= _ROOM).any() for own, more in pairs):
            raise FlexhiveError(_TOO_LARGE)
        return Sum([own + more for own, more in pairs])

    def fits(self, reply_type: type, slots: int) -> bool:
        shapes = [(2 if scalar else slots,) for _, scalar in layout(reply_type)]
        in_range = all((np.abs(field.astype(float)) < _ROOM).all() for field in self.fields)
        return in_range and [field.shape for field in self.fields] == shapes

    def read(self, reply_type: Any) -> Any:
        values = (
            float(field[0] + field[1] / _FINE) / _COARSE if scalar else field / PER_KW
            for field, (_, scalar) in zip(self.fields, layout(reply_type), strict=True)
        )
        return reply_type(*values)


def check_shapes(reply: Any, homes: int, slots: int) -> None:
    for name, scalar in layout(reply.__class__):
        shape, due = np.shape(getattr(reply, name)), (homes,) if scalar else (homes, slots)
        if shape != due:
            kind = "a Scalar has a number" if scalar else "a series has a row of slots"
            field = f"{type(reply).__name__}.{name}"
            raise FlexhiveError(f"{field} has the shape {shape}, not {due}: {kind} for each home")


def rows_of(reply: Any) -> dict[str, Ints]:
    """Each home's row of each field, rounded as `Sum.of` rounds it."""
    fields = {}
    for name, scalar in layout(reply.__class__):
        values = np.asarray(getattr(reply, name), float) * (_COARSE if scalar else PER_KW)
        if not (np.abs(values) < _ROOM).all():
            raise FlexhiveError(_TOO_LARGE)
        if scalar:
            values = np.column_stack((values, (values - np.rint(values)) * _FINE))
        fields[name] = np.rint(values).astype(np.int64)
    return fields


def check_room(row: Ints, homes: int) -> None:
    """Nobody sees a masked sum overflow, so each home keeps to its part of the room."""
    if (np.abs(row.astype(float)) * homes >= _ROOM).any():
        raise FlexhiveError(_TOO_LARGE)


def add_up(sums: Iterable[Sum]) -> Sum:
    return reduce(Sum.__add__, sums)


def add_by_feeder(totals: Iterable[Sequence[Sum | None]]) -> list[Sum | None]:
    """Add up lists that have a sum for each feeder, or None where it has no homes."""
    columns = ([each for each in column if each] for column in zip_longest(*totals))
    return [add_up(column) if column else None for column in columns]


def read_by_feeder(totals: Sequence[Sum | None], reply_type: Any, feeders: int) -> Any:
    """One reply whose fields have a row for each of some feeders."""
    nothing = Sum([0 * field for field in next(filter(None, totals)).fields])
    padded = [*totals, *[None] * (feeders - len(totals))]
    replies = [(total or nothing).read(reply_type) for total in padded]
    return reply_type(
        *(np.array([getattr(r, name) for r in replies]) for name, _ in layout(reply_type))
    )


def load_adder() -> None:
    """Compile the kernels, or load them from the cache."""
    _add_rounded(np.zeros((1, 1)))
    _add_scalars(np.zeros(1))


@cache
def layout(reply_type: type) -> list[tuple[str, bool]]:
    """The name of each field, and whether it is a scalar."""
    hints = get_type_hints(reply_type, include_extras=True)
    return [(field.name, hints[field.name] == Scalar) for field in dataclasses.fields(reply_type)]


@kernel
def _add_rounded(values: Floats) -> tuple[Ints, Floats]:
    """The sums, and how large they would be if no term cancelled another."""
    total, size = np.zeros(values.shape[1], np.int64), np.zeros(values.shape[1])
    for home in range(len(values)):
        for slot in range(values.shape[1]):
            total[slot] += np.int64(np.rint(values[home, slot] * PER_KW))
            size[slot] += abs(values[home, slot] * PER_KW)
    return total, size


@kernel
def _add_scalars(values: Floats) -> tuple[Ints, Floats]:
    coarse_total = fine_total = np.int64(0)
    size = 0.0
    for value in values:
        coarse = np.rint(value * _COARSE)
        coarse_total += np.int64(coarse)
        fine_total += np.int64(np.rint((value * _COARSE - coarse) * _FINE))
        size += abs(coarse)
    return np.array([coarse_total, fine_total]), np.array([size])
