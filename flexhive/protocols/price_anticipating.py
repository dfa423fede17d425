"""The game of Samadi (2015), equation 2.13."""

from flexhive.protocols.best_response import InTurns


class PriceAnticipating(InTurns):
    name = "price-anticipating"
    summary = "Homes take turns to minimise their own bill, knowing that they move the price."
    anticipating = True
    unfit_for = frozenset({"grid limits", "depreciation"})
