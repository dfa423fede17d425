"""The controller's programme: Wang (2016), problems 3.45 and 3.46."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexhive.arrays import Floats
from flexhive.coordinator.limits import HELD_KW, at_limits
from flexhive.devices.appliance.solver.runs import Choices
from flexhive.devices.base import slot_shares
from flexhive.errors import FlexhiveError
from flexhive.kit.mixed_integer import MixedInteger
from flexhive.protocols.microgrid.coordinator.island import PlanningHorizon, spillable_kw
from flexhive.protocols.microgrid.messages import Requests, Switched

_MOST_ENTRIES = 2_000_000  # no limit on nodes bounds the work at the root
_LEAST_STAKE = 1e-5  # of the cost: SCIP's own tolerances prove no smaller gap


@dataclass(frozen=True)
class Task:
    """A request as the controller keeps it, with its plan."""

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


@dataclass(frozen=True)
class Proof:
    missing: float  # the plans cost at most this much more than the cheapest
    least_saving: float  # the floor under the saving that `missing` was measured against
    excess_is_least: bool  # the plans keep to the limits, or none can pass them by less
    within_tolerance: bool
    nodes: int


class _Alike:
    """Requests that ask for the same share their variables, so no search permutes them."""

    def __init__(self, tasks: list[Task], first: int) -> None:
        task, count = tasks[0], len(tasks)
        self.feeder, self.offset = task.feeder, max(task.opens - first, 0)
        self._plans_kw = [each.ahead_kw(first) for each in tasks]
        plan_kw, self.choices = self._plans_kw[0], None
        if task.most_kw is None:
            self.choices = own = Choices.of(plan_kw[plan_kw > 0], len(plan_kw), task.pauses)
            self.load_kw, self.rules = own.load_kw, own.rules
            self.ends = count * own.lowest, count * own.highest
            self.most = np.full(own.rules.shape[1], float(count))
        else:
            self.load_kw, self.rules = sparse.eye_array(len(plan_kw)), np.ones((1, len(plan_kw)))
            self.ends = (count * plan_kw.sum(keepdims=True),) * 2
            self.most = count * task.most_kw[-len(plan_kw) :]

    def values(self) -> Floats:
        plans_kw = np.array(self._plans_kw)
        return self.choices.counts(plans_kw) if self.choices else plans_kw.sum(axis=0)

    def adopt(self, values: Floats) -> None:
        count = len(self._plans_kw)
        if self.choices:
            plans_kw = self.choices.plans_kw(values, count)
        else:  # the solver may leave the energy a little off
            lacking = float(self.ends[0][0] - values.sum())
            room = self.most - values if lacking > 0 else values
            values = (values + lacking * room / (room.sum() or 1)).clip(0, self.most)
            plans_kw = np.tile(values / count, (count, 1))
        for own_kw, plan_kw in zip(self._plans_kw, plans_kw, strict=True):
            own_kw[:] = plan_kw


class Programme:
    """Changes the plans of some tasks, first for the least excess over limits, then for cost."""

    def __init__(self, tasks: list[Task], horizon: PlanningHorizon) -> None:
        self._tasks, self._horizon, first = tasks, horizon, horizon.first
        alike, settled = defaultdict(list), []
        for task in tasks:
            ahead_kw = task.ahead_kw(first)
            if not task.can_move(first):
                settled.append(task)
                continue
            asked = ahead_kw[ahead_kw > 0]
            if task.most_kw is not None:
                asked = np.append(task.most_kw[-len(ahead_kw) :], ahead_kw.sum())
            kind = task.feeder, task.most_kw is None, task.pauses
            alike[*kind, len(ahead_kw), task.closes, asked.tobytes()].append(task)
        self._groups, entries = [], 0
        for own in alike.values():
            self._groups.append(group := _Alike(own, first))
            if (entries := entries + group.load_kw.size + group.rules.size) > _MOST_ENTRIES:
                raise FlexhiveError(
                    f"microgrid: {len(alike):,} different requests make a programme of over "
                    f"{_MOST_ENTRIES:,} entries; take longer slots, fewer homes, or `admm`"
                )
        self._settled_kw = self._load_kw(settled)

    def solve(self, tolerance: float, most_nodes: int) -> Proof:
        """The tolerance is a share of the saving on the plans as they were."""
        horizon, load_kw = self._horizon, self._load_kw(self._tasks)
        costs = horizon.costs(load_kw)
        least_saving = _LEAST_STAKE / tolerance * float(np.abs(costs).sum())
        if not self._groups:
            return Proof(0.0, least_saving, True, True, 0)
        nodes, is_least = 0, True
        if horizon.excess_kw(load_kw).sum() > HELD_KW:
            least = self._programme(allowed_kw=None).solve(most_nodes, 0, tolerance, self._start())
            self._adopt(least.values)
            nodes, is_least = least.nodes, least.status == "solved"
        allowed_kw = float(horizon.excess_kw(self._load_kw(self._tasks)).sum())
        programme = self._programme(allowed_kw)
        gaps = tolerance * least_saving / 2, tolerance * 0.99  # the rest is for rounding
        found = programme.solve(most_nodes, *gaps, self._start(), gap_from=float(costs.sum()))
        self._adopt(found.values)
        cost = float(horizon.costs(self._load_kw(self._tasks)).sum())
        bound = found.bound if found.values is not None else -np.inf
        is_least |= allowed_kw <= HELD_KW
        solved = found.status == "solved"
        return Proof(max(cost - bound, 0.0), least_saving, is_least, solved, nodes + found.nodes)

    def _load_kw(self, tasks: list[Task]) -> Floats:
        fixed_kw, first = self._horizon.fixed_kw, self._horizon.first
        return fixed_kw + load_kw(tasks, len(fixed_kw), first, first + fixed_kw.shape[1])

    def _programme(self, allowed_kw: float | None) -> MixedInteger:
        """For the least excess, or with some excess allowed for the least cost.

        The variables are in the order of `_start`.
        """
        horizon, programme, groups = self._horizon, MixedInteger(), self._groups
        (feeders, slots), island = horizon.fixed_kw.shape, horizon.island
        most = np.concatenate([group.most for group in groups])
        whole = np.concatenate([np.full(len(g.most), bool(g.choices)) for g in groups])
        chosen = programme.variables(len(most), highest=most, whole=whole)
        lowest, highest = (np.concatenate([g.ends[end] for g in groups]) for end in (0, 1))
        rules = sparse.block_diag([sparse.coo_array(group.rules) for group in groups])
        programme.require((rules, chosen), lowest=lowest, highest=highest)

        load = programme.variables((feeders, slots), lowest=-np.inf)
        placed = [
            sparse.eye_array(load.size, g.load_kw.shape[0], k=-g.feeder * slots - g.offset)
            @ g.load_kw
            for g in groups
        ]
        settled_kw = self._settled_kw.ravel()
        terms = (1.0, load), (-sparse.hstack(placed), chosen)
        programme.require(*terms, lowest=settled_kw, highest=settled_kw)

        bounded, lowest_kw, highest_kw = horizon.rules()
        excess = programme.variables(len(lowest_kw), price=float(allowed_kw is None))
        programme.require((bounded, load), (1.0, excess), lowest=lowest_kw)
        programme.require((bounded, load), (-1.0, excess), highest=highest_kw)
        if allowed_kw is not None:
            programme.require((np.ones((1, len(excess))), excess), highest=allowed_kw)

        hours = 0.0 if allowed_kw is None else horizon.slot_hours
        fuel = hours * island.fuel_price, hours * island.fuel_quadratic
        generated = programme.variables(slots, 0, np.inf, *fuel)
        bought = programme.variables(slots, 0, island.grid_limit_kw, hours * island.grid_price)
        total = sparse.hstack([sparse.eye_array(slots)] * feeders)
        ends = -island.renewable_kw, spillable_kw(horizon.fixed_kw.sum(axis=0))
        supply = (1.0, generated), (1.0, bought), (-total, load)
        programme.require(*supply, lowest=ends[0], highest=ends[1])
        return programme

    def _start(self) -> Floats:
        horizon, load_kw = self._horizon, self._load_kw(self._tasks)
        supply_kw = horizon.island.dispatch(at_limits(load_kw)[0], horizon.fixed_kw.sum(axis=0))
        chosen = (group.values() for group in self._groups)
        return np.concatenate([*chosen, load_kw.ravel(), horizon.excess_kw(load_kw), *supply_kw])

    def _adopt(self, values: Floats | None) -> None:
        if values is not None:
            stops = np.cumsum([len(group.most) for group in self._groups])
            for group, own in zip(self._groups, np.split(values, stops), strict=False):
                group.adopt(own)
