"""The on/off plans with the lowest total peak, on HiGHS: Samadi (2015), problem 4.6."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from flexhive.arrays import Floats
from flexhive.devices.appliance import INTERRUPTIBLE
from flexhive.devices.appliance.solver import Appliances
from flexhive.devices.appliance.solver.runs import Choices
from flexhive.errors import FlexhiveError

_MOST_CHOICES = 20_000  # to branch on at once: no limit on nodes bounds the work at the root
_ROUNDING = 1e-6


def plan_least_peak(appliances: Appliances, total_kw: Floats, gap: float, most_nodes: int) -> float:
    """Improve the plans, under which the total is `total_kw`. Returns a bound on any peak.

    The relaxation leaves few appliances undecided, so those are settled first. Only if that misses
    the gap does HiGHS branch on all.
    """
    rows, cycles = appliances.rows, np.count_nonzero(appliances.cycle_kw, axis=1)
    opens, closes = (rows[end].astype(int) for end in ("opens", "closes"))
    movable = np.flatnonzero((cycles > 0) & (closes - opens > cycles))
    peak_kw, slots = float(total_kw.max()), len(total_kw)
    if not len(movable):
        return peak_kw
    choices = [
        Choices.of(
            appliances.cycle_kw[row, : cycles[row]],
            closes[row] - opens[row],
            rows["mode"][row] == INTERRUPTIBLE,
        )
        for row in movable
    ]
    fixed_kw = total_kw - appliances.plan_kw[movable].sum(axis=0)
    placed = [
        sparse.eye_array(slots, closes[row] - opens[row], k=-opens[row]) @ each.load_kw
        for row, each in zip(movable, choices, strict=True)
    ]
    load_kw = sparse.hstack(placed, "csr")
    rules = sparse.block_diag([each.rules for each in choices])
    constraint = LinearConstraint(  # the last variable is the peak
        sparse.block_array([[load_kw, -np.ones((slots, 1))], [rules, None]]),
        np.concatenate([np.full(slots, -np.inf), *(each.lowest for each in choices)]),
        np.concatenate([-fixed_kw, *(each.highest for each in choices)]),
    )
    owner = np.repeat(np.arange(len(choices)), [each.rules.shape[1] for each in choices])
    off, on = np.zeros(len(owner)), np.ones(len(owner))

    def solve(lowest: Floats, highest: Floats, binary: bool) -> tuple[Floats | None, float]:
        found = milp(
            np.append(off, 1),
            integrality=np.append(on * binary, 0),
            bounds=Bounds(np.append(lowest, -np.inf), np.append(highest, np.inf)),
            constraints=constraint,
            options={"node_limit": most_nodes, "mip_rel_gap": gap},
        )
        if found.x is None:
            return None, -np.inf
        return found.x[:-1], found.mip_dual_bound if binary else found.fun

    def adopt(chosen: Floats | None) -> float:
        if chosen is None or (new_kw := (fixed_kw + load_kw @ chosen.round()).max()) >= peak_kw:
            return peak_kw
        parts = np.split(chosen.round(), np.flatnonzero(np.diff(owner)) + 1)
        for row, each, part in zip(movable, choices, parts, strict=True):
            appliances.plan_kw[row, opens[row] : closes[row]] = each.load_kw @ part
        return float(new_kw)

    relaxed, bound_kw = solve(off, on, binary=False)
    if relaxed is None:
        raise FlexhiveError("HiGHS could not solve the relaxation of the least peak")
    undecided = np.isin(owner, owner[np.abs(relaxed - relaxed.round()) > _ROUNDING])
    near = (np.where(undecided, end, relaxed.round()) for end in (off, on))
    peak_kw = adopt(solve(next(near), next(near), binary=True)[0])
    if peak_kw - bound_kw > gap * abs(peak_kw) + _ROUNDING and len(owner) <= _MOST_CHOICES:
        chosen, branched_kw = solve(off, on, binary=True)
        peak_kw, bound_kw = adopt(chosen), max(bound_kw, branched_kw)
    return min(bound_kw, peak_kw)
