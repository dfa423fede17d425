"""A home throws away no more than it generates."""

from flexhive.arrays import Floats
from flexhive.devices.audit import Audit


class CurtailmentAudit(Audit):
    def check(self) -> None:
        generation_kw = self.homes.generation_kw[self.at_cells("home"), self.cells.slot]
        self.check_power(0 * generation_kw, generation_kw.clip(0))

    def curtailed_kwh(self) -> Floats:
        return self.over_time(self.cells.kw)
