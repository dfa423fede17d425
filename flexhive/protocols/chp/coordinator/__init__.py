"""What a plant must serve, and its dispatch."""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.kit.online import slot_rows
from flexhive.protocols.chp.options import ChpOptions, Generators


@dataclass(frozen=True)
class Duty:
    """What must be supplied in each slot, by which generators, and at what prices."""

    generators: list[Generators]
    power_kw: Floats
    heat_kw: Floats
    price: Floats  # the lowest that imports may cost
    quadratic: Floats
    price_range: Floats
    price_budget: float  # Γ: in how many slots the price may be at its highest
    heat_price: Floats
    slot_hours: float

    @classmethod
    def of(cls, options: ChpOptions, cost: SupplyCost, power_kw: Floats, heat_kw: Floats) -> "Duty":
        price_range, heat_price = (
            0 * cost.price + np.array(series or 0, float)
            for series in (options.price_range, options.heat_price)
        )
        budget = float(np.count_nonzero(price_range))
        if options.price_budget is not None:
            budget = min(budget, options.price_budget)
        prices = cost.price, cost.quadratic, price_range, budget, heat_price
        return cls(options.generators or [], power_kw, heat_kw, *prices, cost.slot_hours)


@dataclass(frozen=True)
class Dispatch:
    on: Floats  # kind × slot: how many run; they share their kind's power equally
    generated_kw: Floats  # kind × slot
    import_kw: Floats
    boiler_kw: Floats

    @classmethod
    def without_generators(cls, duty: Duty) -> "Dispatch":
        off = np.zeros((len(duty.generators), len(duty.price)))
        return cls(off, off, duty.power_kw.clip(0), duty.heat_kw.clip(0))


def dispatch_rows(
    duty: Duty, dispatch: Dispatch, demand_kw: Floats, heat_demand_kw: Floats
) -> list[dict[str, float]]:
    """Of slots.csv. The report draws four powers to a plot: those of electricity, then of heat."""
    ratios = np.array([[kind.heat_ratio] for kind in duty.generators])
    columns = {
        "demand_kw": demand_kw,
        "threshold_kw": duty.power_kw,
        "generated_kw": dispatch.generated_kw.sum(axis=0),
        "import_kw": dispatch.import_kw,
        "heat_demand_kw": heat_demand_kw,
        "heat_threshold_kw": duty.heat_kw,
        "generated_heat_kw": (ratios * dispatch.generated_kw).sum(axis=0),
        "boiler_kw": dispatch.boiler_kw,
        "lowest_price": duty.price,
        "highest_price": duty.price + duty.price_range,
        "generators_on": dispatch.on.sum(axis=0).astype(int),
    }
    for place in range(len(ratios)) if len(ratios) > 1 else ():
        columns[f"kind_{place}_on"] = dispatch.on[place].astype(int)
        columns[f"kind_{place}_kw"] = dispatch.generated_kw[place]
    return slot_rows(columns)
