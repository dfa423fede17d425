"""All homes as one quadratic programme in cvxpy. Solving it sets their plans."""

import signal
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import cvxpy as cp
import numpy as np

from flexhive.agents.devices.base import Continuous
from flexhive.agents.devices.statement import Statement
from flexhive.agents.households import Households
from flexhive.arrays import Flags, Floats
from flexhive.coordinator.clearing import Quote
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.limits import HELD_KW, UNPROVED_OVERLOAD
from flexhive.coordinator.stopping import Yardstick
from flexhive.errors import FlexhiveError

_SETTINGS: dict[str, dict[str, Any]] = {
    # The programme is always feasible, but requests at their limits leave it no interior, and at
    # its usual thresholds PIQP then reports it as infeasible.
    "piqp": {"eps_primal_inf": 1e-14, "eps_dual_inf": 1e-14, "compute_timings": True},
    "clarabel": {},
    "osqp": {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 200_000},
}
_SLOT_BY_SLOT_SOLVES = 4  # after these, a store that still burns is bound in all its slots
_ROOM = 1e-5  # above a least overload, as a share of it


class Programme:
    def __init__(self, everyone: Sequence[Households], cost: SupplyCost, solver: str) -> None:
        """`everyone` has at most one batch of homes for each feeder."""
        self._everyone, self.cost, self._solver = everyone, cost, solver
        families = (family for homes in everyone for family in homes.families)
        self._families = cast(list[Continuous], list(families))  # no protocol brings it others
        self.note: str | None = None  # for the user
        self._value = 0.0  # of the last relaxation
        self.solver_s = 0.0  # in the solver itself, without cvxpy's share

    def by_feeder(self, by_home: Iterable[Floats]) -> Floats:
        sums = np.zeros((len(self.cost.limits), len(self.cost.price)))
        for homes, values in zip(self._everyone, by_home, strict=True):
            sums[homes.homes.feeder] = values.sum(axis=0)
        return sums

    def load_kw(self) -> Floats:
        return self.by_feeder(homes.load_kw() for homes in self._everyone)

    def discharge_kw(self) -> Floats:
        return self.by_feeder(homes.discharge_kw() for homes in self._everyone).sum(axis=0)

    def own_cost(self) -> float:
        """With the depreciation."""
        own_cost = float(sum(homes.own_cost().sum() for homes in self._everyone))
        return own_cost + self.cost.depreciation_of(self.discharge_kw())

    def yardstick(self) -> Yardstick:
        load_kw, *others = zip(*(homes.baseline() for homes in self._everyone), strict=True)
        sums = (float(np.concatenate(each).sum()) for each in others)
        return Yardstick.of(self.cost, self.by_feeder(load_kw), *sums)

    def solve_unless_proved(self, yardstick: Yardstick) -> tuple[Quote, float]:
        """Where the start is the optimum, its own prices prove that more exactly than a solver."""
        quote = Quote(self.load_kw().sum(axis=0), 0 * self.load_kw())
        bound, held = self.bound(quote), self.cost.limits.hold(self.load_kw())
        proved = held and self.total() - bound <= 1e-6 * yardstick.saving(bound)
        return (quote, bound) if proved else self.solve()

    def total(self) -> float:
        return self.cost(self.load_kw().sum(axis=0)) + self.own_cost()

    def bound(self, quote: Quote) -> float:
        """A lower bound on the cost, from the homes' exact solvers and not the programme's."""
        prices = quote.prices(self.cost)
        wear = 2 * self.cost.depreciation * self.discharge_kw() if self.cost.depreciation else None
        regret = sum(
            h.regret(prices[h.homes.feeder], extra_wear=wear).sum() for h in self._everyone
        )
        return quote.bound(self.cost, self.load_kw()) + self.own_cost() - float(regret)

    def solve(self) -> tuple[Quote, float]:
        """Returns the prices at the optimum, and a lower bound."""
        if not self.cost.limits.hold(self.load_kw()):
            self._widen_limits()
        start = self._plans_kw()
        quote, burning = self._solve_leaning([0 * plan for plan in start])
        bound = self.bound(quote)
        if any(devices.any() for devices in burning):
            relaxed = self._plans_kw()
            for homes in self._everyone:
                homes.take_cheapest(quote.prices(self.cost)[homes.homes.feeder])
            self._pick_directions([start, relaxed, self._plans_kw()], burning, self.total)
        return quote, bound

    def _widen_limits(self) -> None:
        def squares() -> float:
            return float((self.cost.limits.overload_kw(self.load_kw()) ** 2).sum())

        start = self._plans_kw()
        burning = self._solve_leaning([0 * plan for plan in start], least_overload=True)[1]
        least = self._value
        if any(devices.any() for devices in burning):
            self._pick_directions([start, self._plans_kw()], burning, squares, least_overload=True)
            self.note = UNPROVED_OVERLOAD if squares() > (1 + 1e-6) * least + HELD_KW else None
        room_kw = _ROOM * np.abs(self.cost.limits.overload_kw(self.load_kw())).max() + HELD_KW
        self.cost = replace(self.cost, limits=self.cost.limits.widened(self.load_kw(), room_kw))

    def _pick_directions(
        self,
        guides: list[list[Floats]],
        burning: list[Flags],
        score: Callable[[], float],
        least_overload: bool = False,
    ) -> None:
        """Bind stores that burn energy to each guide's directions in turn, and keep the best.

        The first guide must be feasible. The others' directions may not fit the limits.
        """
        self._hold(guides[0])
        best = score(), guides[0]
        for guide in guides:
            bound, still, solves = burning, burning, 0
            with suppress(FlexhiveError):
                while any(devices.any() for devices in still):
                    if (solves := solves + 1) > _SLOT_BY_SLOT_SOLVES:
                        still = [new | new.any(axis=1, keepdims=True) for new in still]
                    bound = [old | new for old, new in zip(bound, still, strict=True)]
                    pairs = zip(guide, bound, strict=True)
                    leans = [np.where(plan < -1e-9, -1, 1) * own for plan, own in pairs]
                    still = self._solve_leaning(leans, least_overload)[1]
                best = min(best, (score(), self._plans_kw()), key=lambda outcome: outcome[0])
        self._hold(best[1])

    def _solve_leaning(
        self, leans: list[Floats], least_overload: bool = False
    ) -> tuple[Quote, list[Flags]]:
        """Returns the relaxation's prices, and where devices burn energy in it."""
        cost, slots = self.cost, len(self.cost.price)
        stated = [f.statement(lean) for f, lean in zip(self._families, leans, strict=True)]
        groups, rest = [], iter(stated)
        for homes in self._everyone:
            groups.append(_Group(homes, [next(rest) for _ in homes.families]))
        load_kw = cp.Variable(cost.limits.lowest_kw.shape)  # on each limit
        under = [[g for g in groups if place in (0, g.feeder)] for place in range(len(cost.limits))]
        constraints = [c for group in groups for c in group.constraints]
        constraints += [
            load_kw[place] == sum((group.load_kw for group in own), np.zeros(slots))
            for place, own in enumerate(under)
        ]
        overload_kw = cp.Variable(load_kw.shape) if least_overload else 0
        limits = _Bounds(load_kw - overload_kw, cost.limits.lowest_kw, cost.limits.highest_kw)
        # Solvers have absolute tolerances, so state the cost in units of a typical price.
        unit = np.abs(cost.marginal(self.load_kw().sum(axis=0))).mean() or 1.0
        per_hour = cost.price @ load_kw[0] + cost.quadratic @ cp.square(load_kw[0])
        per_hour += sum(group.own_cost_per_hour for group in groups)
        if cost.fluctuation:
            per_hour += cost.fluctuation * cp.sum_squares(load_kw[0] - cp.Variable())
        if cost.depreciation and stated:
            one_group = [np.zeros(len(each.efficiency), np.int64) for each in stated]
            given_kw = (
                s.discharge.by_group_and_slot(g, 1) for s, g in zip(stated, one_group, strict=True)
            )
            per_hour += cost.depreciation * cp.sum_squares(sum(given_kw))
        objective = cp.sum_squares(overload_kw) if least_overload else per_hour / unit
        self._run(cp.Problem(cp.Minimize(objective), constraints + limits.constraints))
        for group in groups:
            group.adopt(unit)
        return Quote(load_kw.value[0], unit * limits.prices()), [each.burns() for each in stated]

    def _run(self, problem: Any) -> None:
        solver = self._solver if problem.is_qp() else "clarabel"
        settings = _SETTINGS[solver]
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore")  # an inaccurate solution shows in the proved gap
            data, chain, inverse = problem.get_problem_data(solver.upper(), solver_opts=settings)
            found = chain.solve_via_data(problem, data, solver_opts=dict(settings))
            if solver == "osqp" and found.info.status == "interrupted":
                signal.raise_signal(signal.SIGINT)  # OSQP took it, and cvxpy calls that a failure
            problem.unpack_results(found, chain, inverse)
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            cause = (
                "it ran out of iterations" if problem.status == cp.USER_LIMIT else problem.status
            )
            raise FlexhiveError(
                f"{solver} did not solve the central programme "
                f"({cause or 'it failed'}); try another protocol.solver, or admm"
            )
        self._value = problem.value
        self.solver_s += problem.solver_stats.solve_time or 0.0

    def _plans_kw(self) -> list[Floats]:
        return [family.plan_kw.copy() for family in self._families]

    def _hold(self, plans_kw: list[Floats]) -> None:
        for family, plan_kw in zip(self._families, plans_kw, strict=True):
            family.plan_kw[:] = plan_kw


class _Bounds:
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


class _Group:
    """The homes of one feeder."""

    def __init__(self, homes: Households, stated: list[Statement]) -> None:
        self._homes, self._stated, self.feeder = homes, stated, homes.homes.feeder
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
            limits = _Bounds(net_kw, tied.lowest_kw, tied.highest_kw)
            self.constraints += [self._meters, *limits.constraints]
            if len(charged := np.flatnonzero(tied.fee)):
                self.own_cost_per_hour += tied.fee.flat[charged] @ cp.neg(net_kw[charged])

    def adopt(self, unit: float) -> None:
        for family, each in zip(self._homes.families, self._stated, strict=True):
            family.project(each.solved_kw())
        if tied := self._homes.connections:
            tied.surcharge.flat[:] = unit * self._meters.dual_value
