"""Replies as changes: what homes have told of their plans, and the coordinator's running total.

A home always sends its plan less what the total already holds for it. So whatever a reply lost to
rounding, to silence or on the way is part of the next one, and one exact round mends it all.
"""

from typing import Any

import numpy as np

from flexhive.arrays import Flags, Ints
from flexhive.runtime.wire.messages import Form, as_bytes
from flexhive.runtime.wire.packing import bit_length, encoded_bytes, in_blocks
from flexhive.runtime.wire.sums import PER_KW, Sum, add_by_feeder, add_up, layout, rows_of

_OF_THE_PLAN = ("load_kw", "own_cost")  # other fields answer one question, and count once


def plan_fields(reply_type: type) -> list[str]:
    """Those that hold until a home says otherwise. There are none if it does not tell its load."""
    names = [name for name, _ in layout(reply_type)]
    return [name for name in _OF_THE_PLAN if name in names and "load_kw" in names]


def report(
    reply: Any, told: dict[str, Ints], form: Form, absent: Flags
) -> tuple[list[Ints], bytes]:
    """A row for each home in each field, and `Answer.reply_bytes`. Brings `told` up to date."""
    rows, lasting = rows_of(reply), plan_fields(type(reply))
    if lasting and not form.changes:
        told.clear()
    for name in lasting:
        rows[name] = rows[name] - told.get(name, 0)
    silent = np.zeros(len(absent), bool)
    if form.silence_kw:
        silent = np.abs(rows["load_kw"]).max(axis=1) < form.silence_kw * PER_KW
    if form.bits < 64:
        rows = {
            name: _narrowed(rows[name], form.bits, scalar)
            for name, scalar in layout(reply.__class__)
        }
    sizes = encoded_bytes(list(rows.values())) * ~silent if form.packed else np.zeros(0, np.int64)
    for name in rows:
        rows[name][absent | silent] = 0
    told |= {name: told.get(name, 0) + rows[name] for name in lasting}
    return list(rows.values()), as_bytes(sizes)


def longest_packed_bytes(reply_type: type, slots: int, bits: int) -> int:
    widest = (1 << min(bits - 1, 62)) - 1
    rows = [np.full((1, 2 if scalar else slots), widest) for _, scalar in layout(reply_type)]
    return int(encoded_bytes(rows, guessing=False)[0])


def _narrowed(rows: Ints, bits: int, scalar: bool) -> Ints:
    """Each block rounded so that its largest number takes so many bits, with its sign."""
    blocks, most = in_blocks(rows), (1 << bits - 1) - 1
    shift = (bit_length(np.abs(blocks).max(axis=2, keepdims=True)) - (bits - 1)).clip(0)
    steps = np.minimum((np.abs(blocks) + (1 << shift >> 1)) >> shift, most)
    rounded = (np.sign(blocks) * steps << shift).reshape(len(rows), -1)[:, : rows.shape[1]]
    if scalar:  # where its coarse part was rounded, the fine part is below the error
        rounded[:, 1] *= shift[:, 0, 0] == 0
    return rounded


class RunningTotal:
    """The sums of the last known plans, in one group or by feeder."""

    def __init__(self) -> None:
        self._fields: dict[str, list[Sum | None]] = {}
        self._groups = 0

    def covers(self, groups: int) -> bool:
        """Whether changes that are summed in so many groups can be added to it."""
        return self._groups > 0 and groups in (1, self._groups)

    def add(
        self, totals: list[Sum | None], reply_type: type, groups: int, changes: bool
    ) -> list[Sum | None]:
        """Take in a round's sums, and return them as if every home had sent its whole plan."""
        if not (lasting := plan_fields(reply_type)):
            return totals
        if not changes:
            self._fields = {}
        if groups != self._groups:
            self._fields = {name: [add_up(filter(None, s))] for name, s in self._fields.items()}
        self._groups, columns = groups, []
        for place, (name, _) in enumerate(layout(reply_type)):
            column = [total and Sum([total.fields[place]]) for total in totals]
            if name in lasting:
                column = self._fields[name] = add_by_feeder([self._fields.get(name, []), column])
            columns.append(column)
        return [
            Sum([each.fields[0] for each in row if each]) if row[0] else None
            for row in zip(*columns, strict=True)
        ]
