"""The messages that several protocols send. Those of the first round are in `opening.py`."""

from dataclasses import dataclass

from flexhive.agents.households import Households
from flexhive.arrays import Floats
from flexhive.coordinator.fleet import Question, Scalar


@dataclass(frozen=True)
class Plan:
    """The reply that says what a home will do."""

    load_kw: Floats
    own_cost: Scalar  # its wear and export fees, less its utility

    @classmethod
    def of(cls, homes: Households) -> "Plan":
        return cls(homes.load_kw(), homes.own_cost())


@dataclass(frozen=True)
class Gain:
    """The reply that says how much a home could at most gain by deviating alone."""

    amount: Scalar


@dataclass(frozen=True)
class Response:
    """The reply to a price that a home has stepped against."""

    load_kw: Floats
    own_cost: Scalar
    regret: Scalar  # what the home could still save at the price; 0 unless it was asked


@dataclass(frozen=True)
class AskRegret(Question[Gain]):
    price: Floats


@dataclass(frozen=True)
class PostPrice(Question[Plan]):
    price: Floats
