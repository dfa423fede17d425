"""Devices whose slots do not depend on each other: a power between bounds, with a log utility."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flexhive.agents.devices.base import Continuous, Tariff
from flexhive.agents.devices.stepping import Plans, Response, Signal
from flexhive.arrays import Flags, Floats
from flexhive.compiled import inner, kernel

if TYPE_CHECKING:
    from flexhive.agents.devices.statement import Statement

_NEWTON_STEPS = 12  # the first ones double the power, so this is exact up to about 100 kW


class Sliders(Continuous):
    low_kw: Floats  # device × slot
    high_kw: Floats
    weight: Floats  # of ln(1 + kW) in the utility for each hour
    # The ways in which consumption may turn out, for an expected utility: way × (its chance, by how
    # many kW it is off) × device × slot. With none, the plan is sure.
    odds = np.zeros((0, 2, 0, 0))

    def complete(self, first: int) -> None:
        np.clip(self.plan_kw, self.low_kw, self.high_kw, out=self.plan_kw)

    def range_kw(self) -> Floats:
        return (self.high_kw - self.low_kw).max(axis=1)

    def present(self) -> Flags:
        return self.high_kw > self.low_kw

    def utility(self, plan_kw: Floats) -> Floats:
        return self.slot_hours * (self.weight * np.log1p(plan_kw)).sum(axis=1)

    def bounds_kw(self) -> tuple[Floats, Floats]:
        return self.low_kw, self.high_kw

    def compiled(self, from_kw: Floats) -> "_Compiled":
        return _Compiled(self._plans(from_kw), self.low_kw, self.high_kw, self.weight, self.odds)

    def regret(self, tariff: Tariff, reluctance: Floats) -> Floats:
        return self.regret_against(self._cheapest_kw(tariff), tariff)

    def take_cheapest(self, tariff: Tariff) -> None:
        np.copyto(self.plan_kw, self._cheapest_kw(tariff), where=tariff.facing[:, None] >= 0)

    def statement(self, lean_kw: Floats) -> "Statement":
        from flexhive.agents.devices.statement import slider_statement

        return slider_statement(self.low_kw, self.high_kw, self.weight)

    def _cheapest_kw(self, tariff: Tariff) -> Floats:
        prices, weight = tariff.prices[tariff.facing], tariff.wear_weight * self.weight
        if len(self.odds):
            return _cheapest_expected_kw(self.compiled(self.plan_kw), prices, weight)
        wanted_kw = np.where((prices < 0) | (weight > 0), np.inf, 0.0)
        np.divide(weight - prices, prices, out=wanted_kw, where=prices > 0)
        return wanted_kw.clip(self.low_kw, self.high_kw)


@inner
def _step(sliders: Any, device: int, signal: Signal, reach: float) -> None:
    for slot in range(len(signal.price)):
        at = device, slot
        power_kw = sliders.plans.from_kw[at] - reach * signal.price[slot]
        pull = reach * (signal.wear_weight * sliders.weight[at])
        if len(sliders.odds):
            power_kw = _balance_kw(sliders, device, slot, pull, power_kw, 1.0)
        elif pull > 0:
            # 1 + power solves u² − (1 + aim)·u = pull. Each form keeps its digits for its sign.
            half = 0.5 * (1 + power_kw)
            root = np.sqrt(half * half + pull)
            power_kw = (half + root if half > 0 else pull / (root - half)) - 1
        sliders.plans.plan_kw[at] = min(max(power_kw, sliders.low_kw[at]), sliders.high_kw[at])


@inner
def _balance_kw(
    sliders: Any, device: int, slot: int, pull: float, aim_kw: float, stiffness: float
) -> float:
    """The power x at which pull · E[1 / (1 + x + error)] = stiffness · x − aim.

    The left side is convex and falling, so Newton's method rises to it from the least power.
    """
    low_kw, high_kw, odds = (
        sliders.low_kw[device, slot],
        sliders.high_kw[device, slot],
        sliders.odds,
    )
    power_kw = low_kw
    for _ in range(_NEWTON_STEPS):
        excess, fall = aim_kw - stiffness * power_kw, stiffness
        for way in range(len(odds)):
            level = 1 + power_kw + odds[way, 1, device, slot]
            term = odds[way, 0, device, slot] * pull / level
            excess, fall = excess + term, fall + term / level
        power_kw = min(max(power_kw + excess / max(fall, 1e-200), low_kw), high_kw)
    return power_kw


@kernel
def _cheapest_expected_kw(sliders: Any, prices: Floats, weight: Floats) -> Floats:
    best_kw = np.empty(prices.shape)
    for device in range(len(prices)):
        for slot in range(prices.shape[1]):
            at = device, slot
            best_kw[at] = _balance_kw(sliders, device, slot, weight[at], -prices[at], 0.0)
    return best_kw


@inner
def _respond(sliders: Any, device: int, signal: Signal, reach: float, response: Response) -> None:
    for slot in range(len(signal.price)):
        power_kw = sliders.plans.plan_kw[device, slot]
        if sliders.low_kw[device, slot] < power_kw < sliders.high_kw[device, slot]:
            bend = signal.wear_weight * sliders.weight[device, slot] / (1 + power_kw) ** 2
            response.give[slot] += reach / (1 + reach * bend)


class _Compiled(NamedTuple):
    plans: Plans
    low_kw: Floats
    high_kw: Floats
    weight: Floats
    odds: Floats

    step, respond = _step, _respond  # type: ignore[misc]
