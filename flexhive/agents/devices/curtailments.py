"""Curtailment: throwing generation away, which counts as drawing up to that much at no cost."""

import numpy as np

from flexhive.agents.devices.sliders import Sliders
from flexhive.arrays import Floats
from flexhive.scenario.homes import Homes
from flexhive.scenario.schedule import Cells, Schedule, net_kw


class Curtailments(Sliders):
    table = "curtailments"

    def __init__(self, homes: Homes, slot_hours: float) -> None:
        super().__init__(homes, slot_hours)
        self.high_kw = homes.generation_kw[self.owners].clip(0)
        self.low_kw = self.weight = np.zeros(self.high_kw.shape)

    @classmethod
    def uncoordinated(cls, homes: Homes, slot_hours: float, others: Schedule) -> Cells:
        """An inverter keeps to the home's export limit by itself."""
        return Cells.of(cls._forced_kw(homes, others))

    @classmethod
    def _forced_kw(cls, homes: Homes, others: Schedule) -> Floats:
        owners = homes.tables[cls.table]["home"]
        if not len(owners):
            return np.zeros((0, homes.load_kw.shape[1]))
        excess_kw = homes.lowest_kw[owners] - net_kw(homes, others)[owners]
        return excess_kw.clip(0, homes.generation_kw[owners].clip(0))

    def carried_out_kw(self, real: Homes, others: Schedule) -> Floats:
        """Where the plan curtails, it caps the output, however much more or less there is."""
        planned_kw = super().carried_out_kw(real, others)
        real_kw = real.generation_kw[self.owners].clip(0)
        surprise_kw = real_kw - self.high_kw[:, : real_kw.shape[1]]
        capped_kw = planned_kw + surprise_kw * (planned_kw > 1e-6)
        return capped_kw.clip(self._forced_kw(real, others), real_kw)
