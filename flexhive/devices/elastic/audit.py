"""Elastic consumption stays between its bounds."""

import numpy as np

from flexhive.arrays import Floats
from flexhive.devices.audit import Audit


class ElasticAudit(Audit):
    def check(self) -> None:
        self.check_profiles("min_kw", "max_kw")

    def utility(self) -> Floats:
        weight = self.homes.profiles[self.at_cells("weight"), self.cells.slot]
        return self.over_time(weight * np.log1p(self.cells.kw))
