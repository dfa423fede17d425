"""The solvers behind cvxpy. When one gives up, the next takes over."""

import signal
import warnings
from contextlib import suppress
from typing import Any

import cvxpy as cp

from flexhive.errors import FlexhiveError

_SETTINGS: dict[str, dict[str, Any]] = {
    # The programme is always feasible, but requests at their limits leave it no interior, and at
    # its usual thresholds PIQP then reports it as infeasible.
    "piqp": {"eps_primal_inf": 1e-14, "eps_dual_inf": 1e-14, "compute_timings": True},
    "clarabel": {},
    "osqp": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 200_000},
}


class Solvers:
    def __init__(self, first: str) -> None:
        self._names = sorted(_SETTINGS, key=lambda name: name != first)
        self.notes: list[str] = []  # for the user
        self.seconds = 0.0  # in the solvers themselves, without cvxpy's share

    def solve(self, problem: Any, is_feasible: bool = True) -> None:
        """Unless the problem is known to be feasible, the first solver's word stands."""
        names, failures = self._names if problem.is_qp() else ["clarabel"], list[str]()
        for name in names if is_feasible else names[:1]:
            if (cause := self._run(problem, name)) is None:
                if failures:
                    self.notes.append(f"{'; '.join(failures)}, so {name} solved it")
                    self._names.sort(key=lambda other: other != name)
                return
            failures.append(f"{name} did not solve the central programme ({cause})")
        raise FlexhiveError(f"{'; '.join(failures)}; try admm")

    def _run(self, problem: Any, name: str) -> str | None:
        """Returns why it gave up, if it did."""
        settings = _SETTINGS[name]
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore")  # an inaccurate solution shows in the proved gap
            data, chain, inverse = problem.get_problem_data(name.upper(), solver_opts=settings)
            found = chain.solve_via_data(problem, data, solver_opts=dict(settings))
            if name == "osqp" and found.info.status == "interrupted":
                signal.raise_signal(signal.SIGINT)  # OSQP took it, and cvxpy calls that a failure
            problem.unpack_results(found, chain, inverse)
            self.seconds += problem.solver_stats.solve_time or 0.0
            if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return None
            is_late = problem.status == cp.USER_LIMIT
            return "it ran out of iterations" if is_late else str(problem.status)
        return "it failed"
