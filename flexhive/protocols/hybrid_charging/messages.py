"""What cars tell the operator, and the terms that they get."""

from dataclasses import dataclass

from flexhive.arrays import Floats
from flexhive.coordinator.fleet import Question
from flexhive.kit.cars import Car


@dataclass(frozen=True)
class Bid:
    """A utility function. It stands until the next; one with no power withdraws it."""

    value_per_kwh: float
    saturation_per_kw: float
    most_kw: float


@dataclass(frozen=True)
class News:
    cars: list[Car]  # that delegate, and arrive in this slot
    bid: Bid | None


@dataclass(frozen=True)
class AnyNews(Question[News]):
    pass


@dataclass(frozen=True)
class Terms(Question[None]):
    price: float
    power_kw: list[float]  # for a home that delegates: of each waiting car, in order of notice


def taken_at(price: Floats | float, value: Floats, slope: Floats, most: Floats) -> Floats:
    """What bids take at a price: Wang (2016), equation 6.33, within each car's limits."""
    return ((value - price) / slope).clip(0, most)
