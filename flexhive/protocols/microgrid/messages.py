"""What homes tell the microgrid's controller, and its orders."""

from dataclasses import dataclass

from flexhive.arrays import Floats
from flexhive.coordinator.fleet import Question


@dataclass(frozen=True)
class Switched:
    """An appliance's request: its power and run time, its window, and whether it may pause."""

    device: int
    opens: int
    closes: int
    cycle_kw: Floats
    pauses: bool


@dataclass(frozen=True)
class Flexible:
    device: int
    opens: float
    closes: float
    max_kw: float
    energy_kwh: float


@dataclass(frozen=True)
class Requests:
    feeder: int
    own: list[Switched | Flexible]


@dataclass(frozen=True)
class SendRequests(Question[Requests]):
    pass


@dataclass(frozen=True)
class FixedLoad:
    fixed_kw: Floats  # the net load of all that the controller does not plan


@dataclass(frozen=True)
class AskFixedLoad(Question[FixedLoad]):
    slots: int  # from the present one on

    def series_length(self, slots: int) -> int:
        return self.slots


@dataclass(frozen=True)
class Run:
    """For the request of a device that opens in a slot: its power in its window, or just now."""

    device: int
    opens: int
    power_kw: Floats


@dataclass(frozen=True)
class Dispatch(Question[None]):
    runs: list[Run]
