"""Checks and prices a plant's dispatch slot by slot, sharing no code with the solver."""

from dataclasses import dataclass

from flexhive.errors import FlexhiveError
from flexhive.protocols.chp.coordinator import Dispatch, Duty

_ROUNDING = 1e-6  # of a limit, or of 1 kW where that is more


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
    """Raises `FlexhiveError` at the first breach."""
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
