"""The same schedule as a mixed-integer programme on HiGHS, for groups that outgrow the search."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from flexhive.arrays import Floats, Ints
from flexhive.protocols.ecc.bound import Group


def solve(group: Group, most_nodes: int) -> tuple[Floats | None, float, float]:
    """The best plan found, if any, with its cost and a lower bound on that of every plan."""
    slots, kinks = group.room_kw.shape
    owner, slot, kw, column, rules, least, most = _choices(group)
    binaries, room_kw = rules.shape[1], group.room_kw[slot]
    within_kw = np.minimum(kw[:, None], room_kw)
    paid = kw * group.price[slot] + (group.surcharge[slot] * (kw[:, None] - within_kw)).sum(axis=1)
    costs = np.append(np.bincount(column, paid, binaries), group.surcharge)
    places = (slot[:, None] * kinks + np.arange(kinks)).ravel(), column.repeat(kinks)
    load = sparse.coo_array((within_kw.ravel(), places), (slots * kinks, binaries))
    # A negative surcharge is earned only above the room, so a binary says if the load is there.
    is_concave, above = group.surcharge.ravel() < 0, sparse.eye_array(slots * kinks, format="csr")
    concave, rooms_kw = above[is_concave], group.room_kw.ravel()
    most_kw = sparse.diags_array(group.most_kw().repeat(kinks)[is_concave])
    matrix = sparse.block_array(
        [
            [rules, None, None],
            [load, -above, -(concave * rooms_kw).T],
            [None, concave, -most_kw],
        ]
    )
    sides = np.zeros(is_concave.sum())
    is_binary = np.r_[np.ones(binaries), 0 * rooms_kw, sides + 1]
    scale = 1e3 / np.abs(paid).max(initial=1e-30)  # HiGHS stops at an absolute gap of 1e-6
    found = milp(
        scale * np.append(costs, sides),
        integrality=is_binary,
        bounds=Bounds(0, np.where(is_binary, 1, np.inf)),
        constraints=LinearConstraint(
            matrix,
            np.r_[least, np.where(is_concave, 0, -np.inf), sides - np.inf],
            np.r_[most, np.where(is_concave, np.inf, rooms_kw), sides],
        ),
        options={"mip_rel_gap": 0, "node_limit": most_nodes},
    )
    if found.x is None:
        return None, np.inf, -np.inf
    plan_kw = np.zeros((len(group.cycles), slots))
    np.add.at(plan_kw, (owner, slot), kw * (found.x[column] > 0.5))
    bound = found.fun if found.status == 0 else found.mip_dual_bound
    return plan_kw, found.fun / scale, bound / scale


def _choices(group: Group) -> tuple[Ints, Ints, Floats, Ints, sparse.coo_array, Floats, Floats]:
    """Each load that a binary switches on, by appliance, slot, power and binary; and their rules.

    A run that cannot pause has a binary for each start. One that can is cut into stretches of equal
    power, with a binary for each stretch and slot, and no stretch may begin before the last ends.
    """
    limits: list[tuple[float, float]] = []
    loads, rules, columns = [], [], 0

    def require(least: float, most: float, binaries: Ints, factors: Floats | float = 1.0) -> None:
        rules.append(np.broadcast_arrays(len(limits), binaries, factors))
        limits.append((least, most))

    for each, (opens, slack) in enumerate(zip(group.opens, group.slack, strict=True)):
        cycle_kw = group.cycle_kw[each, : group.cycles[each]]
        if not group.pauses[each]:
            waits, cycles = np.indices((slack + 1, len(cycle_kw))).reshape(2, -1)
            loads.append((each, opens + waits + cycles, cycle_kw[cycles], columns + waits))
            require(1, 1, columns + np.arange(slack + 1))
            columns += slack + 1
            continue
        firsts = np.flatnonzero(np.diff(cycle_kw, prepend=0))
        earlier = np.zeros(0, int)
        for first, length in zip(firsts, np.diff(firsts, append=len(cycle_kw)), strict=True):
            own = columns + np.arange(length + slack)
            loads.append((each, opens + first + own - columns, cycle_kw[first], own))
            require(length, length, own)
            for waited in range(slack if first else 0):
                # If it runs now, or has run its one cycle, the stretch before it is over.
                begun = own[0 if length == 1 else waited : waited + 1]
                late = earlier[len(earlier) - slack + waited :]
                most = min(len(earlier) - slack, len(late))
                factors = np.append(np.full(len(begun), most), np.ones(len(late)))
                require(-np.inf, most, np.append(begun, late), factors)
            earlier, columns = own, columns + len(own)
    owner, slot, kw, column = map(
        np.concatenate, zip(*(np.broadcast_arrays(*x) for x in loads), strict=True)
    )
    row, binary, factor = map(np.concatenate, zip(*rules, strict=True))
    least, most = np.transpose(limits)
    return owner, slot, kw, column, sparse.coo_array((factor, (row, binary))), least, most
