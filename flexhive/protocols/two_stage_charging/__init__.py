"""A park that buys a day ahead and shares power out in real time: Wang (2016), chapter 5."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet, Orders, Question
from flexhive.coordinator.stopping import Round
from flexhive.kit.cars import CONTROLS, FULL_KWH, Cars, charge
from flexhive.kit.online import LiveProtocol
from flexhive.kit.protocol import Options, OwnOptions
from flexhive.protocols.two_stage_charging.compression import Continuous, Discrete
from flexhive.protocols.two_stage_charging.estimates import as_on_earlier_days
from flexhive.protocols.two_stage_charging.options import TwoStageOptions
from flexhive.protocols.two_stage_charging.park import (
    AnyNews,
    Metered,
    Notice,
    Park,
    ReadMeter,
    average_kw,
    news,
    read_meters,
)
from flexhive.protocols.two_stage_charging.purchase import Purchase, plan_purchase

_SLOTS_PER_REPORT = 60
_NO_ESTIMATE = (
    "the first day has no estimate of demand, so nothing is bought ahead and the cars share their "
    "average rates; give protocol.expected_demand_kw or protocol.expected_cars"
)


@dataclass(frozen=True)
class Compress(Question[None]):
    """A car works its rate out from this, as the coordinator has. With no order it waits."""

    level: float


class _AtAPark(LiveProtocol[OwnOptions]):
    discloses = (
        "each car's arrival, departure, energy and highest rate as it plugs in; which homes have "
        "other load or generation, and the sums of those in each slot"
    )
    collects = (AnyNews,)
    controls = CONTROLS
    unfit_for = LiveProtocol.unfit_for | {"home limits", "self-discharge"}
    needs = frozenset({"cars"})

    def disclose(self, homes: Present, question: AnyNews) -> dict[int, Notice]:
        return news(homes)

    def follow_some(self, homes: Present, orders: Orders[Any]) -> Metered | None:
        return read_meters(homes, orders.homes)


class AverageRate(_AtAPark[Options]):
    name = "average-rate"
    summary = "Each car charges evenly over its stay, and the park buys what it lacks on demand."
    homes_learn = "nothing"
    questions = (AnyNews, ReadMeter)

    def live(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        park = Park(fleet, cost)
        for slot in range(len(cost.price)):
            if slot and slot % _SLOTS_PER_REPORT == 0:
                yield park.report({})
            park.open_slot()
            park.close_slot(average_kw(park.cars), {})
        yield park.report({})

    def disclose(self, homes: Present, question: AnyNews) -> dict[int, Notice]:
        charge(homes, average_kw(Cars.of(homes)))
        return news(homes)


class TwoStageCharging(_AtAPark[TwoStageOptions]):
    name = "two-stage-charging"
    summary = "A park buys a day ahead from estimates, and compresses charging rates to fit."
    homes_learn = "how scarce power is, in the slots in which they charge"
    questions = (AnyNews, ReadMeter, Compress)
    options_type = TwoStageOptions

    def live(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        park, slots, target_kw = Park(fleet, cost), len(cost.price), self.options.target_kw
        day_slots, purchase = round(24 / cost.slot_hours), None
        demand_kw, beyond_kw = self._expected_demand_kw(fleet, cost), np.zeros(slots)
        for slot in range(slots):
            if slot and slot % _SLOTS_PER_REPORT == 0:
                yield park.report({})
            park.open_slot()
            if isinstance(target_kw, list):
                supply_kw, columns = target_kw[slot], {"target_kw": target_kw[slot]}
            else:
                if slot % day_slots == 0:
                    purchase = self._buy(park, cost, demand_kw, slice(slot, slot + day_slots))
                columns = _bought(park, purchase, slot % day_slots)
                supply_kw = columns["purchase_kw"] + park.spare_kw
            power_kw = self._share_out(fleet, park.cars, supply_kw)
            beyond_kw[slot] = power_kw.sum() - supply_kw
            park.close_slot(power_kw, columns | {"regulation_kw": float(beyond_kw[slot])})
        figures = {
            "up_regulation_kwh": float(beyond_kw.clip(0).sum()) * cost.slot_hours,
            "down_regulation_kwh": float((-beyond_kw).clip(0).sum()) * cost.slot_hours,
        }
        has_plan = target_kw is not None or demand_kw is not None
        yield park.report(figures, None if has_plan else _NO_ESTIMATE)

    def follow_some(self, homes: Present, orders: Orders[Any]) -> Metered | None:
        if isinstance(orders.messages[0], ReadMeter):
            return super().follow_some(homes, orders)
        cars, levels = Cars.of(homes), np.full(len(homes), np.inf)  # the others have no least
        levels[orders.homes] = np.take([order.level for order in orders.messages], orders.which)
        charge(homes, self._rates(cars).power_kw(levels[cars.home]))
        return None

    def _expected_demand_kw(self, fleet: Fleet, cost: SupplyCost) -> Any:
        if cars := self.options.expected_cars:
            assert cost.grid
            return cars.demand_kw(cost.grid, fleet.home_count())
        return self.options.expected_demand_kw

    def _buy(self, park: Park, cost: SupplyCost, demand_kw: Any, day: slice) -> Purchase | None:
        options, price = self.options, cost.price[day]
        if demand_kw is None and not day.start:
            return None

        def expected_kw(given: Any, seen_kw: Floats) -> Floats:
            if given is not None:
                return np.array(given[day])
            if not day.start:  # all that is known is the first reading
                return np.full(len(price), seen_kw[0])
            usual_kw = as_on_earlier_days(
                seen_kw[: day.start], day.stop - day.start, options.history_days
            )
            return usual_kw[: len(price)]

        return plan_purchase(
            expected_kw(demand_kw, park.demand_kw),
            expected_kw(options.expected_generation_kw, park.generation_kw)
            - expected_kw(options.expected_load_kw, park.load_kw),
            price,
            cost.slopes()[day] / 2,
            max(round(options.purchase_minutes / 60 / cost.slot_hours), 1),
            (options.min_transfer_factor, options.max_transfer_factor),
        )

    def _share_out(self, fleet: Fleet, cars: Cars, supply_kw: float) -> Floats:
        rates, later = self._rates(cars), np.zeros(len(cars), np.int64)
        if isinstance(rates, Continuous):
            levels = [rates.level(supply_kw)]
        else:  # of the cars for which a step is worth the same, only the first may take it
            level, car = rates.level(supply_kw)
            levels = [level, float(np.nextafter(level, np.inf))]
            later += cars.home >= cars.home[car : car + 1]
        power_kw = rates.power_kw(np.take(levels, later))
        charging = np.flatnonzero(power_kw)
        told = charging[np.diff(cars.home[charging], prepend=-1) > 0]
        fleet.tell(Orders(list(map(Compress, levels)), cars.home[told], later[told]))
        return power_kw

    def _rates(self, cars: Cars) -> Continuous | Discrete:
        """Problem 5.7 to 5.11. A car that would run out of time has a least power above zero."""
        presence, (least_kw, most_kw) = cars.presence(), cars.range_kw()
        least_kw = np.maximum(least_kw, np.minimum(self.options.min_kw * presence, most_kw))
        terms = np.maximum(cars.left_kwh(), FULL_KWH) / cars.hours_left(), cars.max_kw * presence
        if self.options.rates_kw is None:
            return Continuous(*terms, least_kw, most_kw)
        rates_kw = np.array(sorted({0.0, *self.options.rates_kw, np.inf}))
        choices_kw = np.minimum(rates_kw * presence[:, None], most_kw[:, None])
        enough_kw = np.where(choices_kw >= least_kw[:, None], choices_kw, np.inf)
        return Discrete(*terms, np.maximum(choices_kw, enough_kw.min(axis=1, keepdims=True)))


def _bought(park: Park, purchase: Purchase | None, place: int) -> dict[str, float]:
    if purchase:
        power_kw, factor = purchase.power_kw[place], purchase.transfer_factor[place]
    else:
        power_kw, factor = max(average_kw(park.cars).sum() - park.spare_kw, 0), 1
    return {"purchase_kw": float(power_kw), "transfer_factor": float(factor)}
