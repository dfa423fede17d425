"""The homes of one feeder in cvxpy, with the terms at their meters."""

from typing import Any

import cvxpy as cp
import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.devices.statement import Statement


def selling_now(homes: Households) -> Floats:
    """The shares that make the tangent of a concave fee at the plans held."""
    return (homes.connections.net_kw() < 0).astype(float) if homes.connections else np.zeros(0)


def selling_at_best(homes: Households) -> Floats:
    """The shares that make its chord over all that the home can reach, which is never above it."""
    if not (homes.connections and homes.connections.crossing_kw):
        return selling_now(homes)
    import_kw, export_kw = homes.connections.crossing_kw
    return export_kw / np.where(export_kw > 0, import_kw + export_kw, 1)


class Bounds:
    """The finite ones among some bounds, as constraints."""

    def __init__(self, value: Any, lowest: Floats, highest: Floats) -> None:
        self._shape, flat = lowest.shape, cp.vec(value, order="C")
        self._sides = [
            (sign, cells, sign * flat[cells] <= sign * bound.flat[cells])
            for sign, bound in ((-1, lowest), (1, highest))
            if len(cells := np.flatnonzero(np.isfinite(bound)))
        ]
        self.constraints = [constraint for _, _, constraint in self._sides]

    def prices(self) -> Floats:
        prices = np.zeros(self._shape)
        for sign, cells, constraint in self._sides:
            prices.flat[cells] += sign * constraint.dual_value.clip(0)
        return prices


class Group:
    """The homes of one feeder."""

    def __init__(self, homes: Households, stated: list[Statement], selling: Floats) -> None:
        self._homes, self.stated, self.feeder = homes, stated, homes.homes.feeder
        totals = [each.total_kw() for each in stated]
        fixed_kw = (homes.homes.load_kw - homes.homes.generation_kw).sum(axis=0)
        self.load_kw = fixed_kw + sum(total_kw for total_kw, _ in totals)
        self.own_cost_per_hour = sum(each.wear_per_hour for each in stated)
        self.constraints = [definition for _, definition in totals]
        self.constraints += [constraint for each in stated for constraint in each.constraints]
        if tied := homes.connections:
            net_kw, pairs = (
                cp.Variable(tied.fee.size),
                zip(stated, map(tied.places, homes.families), strict=True),
            )
            devices_kw = sum(each.net_kw(places, len(tied.members)) for each, places in pairs)
            self._meters = tied.fixed_kw.ravel() + devices_kw - net_kw == 0
            limits = Bounds(net_kw, tied.lowest_kw, tied.highest_kw)
            self.constraints += [self._meters, *limits.constraints]
            if len(charged := np.flatnonzero(tied.fee > 0)):
                self.own_cost_per_hour += tied.fee.flat[charged] @ cp.neg(net_kw[charged])
            if (premium := -tied.fee.clip(max=0) * selling).any():
                # Not on `net_kw`, since the surcharge is to be without it.
                self.own_cost_per_hour += premium.ravel() @ devices_kw

    def adopt(self, unit: float) -> None:
        for family, each in zip(self._homes.families, self.stated, strict=True):
            family.project(each.solved_kw())
        if tied := self._homes.connections:
            tied.surcharge.flat[:] = unit * self._meters.dual_value
