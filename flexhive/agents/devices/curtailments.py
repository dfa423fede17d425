"""Curtailment: throwing generation away, which counts as drawing up to that much at no cost."""

from typing import TYPE_CHECKING

import numpy as np

from flexhive.agents.devices.base import Devices, Tariff
from flexhive.arrays import Flags, Floats
from flexhive.scenario.homes import Homes
from flexhive.scenario.schedule import Cells, Schedule, net_kw

if TYPE_CHECKING:
    from flexhive.agents.devices.statement import Statement


class Curtailments(Devices):
    table = "curtailments"

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        super().__init__(homes, slot_hours)
        self._generation_kw = homes.generation_kw[self.owners].clip(0)
        self._range_kw = self._generation_kw.max(axis=1)

    @classmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        """An inverter keeps to the home's export limit by itself."""
        return Cells.of(cls._forced_kw(homes, others))

    @classmethod
    def _forced_kw(cls, homes: Homes, others: Schedule) -> Floats:
        owners = homes.tables[cls.table]["home"]
        if not len(owners):
            return np.zeros((0, homes.load_kw.shape[1]))
        excess_kw = homes.limits_kw[owners, :1] - net_kw(homes, others)[owners]
        return excess_kw.clip(0, homes.generation_kw[owners].clip(0))

    def carried_out_kw(self, real: Homes, others: Schedule) -> Floats:
        """Where the plan curtails, it caps the output, however much more or less there is."""
        planned_kw = super().carried_out_kw(real, others)
        real_kw = real.generation_kw[self.owners].clip(0)
        surprise_kw = real_kw - self._generation_kw[:, : real_kw.shape[1]]
        capped_kw = planned_kw + surprise_kw * (planned_kw > 1e-6)
        return capped_kw.clip(self._forced_kw(real, others), real_kw)

    def complete(self, first: int) -> None:
        np.minimum(self.plan_kw, self._generation_kw, out=self.plan_kw)  # forecasts change

    def range_kw(self) -> Floats:
        return self._range_kw

    def present(self) -> Flags:
        return self._generation_kw > 0

    def step(self, tariff: Tariff, penalty: float, from_kw: Floats) -> None:
        own = np.flatnonzero(tariff.facing >= 0)
        move_kw = self._range_kw[own, None] / penalty * tariff.prices[tariff.facing[own]]
        self.plan_kw[own] = (from_kw[own] - move_kw).clip(0, self._generation_kw[own])

    def regret(self, tariff: Tariff, restart: Flags) -> Floats:
        prices = tariff.prices[tariff.facing]
        extra_kw = self.plan_kw - self._generation_kw * (prices < 0)
        return self.slot_hours * (prices * extra_kw).sum(axis=1) * (tariff.facing >= 0)

    def take_cheapest(self, tariff: Tariff) -> None:
        own = np.flatnonzero(tariff.facing >= 0)
        self.plan_kw[own] = self._generation_kw[own] * (tariff.prices[tariff.facing[own]] < 0)

    def statement(self, lean_kw: Floats) -> "Statement":
        from flexhive.agents.devices.statement import draw_statement

        return draw_statement(self._generation_kw)
