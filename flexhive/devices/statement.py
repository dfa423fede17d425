"""Devices in cvxpy, which is slow to import. Only slots in which one can act get a variable."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexhive.arrays import Flags, Floats, Ints

# Devices are summed in groups first. One long row for each slot makes the time to order the matrix
# grow with the square of the homes: ten minutes were not enough for 30,000.
_GROUP = 256
_NOISE_KW = 1e-6


class Powers:
    """A power between a floor, usually zero, and a limit, for each device and slot."""

    def __init__(self, limit_kw: Floats, floor_kw: Floats | None = None) -> None:
        import cvxpy as cp

        self.shape = limit_kw.shape
        self._cells = np.flatnonzero(limit_kw > 0)
        self._devices, self._slots = np.divmod(self._cells, self.shape[1])
        limits = limit_kw.flat[self._cells]
        floors = 0 * limits if floor_kw is None else floor_kw.flat[self._cells]
        self._kw = cp.Variable(len(limits), bounds=[floors, limits]) if len(limits) else None

    def by_group_and_slot(self, group: Ints, groups: int) -> Any:
        """Sums over devices, given each one's group; a group of −1 is left out."""
        slots, own = self.shape[1], group[self._devices]
        return self._gather(np.where(own < 0, -1, own * slots + self._slots), groups * slots)

    def by_device(self) -> Any:
        return self._gather(self._devices, self.shape[0])

    def at(self, cells: Ints) -> Any:
        """The powers in some cells of the device × slot table, given in rising order."""
        places = np.where(np.isin(self._cells, cells), np.searchsorted(cells, self._cells), -1)
        return self._gather(places, len(cells))

    def solved_kw(self) -> Floats:
        power_kw = np.zeros(self.shape)
        if self._kw is not None:
            power_kw.flat[self._cells] = self._kw.value
        return power_kw

    def _gather(self, places: Ints, count: int) -> Any:
        import cvxpy as cp
        from scipy import sparse

        if self._kw is None:
            return cp.Constant(np.zeros(count))
        used = np.flatnonzero(places >= 0)
        entries = (np.ones(len(used)), (places[used], used))
        return sparse.csr_array(entries, shape=(count, len(places))) @ self._kw


@dataclass(frozen=True)
class Statement:
    """A convex relaxation: it lets storage charge and discharge in one slot."""

    charge: Powers
    discharge: Powers
    efficiency: Floats
    wear_per_hour: Any
    constraints: list[Any]

    def net_kw(self, group: Ints, groups: int) -> Any:
        """The net power of groups of devices in each slot, one group after the other."""
        charge_kw = self.charge.by_group_and_slot(group, groups)
        return charge_kw - self.discharge.by_group_and_slot(group, groups)

    def total_kw(self) -> tuple[Any, Any]:
        """The devices' net power in each slot, and the constraint that defines it."""
        import cvxpy as cp

        group = np.arange(len(self.efficiency)) // _GROUP
        by_group = self.net_kw(group, groups := int(group[-1]) + 1)
        subtotal_kw = cp.Variable((groups, by_group.size // groups))
        return cp.sum(subtotal_kw, axis=0), cp.vec(subtotal_kw, order="C") == by_group

    def solved_kw(self) -> Floats:
        """The plan that reaches the solution's levels with one direction in each slot."""
        efficiency = self.efficiency[:, None]
        stored_kw = self.charge.solved_kw() * efficiency - self.discharge.solved_kw() / efficiency
        return np.where(stored_kw > 0, stored_kw / efficiency, stored_kw * efficiency)

    def burns(self) -> Flags:
        """Where devices waste energy in the solution, if one does by more than a solver's noise."""
        wasted_kw = self.charge.solved_kw() - self.discharge.solved_kw() - self.solved_kw()
        wastes = wasted_kw.sum(axis=1, keepdims=True) > _NOISE_KW
        return (wasted_kw > _NOISE_KW / wasted_kw.shape[1]) & wastes


def levels(
    device: Ints, keep: Floats, initial: Floats, change: Any, floor: Floats, ceiling: Floats
) -> tuple[Any, Any]:
    """Of stores, in some cells in order, with the rule level = keep · last level + change."""
    import cvxpy as cp
    from scipy import sparse

    level, goes_on = cp.Variable(len(device), bounds=[floor, ceiling]), device[1:] == device[:-1]
    before = sparse.diags_array(goes_on * keep[1:], offsets=-1, shape=(len(device),) * 2)
    start = np.append(True, ~goes_on) * keep * initial
    return level, level == before.tocsr() @ level + start + change


def drawing(draw: Powers, cost_per_hour: Any, constraints: list[Any]) -> Statement:
    nothing = Powers(np.zeros(draw.shape))
    return Statement(draw, nothing, np.ones(draw.shape[0]), cost_per_hour, constraints)
