"""Which generators run, and how hard, at the worst prices: Wang (2016), problem 4.29.

    least  fuel + standing + starts + boiler + imports + Γ · level + Σ excess,
    with   level + excess ≥ price_range · import  in each slot

Generators of one kind share a whole number that says how many are on. That is exact, as their
costs are linear, and spares the solver all their permutations.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from flexhive.arrays import Floats
from flexhive.kit.mixed_integer import MixedInteger
from flexhive.protocols.chp.coordinator import Dispatch, Duty
from flexhive.protocols.chp.options import Strategy

_PEAK_UNITS = 100  # the peak demand in the solver's units, whatever the plant's size


def state(
    duty: Duty, strategy: Strategy, always_on: int | None = None
) -> tuple[MixedInteger, Callable[[Floats], Dispatch]]:
    """The programme, and how to read a dispatch from its values."""
    kinds, slots, hours = duty.generators, len(duty.price), duty.slot_hours
    shape, power_kw = (len(kinds), slots), duty.power_kw.clip(0)
    unit_kw = float(max(power_kw.max(), duty.heat_kw.max(), 1)) / _PEAK_UNITS
    unit_kwh = hours * unit_kw
    of = {
        key: np.array([float(getattr(kind, key)) for kind in kinds])[:, None].repeat(slots, axis=1)
        for key in type(kinds[0]).model_fields
    }
    fewest, most = np.zeros(shape), of["count"]
    if always_on is not None:  # the first so many, as they are listed
        fewest = most = (always_on - (most.cumsum(axis=0) - most)).clip(0, most)

    programme = MixedInteger()
    on = programme.variables(shape, fewest, most, hours * of["cost_per_hour"], whole=True)
    starts = programme.variables(shape, price=of["cost_per_start"])
    generated = programme.variables(shape, price=unit_kwh * of["cost_per_kwh"])
    boiler = programme.variables(slots, price=unit_kwh * duty.heat_price)
    # No more than the demand, or a negative price would pay without end.
    imported = programme.variables(
        slots, 0, power_kw / unit_kw, unit_kwh * duty.price, unit_kwh * unit_kw * duty.quadratic
    )
    programme.require((1, generated), (-of["min_kw"].ravel() / unit_kw, on), lowest=0)
    programme.require((1, generated), (-of["max_kw"].ravel() / unit_kw, on), highest=0)
    programme.require((1, starts[:, 0]), (-1, on[:, 0]), lowest=-of["initially_on"][:, 0])
    programme.require((1, starts[:, 1:]), (-1, on[:, 1:]), (1, on[:, :-1]), lowest=0)
    programme.require((1, imported), *((1, own) for own in generated), lowest=power_kw / unit_kw)
    heat = zip(of["heat_ratio"], generated, strict=True)
    programme.require((1, boiler), *heat, lowest=duty.heat_kw / unit_kw)

    # The dual of the choice of the worst slots: a level that Γ slots pay, and each one's excess.
    level = programme.variables(1, price=duty.price_budget * unit_kwh)
    excess = programme.variables(slots, price=unit_kwh)
    everywhere = sparse.coo_array(np.ones((slots, 1)))
    programme.require((everywhere, level), (1, excess), (-duty.price_range, imported), lowest=0)

    for steady in {"robust": (), "deterministic": (on,), "fixed-choice": (on, generated)}[strategy]:
        programme.require((1, steady[:, 1:]), (-1, steady[:, :-1]), lowest=0, highest=0)

    def read(values: Floats) -> Dispatch:
        """SCIP keeps to its rules within a tolerance; the grid and the boiler make that up."""
        ends_kw = (values[on] * of[end] for end in ("min_kw", "max_kw"))
        generated_kw = (unit_kw * values[generated]).clip(*ends_kw)
        import_kw = np.maximum(unit_kw * values[imported], power_kw - generated_kw.sum(axis=0))
        boiler_kw = (duty.heat_kw - (of["heat_ratio"] * generated_kw).sum(axis=0)).clip(0)
        return Dispatch(values[on], generated_kw, import_kw, boiler_kw)

    return programme, read
