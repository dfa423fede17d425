"""Schedules in sparse form, whose size does not grow with the square of the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.scenario.homes import Homes


@dataclass(frozen=True)
class Cells:
    """The powers of one table of devices that are not zero, sorted by row and slot."""

    row: Ints
    slot: Ints
    kw: Floats

    @classmethod
    def of(cls, plan_kw: Floats) -> "Cells":
        places = np.flatnonzero(plan_kw != 0)
        return cls(*np.divmod(places, max(plan_kw.shape[1], 1)), plan_kw.take(places))

    def dense(self, shape: tuple[int, ...]) -> Floats:
        plan_kw = np.zeros(shape)
        plan_kw[self.row, self.slot] = self.kw
        return plan_kw

    @classmethod
    def join(cls, in_time_order: Sequence["Cells"]) -> "Cells":
        if len(in_time_order) == 1:
            return in_time_order[0]
        row = np.concatenate([cells.row for cells in in_time_order])
        slot = np.concatenate([cells.slot for cells in in_time_order])
        kw = np.concatenate([cells.kw for cells in in_time_order])
        order = np.argsort(row, kind="stable")
        return cls(row[order], slot[order], kw[order])


Schedule = dict[str, Cells]  # by the name of the table


def net_kw(homes: Homes, schedule: Schedule) -> Floats:
    """Each home's net load with the devices of a schedule."""
    total_kw = homes.load_kw - homes.generation_kw
    for table, cells in schedule.items():
        places = homes.tables[table]["home"][cells.row] * total_kw.shape[1] + cells.slot
        np.add.at(total_kw.reshape(-1), places, cells.kw)
    return total_kw
