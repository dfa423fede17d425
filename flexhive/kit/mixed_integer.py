"""A mixed-integer programme with a separable convex quadratic cost, on SCIP."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyscipopt
from scipy import sparse

from flexhive.arrays import Flags, Floats, Ints
from flexhive.errors import FlexhiveError

Numbers = Floats | float
Term = tuple[Any, Ints]  # a matrix, or a factor for each row; and the variables that it multiplies
_COST_SIZE = 1e3  # SCIP's tolerances are absolute near zero, so costs are scaled to about this
_LARGEST_ROOT = 100  # SCIP drops the tangents of huge squares, so those get a unit from the start


@dataclass(frozen=True)
class Solution:
    """`solved` is within the gap that was asked for. At `node_limit` there may be no values."""

    status: Literal["solved", "node_limit", "infeasible"]
    values: Floats | None  # index it by variables
    cost: float  # of the values, or else infinite
    bound: float  # no solution costs less
    nodes: int


class MixedInteger:
    """Minimises `Σ price·x + quadratic·x²`. A variable is its place in the solution's values."""

    def __init__(self) -> None:
        self._columns = np.zeros((5, 0))
        self._rules: list[tuple[sparse.coo_array, Floats, Floats]] = []

    def variables(
        self,
        shape: int | tuple[int, ...],
        lowest: Numbers = 0.0,
        highest: Numbers = np.inf,
        price: Numbers = 0.0,
        quadratic: Numbers = 0.0,
        whole: Flags | bool = False,
    ) -> Ints:
        own = [
            np.broadcast_to(x, shape).ravel() for x in (lowest, highest, price, quadratic, whole)
        ]
        first, self._columns = self._columns.shape[1], np.hstack((self._columns, own))
        return np.arange(first, self._columns.shape[1]).reshape(shape)

    def require(self, *terms: Term, lowest: Numbers = -np.inf, highest: Numbers = np.inf) -> None:
        """Bound a sum of terms, row by row. Variables of any shape count in their flat order."""
        entries = []
        for factor, variables in terms:
            if np.ndim(factor) < 2:
                factor = sparse.diags_array(np.zeros(variables.size) + factor)
            block = sparse.coo_array(factor)
            entries.append((block.data, block.row, variables.ravel()[block.col]))
        factors, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        count = block.shape[0]
        matrix = sparse.coo_array((factors, (rows, columns)), (count, self._columns.shape[1]))
        self._rules.append((matrix, np.zeros(count) + lowest, np.zeros(count) + highest))

    def solve(
        self,
        most_nodes: int,
        absolute_gap: float = 0.0,
        relative_gap: float = 0.0,
        start: Floats | None = None,
        gap_from: float = 0.0,
    ) -> Solution:
        """Stop within either gap, or after so many nodes: unlike a time limit, that repeats.

        `start` has a value for each variable, and is passed over if it breaks a rule. The
        relative gap is a share of the distance from the cost `gap_from`.
        """
        lowest, highest, price, quadratic, whole = self._columns
        squared = np.zeros(0) if start is None else start[quadratic > 0]
        unit = max(np.abs(squared).max(initial=0) / _LARGEST_ROOT, 1.0)
        scale = _COST_SIZE / (np.abs([price, quadratic * unit**2]).max(initial=0) or _COST_SIZE)
        model, variables, squares = self._model(scale, unit)
        model.setParam("limits/totalnodes", most_nodes)
        model.setParam("limits/absgap", absolute_gap * scale)
        model.setParam("limits/gap", relative_gap)
        model.addObjoffset(-gap_from * scale)
        if start is not None:
            known, values = model.createSol(), np.append(start, (squared / unit) ** 2)
            for variable, value in zip(variables + squares, values, strict=True):
                model.setSolVal(known, variable, value)
            model.addSol(known)
        _optimise(model)
        outcome, nodes = model.getStatus(), model.getNTotalNodes()
        if outcome == "infeasible":
            return Solution("infeasible", None, np.inf, np.inf, nodes)
        if outcome not in ("optimal", "gaplimit", "totalnodelimit"):
            raise FlexhiveError(f"SCIP could not solve the programme: it is {outcome}")
        bound = -np.inf if model.isInfinity(-(dual := model.getDualbound())) else dual / scale
        bound += gap_from
        if not model.getNSols():
            return Solution("node_limit", None, np.inf, bound, nodes)
        best = model.getBestSol()
        found = np.array([best[variable] for variable in variables]).clip(lowest, highest)
        found = np.where(whole, found.round(), found) + 0.0
        cost = float(((price + quadratic * found) * found).sum())
        stopped = outcome == "totalnodelimit"
        return Solution("node_limit" if stopped else "solved", found, cost, min(bound, cost), nodes)

    def _model(self, scale: float, unit: float) -> tuple[Any, list[Any], list[Any]]:
        model: Any = pyscipopt.Model()
        model.hideOutput()
        model.setParam("misc/catchctrlc", False)
        model.setParam("nlp/disable", True)  # tangents suffice, and Ipopt's threads need not repeat
        variables, squares = [], []
        for lowest, highest, price, quadratic, whole in self._columns.T.tolist():
            kind = "I" if whole else "C"
            variables.append(model.addVar("", kind, _end(lowest), _end(highest), scale * price))
            if quadratic > 0:
                squares.append(model.addVar(obj=scale * quadratic * unit**2))
                model.addCons(variables[-1] * variables[-1] / unit**2 <= squares[-1])
        for matrix, least, most in self._rules:
            rows = matrix.tocsr()
            for row in np.flatnonzero(np.isfinite(least) | np.isfinite(most)):
                own = slice(*rows.indptr[row : row + 2])
                pairs = zip(rows.data[own].tolist(), rows.indices[own].tolist(), strict=True)
                total = pyscipopt.quicksum(factor * variables[place] for factor, place in pairs)
                model.addCons(pyscipopt.ExprCons(total, _end(least[row]), _end(most[row])))
        return model, variables, squares


def _optimise(model: Any) -> None:
    """In a thread, since Python hears no Ctrl-C while its own is inside SCIP."""
    with ThreadPoolExecutor(1) as thread:
        solving = thread.submit(model.optimizeNogil)
        try:
            solving.result()
        finally:
            while not solving.done():  # SCIP forgets a request that comes before its start
                model.interruptSolve()
                wait([solving], 0.05)


def _end(limit: float) -> float | None:
    return float(limit) if np.isfinite(limit) else None
