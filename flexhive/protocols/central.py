"""The benchmark with no privacy: homes disclose everything, and one solver plans for them all."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Floats, Rows
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Question
from flexhive.coordinator.stopping import Round
from flexhive.errors import FlexhiveError
from flexhive.protocols.base import Options, Plan, Protocol
from flexhive.scenario.homes import Homes

_SOLVER_SETTINGS: dict[str, dict[str, Any]] = {
    # The programme is always feasible, but requests at their limits leave it no interior, and at
    # its usual thresholds PIQP then reports it as infeasible.
    "piqp": {"eps_primal_inf": 1e-14, "eps_dual_inf": 1e-14, "compute_timings": True},
    "clarabel": {},
    "osqp": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 200_000},
}


@dataclass(frozen=True)
class Disclosure:
    load_kw: Floats
    generation_kw: Floats
    tables: dict[str, Rows]


@dataclass(frozen=True)
class AskEverything(Question[Disclosure]):
    pass


@dataclass(frozen=True)
class Schedule(Question[Plan]):
    plans_kw: list[Floats]  # device × slot, for each family


class CentralOptions(Options):
    solver: Literal["piqp", "clarabel", "osqp"] = "piqp"
    """The solver behind cvxpy."""


class Central(Protocol[CentralOptions]):
    name = "central"
    summary = "Homes disclose everything, and the coordinator solves one programme for all."
    discloses = "every home's load, generation and devices"
    questions = (AskEverything, Schedule)
    options_type = CentralOptions
    proves_gap = True
    coordinator_bytes_per_cell = 2_500

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        homes = Households(_as_homes(fleet.collect(AskEverything())), cost.slot_hours)
        baseline_kw = homes.load_kw().sum(axis=0)
        # This bound ends the run at once where the baseline is already the optimum.
        lower_bound = cost(baseline_kw) - homes.regret(cost.marginal(baseline_kw)).sum()
        yield Round(baseline_kw, lower_bound=float(lower_bound), baseline_kw=baseline_kw)

        lower_bound = Programme(homes, cost, self.options.solver).solve()
        by_family = [
            np.split(f.plan_kw, np.searchsorted(f.rows["home"], np.arange(1, len(homes))))
            for f in homes.families
        ]
        plan = fleet.assign([Schedule(list(plans)) for plans in zip(*by_family, strict=True)])
        yield Round(plan.load_kw, plan.wear_cost, lower_bound)

    def disclose(self, homes: Households, question: AskEverything) -> Sequence[Disclosure]:
        each = (homes.homes.part(home, home + 1) for home in range(len(homes)))
        return [Disclosure(one.load_kw, one.generation_kw, one.tables) for one in each]

    def follow(self, homes: Households, orders: Sequence[Schedule]) -> Plan:
        for place, family in enumerate(homes.families):
            family.plan_kw[:] = np.concatenate([order.plans_kw[place] for order in orders])
        return Plan.of(homes)


def _as_homes(disclosures: list[Disclosure]) -> Homes:
    key = np.zeros(1, np.uint64)
    return Homes.join([Homes([""], key, d.load_kw, d.generation_kw, d.tables) for d in disclosures])


class Programme:
    """All homes as one quadratic programme. Solving it sets their plans."""

    def __init__(self, homes: Households, cost: SupplyCost, solver: str) -> None:
        self._homes, self._cost, self._solver = homes, cost, solver
        self._families = [family for family in homes.families if len(family.rows)]
        self.solver_s = 0.0  # in the solver itself, without cvxpy's share

    def solve(self) -> float:
        """Returns a lower bound on the cost, which does not rest on the solver's accuracy."""
        homes, cost = self._homes, self._cost
        relaxed_kw, burning = self._solve_leaning([0 * plan for plan in self._plans_kw()])
        price, load_kw = cost.marginal(relaxed_kw), homes.load_kw().sum(axis=0)
        regret = homes.regret(price).sum()
        lower_bound = cost.tangent(relaxed_kw, load_kw) + homes.wear_cost().sum() - regret
        if any(devices.any() for devices in burning):
            # Stores must pick a direction in each slot. Try the relaxation's, and their own best.
            guides = [self._plans_kw()]
            homes.take_cheapest(price)
            guides.append(self._plans_kw())
            outcomes = [self._solve_one_way(guide, burning) for guide in guides]
            self._hold(min(outcomes, key=lambda outcome: outcome[0])[1])
        return float(lower_bound)

    def _solve_one_way(self, guide: list[Floats], bound: list[Rows]) -> tuple[float, list[Floats]]:
        while True:
            pairs = list(zip(guide, bound, strict=True))
            leans = [np.where(plan < -1e-9, -1, 1) * devices[:, None] for plan, devices in pairs]
            load_kw, burning = self._solve_leaning(leans)
            if not any(devices.any() for devices in burning):
                return self._cost(load_kw) + self._homes.wear_cost().sum(), self._plans_kw()
            bound = [old | new for old, new in zip(bound, burning, strict=True)]

    def _solve_leaning(self, leans: list[Floats]) -> tuple[Floats, list[Rows]]:
        """Returns the relaxation's total load, and which devices burn energy in it."""
        import cvxpy as cp

        cost, homes = self._cost, self._homes.homes
        stated = [f.statement(lean) for f, lean in zip(self._families, leans, strict=True)]
        fixed_kw = (homes.load_kw - homes.generation_kw).sum(axis=0)
        load_kw, mean_kw = cp.Variable(len(fixed_kw)), cp.Variable()
        per_hour = cost.price @ load_kw + sum(each.wear_per_hour for each in stated)
        per_hour += cost.quadratic @ cp.square(load_kw)
        if cost.fluctuation:
            per_hour += cost.fluctuation * cp.sum_squares(load_kw - mean_kw)
        totals = [each.total_kw(len(fixed_kw)) for each in stated]
        constraints = [load_kw == fixed_kw + sum(total_kw for total_kw, _ in totals)]
        constraints += [definition for _, definition in totals]
        constraints += [constraint for each in stated for constraint in each.constraints]
        # Solvers have absolute tolerances, so state the cost in units of a typical price.
        unit = np.abs(cost.marginal(self._homes.uncoordinated_kw().sum(axis=0))).mean() or 1.0
        problem = cp.Problem(cp.Minimize(per_hour / unit), constraints)
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore")  # an inaccurate solution shows in the proved gap
            problem.solve(solver=self._solver.upper(), **_SOLVER_SETTINGS[self._solver])
        if load_kw.value is None:
            raise FlexhiveError(
                f"{self._solver} did not solve the central programme "
                f"({problem.status or 'it failed'}); try another protocol.solver, or admm"
            )
        self.solver_s += problem.solver_stats.solve_time or 0.0
        self._hold([each.solved_kw() for each in stated])
        # A step against no price at a vast penalty is a projection: it removes the solver's noise.
        self._homes.step(np.zeros(len(fixed_kw)), penalty=1e30)
        return load_kw.value, [each.burns() for each in stated]

    def _plans_kw(self) -> list[Floats]:
        return [family.plan_kw.copy() for family in self._families]

    def _hold(self, plans_kw: list[Floats]) -> None:
        for family, plan_kw in zip(self._families, plans_kw, strict=True):
            family.plan_kw[:] = plan_kw
