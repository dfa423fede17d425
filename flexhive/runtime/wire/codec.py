"""Messages to msgpack and back. Decoding builds only the types asked for, and checks each field.

A dataclass travels as a list of its name and its fields, and an array as an extension type.
The name counts in the ledger and in stored hashes, so a renamed class keeps it as `_wire_name`.
"""

import dataclasses
import struct
from collections.abc import Callable
from datetime import datetime, time
from enum import StrEnum
from functools import cache
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import msgpack
import numpy as np
from pydantic import BaseModel

from flexhive.arrays import Floats, Ints, Keys, Rows
from flexhive.errors import FlexhiveError
from flexhive.fields import RARE
from flexhive.runtime.wire.packing import Packed, pack, unpack
from flexhive.scenario.homes import TABLES

_DTYPES: list[np.dtype[Any]] = [np.dtype("<f8"), np.dtype("<i8"), np.dtype("<u8"), *TABLES.values()]
_MATRIX = 64  # added to the code of a two-dimensional array, whose bytes start with its shape
_PACKED = 127
_SHAPE = struct.Struct("<II")
_ARRAY_HINTS = {Floats: _DTYPES[:1], Ints: _DTYPES[1:2], Keys: _DTYPES[2:3], Rows: _DTYPES[3:]}

UNREADABLE = ValueError, TypeError, IndexError, struct.error, msgpack.UnpackException

Builder = Callable[[Any], Any]


class MalformedError(FlexhiveError):
    """Bytes that are not the message they should be."""


def encode(message: Any) -> bytes:
    return msgpack.packb(message, default=flatten)


def decode(data: bytes, expected: Any) -> Any:
    """The message in `data`, which must be of the class, or one of the union, `expected`."""
    try:
        return _builder(expected)(msgpack.unpackb(data, ext_hook=_array))
    except UNREADABLE as error:
        raise MalformedError(f"malformed message: {str(error)[:200]}") from None


def is_a(data: bytes, kind: type) -> bool:
    """Whether a message names this class, of at most 14 fields. The rest is left unread."""
    return data.startswith(encode(_layout(kind)[0]), 1)


def flatten(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.dtype not in _DTYPES or value.ndim not in (1, 2):
            raise TypeError(
                "an array in a message must be of float64 with one or two axes, "
                f"not of {value.dtype} with {value.ndim}"
            )
        code = _DTYPES.index(value.dtype)
        if value.ndim == 1:
            return msgpack.ExtType(code, value.tobytes())
        return msgpack.ExtType(code + _MATRIX, _SHAPE.pack(*value.shape) + value.tobytes())
    if isinstance(value, Packed):
        return msgpack.ExtType(_PACKED, pack(value.fields))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_none=True)
    if isinstance(value, datetime | time):  # within a model, which reads it back
        return value.isoformat()
    wire_name, names, usual = _layout(value.__class__)
    flat = [wire_name, *[getattr(value, name) for name in names]]
    while len(flat) > 1 + usual and flat[-1] is None:
        flat.pop()
    return flat


@cache
def _layout(kind: Any) -> tuple[str, list[str], int]:
    """The name, the fields, and how many of them come before the rare ones."""
    fields, name = dataclasses.fields(kind), vars(kind).get("_wire_name", kind.__name__)
    return name, [f.name for f in fields], sum(f.metadata != RARE for f in fields)


def _array(code: int, data: bytes) -> Any:
    if code == _PACKED:
        return ["Sum", unpack(data)]
    if code < _MATRIX:
        return np.frombuffer(data, _DTYPES[code]).copy()
    values = np.frombuffer(data, _DTYPES[code - _MATRIX], offset=_SHAPE.size)
    return values.reshape(_SHAPE.unpack_from(data)).copy()


def _checked(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise TypeError(f"expected {kind.__name__}, not {type(value).__name__}")
    return value


def _all_checked(values: Any, kind: type) -> Any:
    if set(map(type, _checked(values, list))) - {kind}:
        raise TypeError(f"expected a list of {kind.__name__}")
    return values


@cache
def _builder(hint: Any) -> Builder:
    origin, inner = get_origin(hint), get_args(hint)
    if hint in _ARRAY_HINTS:
        return _array_builder(_ARRAY_HINTS[hint])
    if origin is list and inner[0] in (str, bytes):  # often a great many
        return lambda value: _all_checked(value, inner[0])
    if origin is list:
        item = _builder(inner[0])
        return lambda value: [item(each) for each in _checked(value, list)]
    if origin is dict:
        key, item = _builder(inner[0]), _builder(inner[1])
        return lambda value: {key(k): item(each) for k, each in _checked(value, dict).items()}
    if origin in (UnionType, Union) and NoneType in inner:
        present = _builder(Union[tuple(kind for kind in inner if kind is not NoneType)])  # noqa: UP007
        return lambda value: None if value is None else present(value)
    if origin in (UnionType, Union) or dataclasses.is_dataclass(hint):
        return _dataclass_builder(inner or (hint,))
    if hint is Any:
        return lambda value: value
    if issubclass(hint, BaseModel):
        return hint.model_validate
    if issubclass(hint, StrEnum):
        return lambda value: hint(_checked(value, str))
    if hint is float:
        return lambda value: float(value) if type(value) is int else _checked(value, float)
    return lambda value: _checked(value, hint)


def _array_builder(dtypes: list[np.dtype[Any]]) -> Builder:
    def build(value: Any) -> Any:
        if _checked(value, np.ndarray).dtype not in dtypes:
            raise TypeError(f"unexpected array of {value.dtype}")
        return value

    return build


def _dataclass_builder(kinds: tuple[type, ...]) -> Builder:
    known = {}
    for kind in kinds:
        hints, (name, names, _) = get_type_hints(kind), _layout(kind)
        known[name] = kind, [_builder(hints[field]) for field in names]

    def build(value: Any) -> Any:
        name, *values = _checked(value, list)
        if _checked(name, str) not in known:
            raise ValueError(f"unknown type {name[:40]!r}")
        kind, fields = known[name]
        if len(values) >= _layout(kind)[2]:
            values += [None] * (len(fields) - len(values))
        if len(values) != len(fields):
            raise ValueError(f"{name} has {len(fields)} fields, not {len(values)}")
        return kind(*(field(each) for field, each in zip(fields, values, strict=True)))

    return build
