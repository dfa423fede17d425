"""The competitive equilibrium of Samadi (2015), equation 2.12."""

from collections.abc import Iterator
from dataclasses import replace

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.stopping import Round, Standing
from flexhive.kit.messages import AskRegret
from flexhive.kit.protocol import Options
from flexhive.protocols.admm import Admm


class PriceTaking(Admm):
    """The thesis names no way to find the price. Homes that jump to their cheapest plans never let
    it settle, so they move towards them, as under `admm`."""

    name = "price-taking"
    summary = "The price settles where homes that take it as given want what is supplied at it."
    options_type = Options
    unfit_for = frozenset({"grid limits", "depreciation"})
    takes_appliances, takes = False, frozenset({"carbon price"})

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        standing = Standing(cost)
        for round_ in super().coordinate(fleet, cost):
            standing.update(round_)
            yield replace(round_, held=False)
            # Near the optimum, see whether homes are content at the price that their load sets.
            if standing.gap is not None and standing.gap <= self.options.tolerance:
                gain = fleet.total(AskRegret(cost.marginal(round_.load_kw)))
                yield replace(round_, missing=gain.amount)

    def columns(self, homes: Households, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        return {"deviation_gain": homes.regret(cost.marginal(totals.load_kw)).clip(0)}
