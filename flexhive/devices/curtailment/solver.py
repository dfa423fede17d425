"""Curtailment: elastic consumption of up to the generation, with no utility."""

import numpy as np

from flexhive.arrays import Floats
from flexhive.devices.elastic.solver import Elastics
from flexhive.scenario.homes import Homes
from flexhive.scenario.schedule import Cells, Schedule, net_kw

_CURTAILING_KW = 1e-6  # less is rounding


class Curtailments(Elastics):
    table = "curtailments"
    follows_others = 2

    def _series(self, homes: Homes) -> list[Floats]:
        nothing = np.zeros(self.plan_kw.shape)
        return [nothing, homes.generation_kw[self.owners].clip(0), nothing]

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
        capped_kw = planned_kw + surprise_kw * (planned_kw > _CURTAILING_KW)
        return capped_kw.clip(self._forced_kw(real, others), real_kw)
