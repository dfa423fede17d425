"""The competitive equilibrium of Samadi (2015), equation 2.12."""

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost, Totals
from flexhive.protocols.admm import Admm


class PriceTaking(Admm):
    """The thesis names no way to find the price. Homes that jump to their cheapest plans never let
    it settle, so they move towards them, as under `admm`."""

    name = "price-taking"
    summary = "The price settles where homes that take it as given want what is supplied at it."
    unfit_for = frozenset({"grid limits", "depreciation"})

    def columns(self, homes: Households, cost: SupplyCost, totals: Totals) -> dict[str, Floats]:
        return {"deviation_gain": homes.regret(cost.marginal(totals.load_kw)).clip(0)}
