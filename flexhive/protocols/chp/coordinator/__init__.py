"""What a plant must serve, its dispatch, and the audit of that."""

from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats
from flexhive.coordinator.cost import SupplyCost
from flexhive.errors import FlexhiveError
from flexhive.kit.online import slot_rows
from flexhive.protocols.chp.options import ChpOptions, Generators

_ROUNDING = 1e-6  # of a limit, or of 1 kW where that is more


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


@dataclass(frozen=True)
class OperatingCosts:
    """What a dispatch costs."""

    fuel_cost: float
    standing_cost: float
    start_cost: float
    boiler_cost: float
    import_cost: float  # at the lowest prices
    price_risk_cost: float  # what the worst prices within the budget add

    def total(self) -> float:
        return float(sum(vars(self).values()))


def audit(duty: Duty, dispatch: Dispatch) -> OperatingCosts:
    """Checks and prices it slot by slot, with no code of the solver. Raises at the first breach."""
    hours, was_on = duty.slot_hours, [float(kind.initially_on) for kind in duty.generators]
    fuel = standing = starts = boiler = imports = 0.0
    exposures = []
    for slot, import_kw in enumerate(dispatch.import_kw.tolist()):
        boiler_kw = float(dispatch.boiler_kw[slot])
        power_kw, heat_kw = import_kw, boiler_kw
        for place, kind in enumerate(duty.generators):
            on, kw = float(dispatch.on[place, slot]), float(dispatch.generated_kw[place, slot])
            if not on.is_integer() or not 0 <= on <= kind.count:
                raise _breach(slot, f"{on:g} of generators[{place}] are on, of {kind.count}")
            name = f"the power of generators[{place}]"
            _check(slot, name, kw, on * kind.min_kw, on * kind.max_kw)
            fuel += hours * kind.cost_per_kwh * kw
            standing += hours * kind.cost_per_hour * on
            starts += kind.cost_per_start * max(on - was_on[place], 0)
            power_kw, heat_kw, was_on[place] = power_kw + kw, heat_kw + kind.heat_ratio * kw, on
        _check(slot, "the import", import_kw, 0, max(duty.power_kw[slot], 0))
        _check(slot, "the boiler's heat", boiler_kw, 0)
        _check(slot, "the supply of electricity", power_kw, duty.power_kw[slot])
        _check(slot, "the supply of heat", heat_kw, duty.heat_kw[slot])
        boiler += hours * float(duty.heat_price[slot]) * boiler_kw
        imports += hours * float(duty.price[slot] + duty.quadratic[slot] * import_kw) * import_kw
        exposures.append(hours * float(duty.price_range[slot]) * import_kw)
    ranked = enumerate(sorted(exposures, reverse=True))
    risk = sum(exposure * min(max(duty.price_budget - rank, 0), 1) for rank, exposure in ranked)
    return OperatingCosts(fuel, standing, starts, boiler, imports, float(risk))


def _check(slot: int, what: str, kw: float, least_kw: float, most_kw: float = float("inf")) -> None:
    if not kw >= least_kw - _ROUNDING * max(abs(least_kw), 1):
        raise _breach(slot, f"{what} is {kw:.8g} kW, below {least_kw:.8g}")
    if kw > most_kw + _ROUNDING * max(most_kw, 1):
        raise _breach(slot, f"{what} is {kw:.8g} kW, above {most_kw:.8g}")


def _breach(slot: int, cause: str) -> FlexhiveError:
    return FlexhiveError(f"the dispatch fails its audit in slot {slot}: {cause}")
