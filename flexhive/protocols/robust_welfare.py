"""The plan with the best worst-case welfare: Kim et al. (2013), section V-A.

The worst case jumps as the plans move, so homes plan against the running mean of the worst cases so
far. That mean also gives a bound, since no mixture of cases is worse than the worst one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from types import SimpleNamespace

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Question
from flexhive.coordinator.market import Market
from flexhive.coordinator.stopping import Round
from flexhive.devices.elastic.solver import Elastics
from flexhive.kit.local_optima import LocalOptima, Restart, Restarted
from flexhive.kit.opening import AskOpening, Opening, ask_opening
from flexhive.kit.protocol import Options, Protocol
from flexhive.protocols.tiered_game import UNSEARCHED, Uncertainty


@dataclass(frozen=True)
class Exposure:
    """One home's plan, and what an error of its consumption would do."""

    load_kw: Floats
    lowest_error_kw: Floats
    width_kw: Floats  # from the lowest error to the highest
    worth: Floats  # the utility that this width adds, per kWh
    own_cost: float
    lowest_own_cost: float  # with every error at its lowest
    expected_own_cost: float
    regret: float


@dataclass(frozen=True)
class Hedge(Question[Exposure]):
    """The last worst case gave its highest error to homes whose worth was at most `threshold`."""

    threshold: Floats
    share: float  # of that case in the running mean; 0 to ask without a step
    price: Floats
    penalty: float


class RobustOptions(Options):
    uncertainty: Uncertainty = 1
    """ω: elastic consumption may be off by up to this many times its `min_kw`."""


def worst_case(cost: SupplyCost, lowest_kw: Floats, width_kw: Floats, worth: Floats) -> Floats:
    """For each slot: the threshold, the load above `lowest_kw`, and the cost per hour less the
    utility of that load. The widths and worths are home × slot.

    The cost is convex in the load, so at the worst case it has some slope, and a home's highest
    error does harm exactly if its worth is below that slope. So only N + 1 cases need a look.
    """
    order, slots = np.argsort(worth, axis=0, kind="stable"), np.arange(worth.shape[1])
    worth, width_kw = worth[order, slots], width_kw[order, slots]
    extra_kw, utility = (
        np.vstack((0 * lowest_kw, x.cumsum(axis=0))) for x in (width_kw, worth * width_kw)
    )
    load_kw = lowest_kw + extra_kw
    harm = (cost.price + cost.quadratic * load_kw) * load_kw - utility
    harm[1:-1][worth[1:] == worth[:-1]] = -np.inf  # a threshold cannot part equals
    worst = harm.argmax(axis=0)
    thresholds = np.vstack((np.full(len(slots), -1.0), worth))
    return np.array([thresholds[worst, slots], extra_kw[worst, slots], harm[worst, slots]])


class RobustWelfare(Protocol[RobustOptions]):
    name = "robust-welfare"
    summary = "Homes plan together for the worst that errors of their consumption can do."
    discloses = "every home's load, range of error and marginal utility, in every round"
    questions = (AskOpening, Hedge, Restart)
    collects = (Hedge,)
    homes_learn = "prices, and in each slot the marginal utility of one unnamed home"
    options_type = RobustOptions
    proves_gap = True
    coordinator_bytes_per_cell = 50_000  # the replies of up to a thousand rounds are kept
    unfit_for = frozenset({"grid limits", "fluctuation", "depreciation", "rolling"})
    needs = frozenset({"elastic"})
    high_export_caveat = UNSEARCHED

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        opening = ask_opening(fleet, cost)
        yield opening.first_round(cost)
        cost, load_kw = cost.without_feeders(), opening.load_kw.sum(axis=0)
        market = Market(cost, load_kw[None], opening.range_kw.sum(axis=0)[None])
        hedge, bound = Hedge(0 * load_kw, 0.0, cost.marginal(load_kw), 0.0), -np.inf
        mean_kw = mean_square = 0 * load_kw  # of the extra load in the worst cases so far
        optima = LocalOptima(fleet, cost)
        for step in count():
            replies = fleet.collect(hedge)
            each = SimpleNamespace(
                **{n: np.array([vars(r)[n] for r in replies]) for n in vars(replies[0])}
            )
            load_kw = each.load_kw.sum(axis=0)
            lowest_kw = load_kw + each.lowest_error_kw.sum(axis=0)
            threshold, extra_kw, harm = worst_case(cost, lowest_kw, each.width_kw, each.worth)
            worst = cost.slot_hours * harm.sum() + np.sum(each.lowest_own_cost)
            if step:
                spread = cost.slot_hours * (cost.quadratic * (mean_square - mean_kw**2)).sum()
                expected = cost.tangent(market.announced.supply_kw, lowest_kw + mean_kw) + spread
                bound = max(bound, expected + np.sum(each.expected_own_cost) - np.sum(each.regret))
            missing, figures = worst - bound if step else None, {"worst_case_welfare": -worst}
            round_ = Round(load_kw, float(np.sum(each.own_cost)), missing=missing, figures=figures)
            yield round_
            # Its own convergence is slow, so only the homes' regret is a sign of a stall.
            is_regret = step and np.sum(each.regret) > (worst - bound) / 2
            if is_regret and (other := optima.after(round_, worst - bound)):
                yield other
                if optima.are_final:
                    return

            share = 2 / (step + 2)
            mean_kw = mean_kw + share * (extra_kw - mean_kw)
            mean_square = mean_square + share * (extra_kw**2 - mean_square)
            market.update((lowest_kw + mean_kw)[None], None, margin_kw=0.0)
            hedge = Hedge(threshold, share, market.prices()[0], market.penalty)

    def answer(self, homes: Households, question: AskOpening | Restart) -> Opening | Restarted:
        return question.carry_out(homes) if isinstance(question, Restart) else Opening.of(homes)

    def disclose(self, homes: Households, hedge: Hedge) -> Sequence[Exposure]:
        elastics = homes.family(Elastics)
        errors_kw = elastics.errors_kw(self.options.uncertainty)
        width_kw = homes.by_home(elastics, errors_kw[1] - errors_kw[0])

        def worth() -> Floats:
            low, high = map(elastics.utility_per_hour, errors_kw)
            return homes.by_home(elastics, high - low) / np.where(width_kw > 0, width_kw, 1)

        chance = homes.memory if homes.memory.size else 0 * width_kw
        homes.memory = chance + hedge.share * ((worth() <= hedge.threshold) - chance)
        high = homes.memory[elastics.owners]
        with elastics.expecting([(1 - high, errors_kw[0]), (high, errors_kw[1])]):
            if hedge.share:
                homes.step(hedge.price, hedge.penalty)
            expected_own_cost, regret = homes.own_cost(), homes.regret(hedge.price, search=False)
        with elastics.expecting([(1 + 0 * high, errors_kw[0])]):
            lowest_own_cost = homes.own_cost()
        series = homes.load_kw(), homes.by_home(elastics, errors_kw[0]), width_kw, worth()
        numbers = homes.own_cost(), lowest_own_cost, expected_own_cost, regret
        return [Exposure(*own) for own in zip(*series, *numbers, strict=True)]
