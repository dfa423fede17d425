"""Robust scheduling of generators that give heat and power: Wang (2016), chapter 4."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Question
from flexhive.coordinator.stopping import Round, Yardstick
from flexhive.errors import FlexhiveError
from flexhive.fields import BadKeyError
from flexhive.kit.messages import Plan
from flexhive.kit.protocol import Nodes, Options, Protocol
from flexhive.kit.reporting import slot_rows
from flexhive.protocols.chp.plant import Dispatch, Duty, Generators, Strategy
from flexhive.protocols.chp.plant_audit import audit
from flexhive.scenario.series import Series, SeriesOf
from flexhive.scenario.uncertain import Uncertain

# As shares of the money at stake with no generator on:
_LEAST_SAVING = 1e-3  # that a gap is measured against
_ROUNDING = 1e-5  # between the solver's cost and the audit's


class NetDemand(Uncertain):
    needs_reference: ClassVar[bool] = False  # the homes' load can be the mean


class ChpOptions(Options):
    generators: Annotated[list[Generators] | None, Field(min_length=1, max_length=100)] = None
    """The plant, as a table for each kind of generator. Needed."""
    electricity: NetDemand | None = None
    """The uncertain net demand. If it has no reference, its mean is the homes' summed load."""
    heat: Uncertain | None = None
    """The uncertain demand for heat; none if absent."""
    heat_price: Annotated[Series | None, SeriesOf("price", lowest=0)] = None
    """The cost of each kWh of heat from the boiler. Needed with `heat`."""
    price_range: Annotated[Series, SeriesOf("price", lowest=0)] = 0.0
    """How far the price of imports may rise above `cost.price`."""
    price_budget: Annotated[float, Field(ge=0)] | None = None
    """Γ: in how many slots the price may be at its highest; in all if absent."""
    strategy: Strategy = "robust"
    """Whether generators switch freely, keep one power throughout, or stay on or off."""
    always_on: Annotated[int, Field(ge=0)] | None = None
    """For `deterministic`: how many generators are on, first listed first; the best if absent."""
    max_nodes: Nodes = 1000
    """The nodes that SCIP may spend. Unlike a time limit, this repeats exactly."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.heat and self.heat_price is None:
            raise BadKeyError("heat_price", "is missing; `heat` needs the boiler's cost per kWh")
        if self.always_on is not None and self.strategy != "deterministic":
            raise BadKeyError("always_on", 'goes only with strategy = "deterministic"')
        if (self.always_on or 0) > (count := sum(kind.count for kind in self.generators or ())):
            raise BadKeyError("always_on", f"is above the number of generators, which is {count}")
        return self


@dataclass(frozen=True)
class AskDemand(Question[Plan]):
    pass


class Chp(Protocol[ChpOptions]):
    name = "chp"
    summary = (
        "The coordinator commits heat-and-power generators against uncertain demand and prices."
    )
    discloses = "the sums of load and own cost, or nothing if the scenario gives the demand"
    homes_learn = "nothing"
    questions = (AskDemand,)
    options_type = ChpOptions
    proves_gap = needs_every_reply = True
    needs_keys = ("generators",)
    takes_appliances = True
    unfit_for = frozenset({"grid limits", "fluctuation", "depreciation", "rolling"})

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        from flexhive.kit.thresholds import (
            Ball,  # SciPy and SCIP are slow to import
        )
        from flexhive.protocols.chp.unit_commitment import state

        options, none = self.options, np.zeros(len(cost.price))
        demand, plan = options.electricity or NetDemand(), Plan(none, 0.0)
        if demand.mean_kw is None and demand.samples_kw is None:
            plan = fleet.total(AskDemand())
            demand = demand.model_copy(update={"mean_kw": plan.load_kw.tolist()})
        power = Ball.of(demand)
        heat = Ball.of(options.heat or Uncertain(mean_kw=none.tolist()))
        duty = self._duty(cost, power.threshold_kw("high"), heat.threshold_kw("high"))

        baseline = audit(duty, Dispatch.without_generators(duty))
        stake = sum(map(abs, vars(baseline).values()))
        least_saving = _LEAST_SAVING * stake
        programme, read = state(duty, options.strategy, options.always_on)
        share = options.tolerance / 2  # the rest is for the solver's own rounding
        solution = programme.solve(
            options.max_nodes, share * least_saving, share, gap_from=baseline.total()
        )
        if solution.values is None:
            raise FlexhiveError("SCIP found no dispatch within protocol.max_nodes; raise that")
        dispatch = read(solution.values)
        books = audit(duty, dispatch)
        total, slack = books.total(), _ROUNDING * max(stake, abs(books.total()), 1e-3)
        if not solution.bound - slack <= total <= solution.cost + slack:
            raise FlexhiveError(
                f"the dispatch fails its audit: it costs {total:.8g}, not {solution.cost:.8g}"
            )

        bound = min(solution.bound, total)
        figures = {
            "operating_cost": total,
            "baseline_operating_cost": baseline.total(),
            "operating_cost_bound": bound if np.isfinite(bound) else None,
            **vars(books),
            "price_budget": duty.price_budget,
            "nodes": solution.nodes,
        }
        # The gap is taken from the homes' cost, so the baseline goes as far above that as it saves.
        before = cost(plan.load_kw) + plan.own_cost + baseline.total() - total
        yield Round(
            plan.load_kw,
            plan.own_cost,
            yardstick=Yardstick(before, least_saving),
            missing=total - bound if np.isfinite(bound) else None,
            figures=figures,
            slots=_rows(duty, dispatch, power.mean_kw(), heat.mean_kw()),
            note="SCIP stopped at protocol.max_nodes" if solution.status == "node_limit" else None,
        )

    def answer(self, homes: Households, question: AskDemand) -> Plan:
        return Plan.of(homes)

    def _duty(self, cost: SupplyCost, power_kw: Floats, heat_kw: Floats) -> Duty:
        options = self.options
        price_range, heat_price = (
            0 * cost.price + np.array(series or 0, float)
            for series in (options.price_range, options.heat_price)
        )
        budget = float(np.count_nonzero(price_range))
        if options.price_budget is not None:
            budget = min(budget, options.price_budget)
        prices = cost.price, cost.quadratic, price_range, budget, heat_price
        return Duty(options.generators or [], power_kw, heat_kw, *prices, cost.slot_hours)


def _rows(
    duty: Duty, dispatch: Dispatch, demand_kw: Floats, heat_demand_kw: Floats
) -> list[dict[str, float]]:
    """Of slots.csv. The report draws four powers to a plot: those of electricity, then of heat."""
    ratios = np.array([[kind.heat_ratio] for kind in duty.generators])
    columns = {
        "demand_kw": demand_kw,
        "threshold_kw": duty.power_kw,
        "generated_kw": dispatch.generated_kw.sum(axis=0),
        "import_kw": dispatch.import_kw,
        "heat_demand_kw": heat_demand_kw,
        "heat_threshold_kw": duty.heat_kw,
        "generated_heat_kw": (ratios * dispatch.generated_kw).sum(axis=0),
        "boiler_kw": dispatch.boiler_kw,
        "lowest_price": duty.price,
        "highest_price": duty.price + duty.price_range,
        "generators_on": dispatch.on.sum(axis=0).astype(int),
    }
    for place in range(len(ratios)) if len(ratios) > 1 else ():
        columns[f"kind_{place}_on"] = dispatch.on[place].astype(int)
        columns[f"kind_{place}_kw"] = dispatch.generated_kw[place]
    return slot_rows(columns)
