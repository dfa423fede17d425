"""What passes between a car park's operator and the homes of its cars."""

from dataclasses import dataclass

from flexhive.coordinator.fleet import Question, Scalar
from flexhive.kit.cars import PlugIn


@dataclass(frozen=True)
class Notice(PlugIn):
    new_meter: bool  # the home has other load or generation, for the first time


@dataclass(frozen=True)
class AnyNews(Question[Notice]):
    pass


@dataclass(frozen=True)
class Metered:
    other_load_kw: Scalar
    generation_kw: Scalar


@dataclass(frozen=True)
class ReadMeter(Question[Metered]):
    pass


@dataclass(frozen=True)
class Compress(Question[None]):
    """A car works its rate out from this, as the coordinator has. With no order it waits."""

    level: float
