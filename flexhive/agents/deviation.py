"""What a home gains if it alone changes its plan, by steps or by leaving a local optimum."""

import numpy as np

from flexhive.agents.households import Households
from flexhive.agents.whole_home import Slope, respond
from flexhive.arrays import Flags, Floats

_LEAST_GAIN = 1e-7  # as a share of what 1 kW costs


def gain_alone(homes: Households, slope: Slope) -> Floats:
    """The most that each home could gain. No plan is changed."""
    move = _Move(homes, slope)
    with homes.sitting_out(np.ones(len(homes), bool)):
        respond(homes, slope)
        gain, price = move.gain(), move.price()
        if not slope.wear_curvature:  # what the steps may have left, as a proof
            return (gain + homes.regret(price)).clip(0)
    # Regret takes one wear for all homes, so under depreciation it is that of the plans held.
    if (stuck := homes.may_be_stuck(price := move.price(), 1.0)).any():
        gain = np.where(stuck, homes.regret(price, extra_wear=slope.wear), gain)
    return gain.clip(0)


def restart(homes: Households, slope: Slope, chosen: Flags) -> tuple[Flags, Flags]:
    """Homes step on from their cheapest plans. Chosen ones keep the result if they gain by it.

    Returns the homes that may be stuck, and those of them that would gain. No other moves.
    """
    move = _Move(homes, slope)
    if not (stuck := homes.may_be_stuck(price := move.price(), 1.0)).any():
        return stuck, stuck
    with homes.sitting_out(np.ones(len(homes), bool)):
        homes.regret(price, stuck, extra_wear=slope.wear)
        respond(homes, slope, start_kw=move.start_kw)
        gains = stuck & (move.gain() > _LEAST_GAIN * homes.slot_hours * np.abs(price).sum(axis=1))
        found = [array.copy() for array in homes.state()]
    with homes.sitting_out(~(chosen & gains)):
        for array, values in zip(homes.state(), found, strict=True):
            array[:] = values
    return stuck, gains


class _Move:
    """From the plans that the homes held when it was made to those that they hold now."""

    def __init__(self, homes: Households, slope: Slope) -> None:
        self._homes, self._slope, self.start_kw = homes, slope, homes.load_kw()
        self._given_kw, self._own_cost = homes.discharge_kw(), homes.own_cost()
        self._price = slope.price + slope.anticipating * slope.bend(self.start_kw)

    def price(self) -> Floats:
        """Each home's marginal cost."""
        slope, moved_kw = self._slope, self._homes.load_kw() - self.start_kw
        return self._price + (1 + slope.anticipating) * slope.bend(moved_kw)

    def gain(self) -> Floats:
        homes, slope = self._homes, self._slope
        per_hour = (self._price + self.price()) / 2 * (homes.load_kw() - self.start_kw)
        if slope.wear is not None:
            more_given_kw = homes.discharge_kw() - self._given_kw
            per_hour += (slope.wear + slope.wear_curvature / 2 * more_given_kw) * more_given_kw
        return self._own_cost - homes.own_cost() - homes.slot_hours * per_hour.sum(axis=1)
