"""Saturating consumption stays between its bounds, and draws its least energy."""

import numpy as np

from flexhive.arrays import Floats
from flexhive.devices.audit import Audit


class SaturatingAudit(Audit):
    def check(self) -> None:
        self.check_profiles("min_kw", "max_kw")
        owed_kwh = np.minimum(self.rows["min_kwh"], most_kwh := self._most_kwh())
        self.check_ends("the energy drawn in kWh", self.drawn_kwh(), owed_kwh, most_kwh)

    def shortfall_kwh(self) -> Floats:
        return (self.rows["min_kwh"] - self._most_kwh()).clip(0)

    def utility(self) -> Floats:
        value, saturation = self.rows["value_per_kwh"], self.rows["saturation"]
        energy_kwh = np.minimum(self.drawn_kwh(), value / saturation)
        return self.by_home(value * energy_kwh - saturation / 2 * energy_kwh**2)

    def _most_kwh(self) -> Floats:
        return self.homes.profiles[self.rows["max_kw"]].sum(axis=1) * self.grid.slot_hours
