"""What a park's controller knows: the cars that have given notice, and the meters' sums so far."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats, Ints
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Orders, Question, Scalar
from flexhive.coordinator.stopping import Round
from flexhive.devices.base import at_once
from flexhive.kit.cars import Cars, PlugIn, plug_in_notices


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


def news(homes: Present) -> dict[int, Notice]:
    """The homes' half of `AnyNews`."""
    notices = {home: Notice(own.cars, False) for home, own in plug_in_notices(homes).items()}
    metered = homes.memory.setdefault("metered", np.zeros(len(homes)))
    new = np.flatnonzero(((homes.fixed_kw != 0) | (homes.generation_kw != 0)) & (metered == 0))
    metered[new] = 1
    for home in new.tolist():
        notices[home] = Notice(notices[home].cars if home in notices else [], True)
    return notices


def read_meters(homes: Present, asked: Ints) -> Metered:
    return Metered((homes.fixed_kw + homes.generation_kw)[asked], homes.generation_kw[asked])


def average_kw(cars: Cars) -> Floats:
    """The power at which each car would be full just as it leaves."""
    return np.clip(cars.left_kwh() / cars.hours_left() * cars.presence(), *cars.range_kw())


class Park:
    def __init__(self, fleet: Fleet, cost: SupplyCost) -> None:
        self._fleet, self._cost = fleet, cost
        self._meters = np.zeros(0, np.int64)
        self._rows: list[dict[str, Any]] = []
        self.cars = Cars.none(cost.slot_hours)
        self.load_kw, self.generation_kw, self.cars_kw = np.zeros((3, len(cost.price)))
        # What the cars known so far would draw at their average rates, and at full power.
        self.demand_kw, self._uncoordinated_kw = np.zeros((2, len(cost.price)))

    @property
    def spare_kw(self) -> float:
        """The generation less the other load, in this slot."""
        return float(self.generation_kw[self.cars.slot] - self.load_kw[self.cars.slot])

    def open_slot(self) -> None:
        self._fleet.begin_slot(slot := self.cars.slot)
        notices = self._fleet.notices(AnyNews())
        if new_meters := [home for home, notice in notices.items() if notice.new_meter]:
            self._meters = np.union1d(self._meters, new_meters)
        if len(self._meters):
            metered = self._fleet.assign(Orders([ReadMeter()], self._meters, 0 * self._meters))
            self.load_kw[slot], self.generation_kw[slot] = vars(metered).values()
        if notices:
            self.cars = self.cars.joined_by(notices)
            self._record(self.cars.only(self.cars.arrives >= slot))

    def close_slot(self, power_kw: Floats, columns: dict[str, float]) -> None:
        slot = self.cars.slot
        self.cars_kw[slot] = power_kw.sum()
        usual = {
            "cars_waiting_or_charging": len(self.cars),
            "charging_kw": float(self.cars_kw[slot]),
            "generation_kw": float(self.generation_kw[slot]),
        }
        self._rows.append(usual | columns)
        self.cars = self.cars.after(power_kw)

    def report(self, figures: dict[str, Any], note: str | None = None) -> Round:
        """With the rows of slots.csv since the last report."""
        rows, self._rows, fixed_kw = self._rows, [], self.load_kw - self.generation_kw
        costs = {
            "operating_cost": self._cost((fixed_kw + self.cars_kw).clip(0)),
            "baseline_operating_cost": self._cost((fixed_kw + self._uncoordinated_kw).clip(0)),
        }
        return Round(fixed_kw + self.cars_kw, figures=costs | figures, slots=rows, note=note)

    def _record(self, new: Cars) -> None:
        even_kw = np.minimum(new.energy_kwh / new.hours_left(), new.max_kw)
        for total_kw, rate_kw in ((self.demand_kw, even_kw), (self._uncoordinated_kw, new.max_kw)):
            cells = at_once(new.arrives, new.departs, rate_kw, new.energy_kwh / new.slot_hours)
            np.add.at(total_kw, cells.slot, cells.kw)
