"""The controller's record of a request: what is left of it, and its plan."""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats
from flexhive.devices.base import slot_shares
from flexhive.protocols.microgrid.requests import Requests, Switched


@dataclass(frozen=True)
class Task:
    home: int
    feeder: int
    device: int
    opens: int
    plan_kw: Floats  # over its window; it always meets the request as far as that can be
    most_kw: Floats | None  # None for an on/off appliance, whose cycles are those of its plan
    pauses: bool

    @property
    def closes(self) -> int:
        return self.opens + len(self.plan_kw)

    def ahead_kw(self, slot: int) -> Floats:
        """The plan itself, not a copy, from a slot on."""
        return self.plan_kw[max(slot - self.opens, 0) :]

    def can_move(self, slot: int) -> bool:
        ahead_kw = self.ahead_kw(slot)
        begun = self.plan_kw[: len(self.plan_kw) - len(ahead_kw)].any()
        full = ahead_kw.all() if self.most_kw is None else len(ahead_kw) == 1
        return bool(ahead_kw.any() and not full and (self.pauses or not begun))


def tasks_of(notices: dict[int, Requests], slot_hours: float) -> list[Task]:
    """Each with its uncoordinated plan."""
    tasks = []
    for home, requests in notices.items():
        for each in requests.own:
            opens, most_kw, pauses = int(each.opens), None, True
            if isinstance(each, Switched):
                plan_kw = np.pad(each.cycle_kw, (0, each.closes - opens - len(each.cycle_kw)))
                pauses = each.pauses
            else:
                ends = np.array([[each.opens], [each.closes]]) - opens
                shares = slot_shares(ends[0], ends[1], int(np.ceil(each.closes)) - opens)[0]
                most_kw = each.max_kw * shares
                earlier_kw = most_kw.cumsum() - most_kw
                plan_kw = (each.energy_kwh / slot_hours - earlier_kw).clip(0, most_kw)
            tasks.append(Task(home, requests.feeder, each.device, opens, plan_kw, most_kw, pauses))
    return tasks


def load_kw(tasks: list[Task], feeders: int, first: int, stop: int) -> Floats:
    """By feeder, under the plans, none of which may go on beyond `stop`."""
    total_kw = np.zeros((feeders, stop - first))
    for task in tasks:
        span = slice(max(task.opens - first, 0), task.closes - first)
        total_kw[task.feeder, span] += task.ahead_kw(first)
    return total_kw
