"""Helps a protocol to put its own results into a `Round`."""

from collections.abc import Mapping
from typing import Any

from flexhive.arrays import Floats, Ints

_REPORTS = 50  # of a live protocol to its caller, at most about


def is_report_due(slot: int, slots: int) -> bool:
    """After this slot. Each report costs the caller a round trip; the last slot always has one."""
    return slot == slots - 1 or (slot + 1) % -(-slots // _REPORTS) == 0


def slot_rows(columns: Mapping[str, Floats | Ints]) -> list[dict[str, Any]]:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def one_note(*notes: str | None) -> str | None:
    return "; ".join(filter(None, notes)) or None
