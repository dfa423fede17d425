"""A search for the tariff that gives the lowest peak: Samadi (2015), chapter 4.

Before the first slot the homes lend their processors to the simulator, which plays stand-ins drawn
from a census. Then the tariff is posted, and they live their own day under `ecc`.
"""

from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.stopping import Round
from flexhive.errors import FlexhiveError
from flexhive.fields import BadKeyError
from flexhive.kit.block_tariff import slot_bill
from flexhive.kit.reporting import slot_rows
from flexhive.protocols.ecc import Ecc
from flexhive.protocols.price_search import descent
from flexhive.protocols.price_search.bench import Bench
from flexhive.protocols.price_search.descent import Gains, Probe
from flexhive.protocols.price_search.messages import (
    Counted,
    CountKinds,
    SetUpSimulator,
    Simulate,
    TakeCensus,
)
from flexhive.protocols.price_search.options import SearchOptions, SppsOptions
from flexhive.protocols.price_search.simulator import census as habits
from flexhive.protocols.price_search.simulator.census import Census
from flexhive.protocols.price_search.simulator.days import Simulator, add_products, load_simulator
from flexhive.protocols.price_search.space import TariffSpace, check_bounds, daily_periods
from flexhive.scenario import draws
from flexhive.scenario.billing import Blocks

_FINALISTS = 5  # the best few tariffs are measured again


class _PriceSearch(Ecc):
    discloses = (
        "sums of the homes' habits by kind of appliance, of their forecast load, of stand-ins' "
        "loads, and what ecc discloses"
    )
    homes_learn = "the summed census, and the tariffs that are tried and posted"
    questions = (CountKinds, TakeCensus, SetUpSimulator, Simulate, *Ecc.questions)
    options: SearchOptions

    def __init__(self, options: SearchOptions) -> None:
        super().__init__(options)
        try:  # again, now that files and daily shapes are lists
            check_bounds(options.lowest, options.highest)
        except BadKeyError as error:
            raise BadKeyError(f"protocol.{error.key}", str(error)) from None

    @staticmethod
    @abstractmethod
    def probe_at(point: Floats, size: float, iteration: int) -> Probe: ...

    def warm_up(self) -> None:
        super().warm_up()
        load_simulator()

    def live(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        blocks = yield from self._search(fleet, cost)
        yield from super().live(fleet, replace(cost, blocks=blocks))

    def _search(self, fleet: Fleet, cost: SupplyCost) -> Generator[Round, None, Blocks]:
        options, slots, nothing = self.options, len(cost.price), np.zeros(0)
        kinds = np.flatnonzero(fleet.total(CountKinds()).sums)
        if not len(kinds):
            note = "no appliance has a habit to simulate, so the scenario's own tariff is posted"
            yield Round(nothing, note=note, slots=slot_rows(vars(cost.blocks)))
            return cost.blocks
        total = fleet.total(TakeCensus(kinds))
        homes, mean_census = total.count, total.sums / total.count
        usual_kw = Census.of(kinds, mean_census, slots).uncontrolled_kw()
        start = _priced(cost, homes * usual_kw)
        periods = daily_periods(slots, cost.slot_hours, options.period_hours)
        space = TariffSpace.around(start, usual_kw, periods, options.lowest, options.highest)
        fleet.total(SetUpSimulator(kinds, mean_census, space.lowest, space.highest))

        bench, first = Bench(fleet, homes, periods.max() + 1, options), space.nearest(start)
        gains = Gains(**{each.name: getattr(options, each.name) for each in fields(Gains)})
        course: list[descent.Iterate] = []
        mean_kw = usual_kw.mean()
        for iterate in descent.descend(bench.measure, self.probe_at, first, gains):
            row = {"iteration": len(course), "simulated_peak_kw": homes * iterate.value}
            row |= {"simulated_par": iterate.value / mean_kw} if mean_kw > 0 else {}
            course.append(iterate)
            yield Round(nothing, steps=[row | {"measurements": iterate.measurements}])

        best = sorted(course, key=lambda iterate: iterate.value)[:_FINALISTS]
        finalists = [first, *(each.point for each in best), *(e.moved_to for e in course[-1:])]
        loads_kw = homes * np.array([bench.final_load_kw(point) for point in finalists])
        winner = loads_kw.max(axis=1).argmin()
        blocks = Blocks(*space.tariffs(finalists[winner][None])[0])
        columns = {"simulated_kw": loads_kw[winner], "weight": bench.weights[periods]}
        figures = {"simulated_peak_kw": float(loads_kw[winner].max()), "simulated_days": bench.days}
        yield Round(nothing, slots=slot_rows(vars(blocks) | columns), figures=figures)
        return blocks

    def answer(self, homes: Present, question: Any) -> Any:
        each_home = np.ones(len(homes))
        if isinstance(question, CountKinds):
            return Counted(each_home, habits.count_kinds(homes))
        if isinstance(question, TakeCensus):
            return Counted(each_home, habits.census_rows(homes, question.kinds))
        if isinstance(question, SetUpSimulator):
            homes.memory.update(vars(question))
            return Counted(each_home, np.zeros((len(homes), 1)))
        if isinstance(question, Simulate):
            return self._simulate(homes, question)
        reading = super().answer(homes, question)
        homes.memory["bill"] = homes.memory.get("bill", 0) + slot_bill(homes)
        return reading

    def _simulate(self, homes: Present, question: Simulate) -> Counted:
        """Of the homes themselves this reads only the keys, from which the stand-ins' are drawn."""
        kept: dict[str, Any] = homes.memory
        periods = daily_periods(homes.slots, homes.slot_hours, self.options.period_hours)
        if question.weights.shape != (periods.max() + 1,) or "kinds" not in kept:
            raise FlexhiveError("homes were asked to simulate what they were not set up for")
        census = Census.of(kept["kinds"], kept["mean_census"], homes.slots)
        space = TariffSpace(kept["lowest"], kept["highest"], periods)
        simulator = Simulator(
            census, space.tariffs(question.probe.points()), question.weights, periods
        )
        # Costs are counted in units that keep their squares within the range of the sums.
        unit = np.abs([space.lowest, space.highest])[:, :2].max()
        unit = unit * np.abs(census.uncontrolled_kw()).sum() or 1.0

        roots = draws.renamed(homes.keys, f"stand-ins/{question.sample}")
        counts = np.floor(question.days_per_home + draws.uniform(roots, "count"))
        owners = np.repeat(np.arange(len(homes)), counts.astype(int))
        keys = draws.subkeys(roots[owners], np.arange(len(owners)) - owners.searchsorted(owners))
        sums = np.zeros((len(homes), question.series_length(homes.slots)))
        shape = question.products_shape()
        for owner, day in zip(owners, simulator.days(keys), strict=True):
            sums[owner, : day.load_kw.size] += day.load_kw.ravel()
            add_products(day.observations / unit, sums[owner, day.load_kw.size :].reshape(shape))
        return Counted(counts, sums)

    def columns(self, homes: Present, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        return {"bill": homes.memory["bill"]}


class Fdps(_PriceSearch):
    name = "fdps"
    summary = "Searches the block tariff with the lowest peak by finite differences, then runs ecc."
    options_type = SearchOptions
    probe_at = staticmethod(descent.finite_differences)


class Spps(_PriceSearch):
    name = "spps"
    summary = "As fdps, but it perturbs the whole tariff at once: two measurements for a gradient."
    options_type = SppsOptions
    probe_at = staticmethod(descent.simultaneous_perturbation)


def _priced(cost: SupplyCost, expected_kw: Floats) -> Blocks:
    """The scenario's tariff. If that is nothing, the marginal cost, and failing that 1."""
    if cost.blocks.price.any() or cost.blocks.upper_price.any():
        return cost.blocks
    price = cost.marginal(expected_kw)
    return Blocks.of(None, price if price.any() else price + 1)
