"""Published methods against general solvers, in one run: `python benchmarks/methods.py`."""

import time

import cvxpy as cp
import numpy as np
import osqp
from scipy import sparse
from speed import show

import flexhive
from flexhive.agents.households import Households
from flexhive.agents.whole_home import Slope, respond
from flexhive.coordinator.cost import SupplyCost
from flexhive.kit.central.programme import Programme
from flexhive.scenario.homes import Homes
from flexhive.simulation.prepare import prepare

HOMES, SAMPLE, ROUNDS = 1000, 60, 8


class OsqpHome:
    """One home's `price·load + curvature/2·‖load − last‖²`, set up once and started warm."""

    def __init__(self, home: Homes, curvature: float, price: np.ndarray) -> None:
        agent, slots = Households(home, slot_hours=1), home.load_kw.shape[1]
        stated = [family.statement(0 * family.plan_kw) for family in agent.families]
        load_kw, self._linear = cp.Variable(slots), cp.Parameter(slots)
        devices_kw = sum(each.net_kw(np.zeros(len(each.efficiency), int), 1) for each in stated)
        constraints = [load_kw == (home.load_kw - home.generation_kw)[0] + devices_kw]
        cost = self._linear @ load_kw + curvature / 2 * cp.sum_squares(load_kw)
        cost += sum(each.wear_per_hour for each in stated)
        problem = cp.Problem(
            cp.Minimize(cost), constraints + [c for s in stated for c in s.constraints]
        )
        self._linear.value = marker = 1e6 + np.arange(slots)  # shows where the load's variables lie
        data = problem.get_problem_data(cp.OSQP)[0]
        self._places = [int(np.flatnonzero(data["q"] == value)[0]) for value in marker]
        self._q, self._curvature, self.load_kw = data["q"], curvature, agent.load_kw()[0]
        self._q[self._places] = price - curvature * self.load_kw  # OSQP scales itself by this
        rows = sparse.csc_matrix(sparse.vstack([data["A"], data["F"]]))
        low, high = np.r_[data["b"], np.full(len(data["G"]), -np.inf)], np.r_[data["b"], data["G"]]
        self._solver = osqp.OSQP()
        settings = {"eps_abs": 1e-5, "eps_rel": 1e-5, "verbose": False, "warm_starting": True}
        self._solver.setup(sparse.csc_matrix(data["P"]), self._q, rows, low, high, **settings)

    def step(self, price: np.ndarray) -> float:
        """Returns the seconds that OSQP took."""
        self._q[self._places] = price - self._curvature * self.load_kw
        started_s = time.perf_counter()
        self._solver.update(q=self._q)
        solution = self._solver.solve(raise_error=False)
        elapsed_s = time.perf_counter() - started_s
        self.load_kw = solution.x[self._places]
        return elapsed_s


def against_osqp(title: str, in_turn: bool) -> None:
    """Both solve the same subproblems, round after round. The first, cold one is not timed."""
    scenario = prepare("city", homes=HOMES).scenario
    cost, homes = SupplyCost.of(scenario.public), Homes.join(list(scenario.homes.batches()))
    curvature = cost.slopes() * (1 if in_turn else 0.2 * HOMES)
    agents = Households(homes, slot_hours=1)
    own_s, rival_s, expected_kw = [], [], agents.load_kw().sum(axis=0)
    first_price, apart_kw = cost.marginal(expected_kw), []
    rivals = [OsqpHome(homes.part(n, n + 1), curvature[0], first_price) for n in range(SAMPLE)]
    for _ in range(ROUNDS):
        before_kw = agents.load_kw()
        expected_kw = (5 * expected_kw + before_kw.sum(axis=0)) / 6
        totals_kw = (before_kw.sum(axis=0), 0 * expected_kw) if in_turn else None
        price, started_s = (
            cost.price if in_turn else cost.marginal(expected_kw),
            time.perf_counter(),
        )
        respond(agents, Slope(price, curvature), totals_kw)
        own_s.append((time.perf_counter() - started_s) / HOMES)
        moved_kw = agents.load_kw() - before_kw
        seen_kw = before_kw.sum(axis=0) + moved_kw.cumsum(axis=0) - moved_kw
        for place, rival in enumerate(rivals):
            rival.load_kw = before_kw[place]
            rival_s.append(rival.step(cost.marginal(seen_kw[place]) if in_turn else price))
            apart_kw.append(np.abs(rival.load_kw - before_kw[place] - moved_kw[place]).max())
    own_us, rival_us = 1e6 * np.mean(own_s[1:]), 1e6 * np.mean(rival_s[SAMPLE:])
    show(f"{title}: OSQP's {rival_us:.0f} µs / {own_us:.1f} µs a home", rival_us / own_us, least=10)
    show("  median distance between their answers, kW", np.median(apart_kw), most=0.01)


def vcg() -> None:
    consumer = {"kind": "saturating", "value_per_kwh": {"uniform": [5, 15]}, "saturation": 0.5}
    consumer |= {"min_kwh": {"uniform": [9, 21]}, "daily_min_kw": [0.1, 0.5, 1], "max_kw": 10}
    changes = {
        "populations": [{"count": HOMES, "devices": [consumer]}],
        "cost": {"quadratic": {"daily": [0.001, 0.015, 0.025]}},
    }
    summary = min(
        (
            flexhive.run("city", protocol="vcg", backend="local", set=changes).summary
            for _ in range(2)
        ),
        key=lambda each: each["seconds"]["coordinate"],
    )
    scenario = prepare("city", settings=changes).scenario
    homes, solves_s = Homes.join(list(scenario.homes.batches())), []
    for absent in (1, HOMES // 2, HOMES - 2):
        others = Homes.join([homes.part(0, absent), homes.part(absent + 1, HOMES)])
        programme = Programme([Households(others, 1)], SupplyCost.of(scenario.public), "piqp")
        programme.solve()
        solves_s.append(programme.solver_s)
    own_s, rival_s = summary["seconds"]["coordinate"], (HOMES + 1) * np.mean(solves_s)
    show(
        f"vcg, {summary['status']}: 1,001 solves' {rival_s:.0f} s / {own_s:.2f} s",
        rival_s / own_s,
        least=50,
    )


if __name__ == "__main__":
    against_osqp("admm-classic", in_turn=False)
    against_osqp("best-response", in_turn=True)
    vcg()
