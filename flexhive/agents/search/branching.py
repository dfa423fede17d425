"""Solves a programme by branch and bound.

Most homes need a few nodes, each a warm start of the simplex method, and are done before HiGHS's
own search would have set itself up. The others are handed over to it, for its cuts and heuristics.
"""

import heapq
import math
from itertools import chain

import highspy
import numpy as np

from flexhive.arrays import Floats
from flexhive.devices.formulation import Programme, Sum
from flexhive.errors import FlexhiveError

_OWN_NODES = 100
_HIGHS_NODES = 2000  # in each search
_MOST_SEARCHES = 8  # by HiGHS, each with the tangents that the last one lacked
_MOST_CUTS = 40  # rounds of tangents at one node; each quarters the error
_TOLERANCE = 1e-9  # of a rule, a binary or a cost
_OPTIONS: dict[str, float | str] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
    "mip_feasibility_tolerance": _TOLERANCE,
}
_SEARCH: dict[str, float | str] = {
    "presolve": "on",
    "mip_abs_gap": _TOLERANCE,
    # At a home's size these cost more than they save.
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


def minimise(programme: Programme, gap: float) -> tuple[Floats, float]:
    """The variables' values, and how far their cost may be above the least.

    That is about `gap` of the cost, unless the nodes run out.
    """
    search = _Search(programme, gap)
    bound = search.branch()
    for _ in range(_MOST_SEARCHES):
        if search.proves(bound) or not (programme.binaries or programme.switches):
            break
        found, finished = search.hand_over()
        bound = max(bound, found)
        if not (finished and programme.curves):
            break
    if search.values is None:
        raise FlexhiveError("no plan keeps a home within its limits")
    return search.values, max(search.cost - bound, 0.0)


class _Search:
    def __init__(self, programme: Programme, gap: float) -> None:
        self.values: Floats | None = None  # the best solution so far
        self.cost = math.inf
        self._curves, self._gap = programme.curves, gap
        self._lows, self._highs = np.array(programme.lows, float), np.array(programme.highs, float)
        switches = np.array(programme.switches).reshape(-1, 4).T
        switch, self._ones, self._others = switches[:3].astype(np.int32)
        self._plain, self._stakes = np.array(programme.binaries, np.int32), switches[3]
        self._binaries = np.concatenate((switch, self._plain))
        self._solver = solver = highspy.Highs()
        for name, value in _OPTIONS.items():
            solver.setOptionValue(name, value)
        none = np.zeros(0, np.int32)
        costs = np.array(programme.costs, float)
        solver.addCols(len(costs), costs, self._lows, self._highs, 0, none, none, np.zeros(0))
        self._add(programme.rules)

    def proves(self, bound: float) -> bool:
        return self.values is not None and self.cost - bound <= self._allowance(self.cost)

    def branch(self) -> float:
        """Dive from the node with the lowest bound, again and again. Returns a bound on all."""
        count, closed = len(self._binaries), math.inf
        waiting: list[tuple[float, int, Floats, Floats]] = []
        node = -math.inf, 0, np.zeros(count), np.ones(count)
        for number in range(1, _OWN_NODES + 1):
            _, _, lows, highs = node
            bound, cost, values = self._relax(lows, highs)
            if values is not None and not self.proves(bound):
                rounded, breach = self._rounded(values)
                if (breach := breach * (lows < highs)).any():
                    worst = breach.argmax()
                    near, far = (lows.copy(), highs.copy()), (lows.copy(), highs.copy())
                    near[0][worst] = near[1][worst] = rounded[worst]
                    far[0][worst] = far[1][worst] = 1 - rounded[worst]
                    heapq.heappush(waiting, (bound, -number, *far))
                    node = bound, number, *near
                    continue
                self._offer(cost, values)
            closed = min(closed, bound)
            if not waiting or self.proves(waiting[0][0]):
                break
            node = heapq.heappop(waiting)
        else:
            closed = min(closed, node[0])
        return min(closed, waiting[0][0]) if waiting else closed

    def hand_over(self) -> tuple[float, bool]:
        """One search by HiGHS. Returns its bound, and whether it came to an end."""
        count, solver = len(self._binaries), highspy.Highs()
        self._solver.changeColsBounds(count, self._binaries, np.zeros(count), np.ones(count))
        limits = {"mip_rel_gap": self._gap / 2, "mip_max_nodes": _HIGHS_NODES}
        for name, value in (_OPTIONS | _SEARCH | limits).items():
            solver.setOptionValue(name, value)
        solver.passModel(self._solver.getLp())
        solver.changeColsIntegrality(count, self._binaries, np.ones(count, np.uint8))
        if self.values is not None:
            solver.setSolution(count, self._binaries, self._rounded(self.values)[0])
        solver.run()
        if self.values is None and not solver.getSolution().value_valid:  # any plan will do
            solver.setOptionValue("mip_max_nodes", highspy.kHighsIInf)
            solver.setOptionValue("mip_max_improving_sols", 1)
            solver.run()
        if not (solution := solver.getSolution()).value_valid:
            return -math.inf, False
        rounded = np.array(solution.col_value)[self._binaries].round()
        _, cost, values = self._relax(rounded, rounded)
        if values is not None:
            self._offer(cost, values)
        finished = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return solver.getInfo().mip_dual_bound, finished

    def _allowance(self, cost: float) -> float:
        return self._gap * abs(cost) + _TOLERANCE * (1 + 4 * len(self._curves))

    def _offer(self, cost: float, values: Floats) -> None:
        if cost < self.cost:
            self.cost, self.values = cost, values.clip(self._lows, self._highs)
            self.values[self._plain] = self.values[self._plain].round()

    def _rounded(self, values: Floats) -> tuple[Floats, Floats]:
        """The value that each binary leans to, and how badly the solution breaks it."""
        ones, others, plain = values[self._ones], values[self._others], values[self._plain]
        both, between = np.minimum(ones, others), np.minimum(plain, 1 - plain)
        breach = self._stakes * both * (both > _TOLERANCE), between * (between > _TOLERANCE)
        return np.concatenate((ones > others, plain.round())), np.concatenate(breach)

    def _relax(self, lows: Floats, highs: Floats) -> tuple[float, float, Floats | None]:
        """With the binaries between bounds: a bound on the cost, a solution's cost, and itself."""
        solver = self._solver
        solver.changeColsBounds(len(lows), self._binaries, lows, highs)
        for _ in range(_MOST_CUTS):
            if not self._run():
                return math.inf, math.inf, None
            if self.proves(bound := solver.getObjectiveValue()):
                return bound, math.inf, None
            values, cost, tangents = solver.getSolution().col_value, bound, []
            for curve in self._curves:
                place = values[curve.variable]
                cost += (lack := curve.cost_and_slope(place)[0] - values[curve.height])
                if lack > 2 * _TOLERANCE:
                    tangents.append((*curve.tangent(place), math.inf))
            if cost - bound <= self._allowance(cost) / 2:
                break
            self._add(tangents)
        return bound, cost, np.array(values)

    def _run(self) -> bool:
        """Whether the relaxation has a solution."""
        for presolve in ("on", "off"):
            self._solver.run()
            status = self._solver.getModelStatus()
            if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
                return status == highspy.HighsModelStatus.kOptimal
            self._solver.clearSolver()  # a warm start has gone astray
            self._solver.setOptionValue("presolve", presolve)
        raise FlexhiveError(f"HiGHS could not plan a home: {status.name}")

    def _add(self, rules: list[tuple[float, Sum, float]]) -> None:
        if not rules:
            return
        lows, sums, highs = zip(*rules, strict=True)
        starts = np.cumsum([0, *map(len, sums)], dtype=np.int32)
        variables = np.fromiter(chain.from_iterable(sums), np.int32)
        factors = np.fromiter(chain.from_iterable(map(dict.values, sums)), float)
        bounds = np.array(lows, float), np.array(highs, float)
        self._solver.addRows(len(sums), *bounds, len(factors), starts[:-1], variables, factors)
