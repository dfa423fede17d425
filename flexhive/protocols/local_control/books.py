"""What homes keep from slot to slot: the tariff, their bills, and the prices that they learn."""

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.kit.block_tariff import slot_bill
from flexhive.kit.expectation import expected_kw
from flexhive.protocols.local_control.learning import HOURS, elapsed_hours, observe

TOTALS = ("bill", "bought_kwh", "sold_kwh", "selling_cost")


class HomeBooks:
    """A view of the homes' memory.

    A home learns by how much its effective price differs from the posted one. Where that repeats
    each day, this is to learn the effective price itself; elsewhere it keeps what is known.
    """

    def __init__(self, homes: Present) -> None:
        self._homes, self._kept = homes, homes.memory

    def open(self) -> None:
        """Before any bill, a home counts on the export price in hours of expected surplus."""
        homes = self._homes
        self._kept |= {name: np.zeros(len(homes)) for name in (*TOTALS, "day_extra")}
        self._kept |= {name: np.zeros((len(homes), HOURS)) for name in ("day_kwh", "difference")}
        hours = elapsed_hours(0, homes.slots, homes.slot_hours)
        hours = hours[hours < HOURS]
        forgone = self.export_fee(len(hours)) * (expected_kw(homes, len(hours)) < 0)
        for slot, share in enumerate(1 / np.bincount(hours)[hours]):
            self._kept["difference"][:, hours[slot]] -= share * forgone[:, slot]

    def learn_if_day_is_over(self, observation_weight: float) -> None:
        homes, kept = self._homes, self._kept
        before, now = elapsed_hours(homes.slot - 1, homes.slot + 1, homes.slot_hours) // HOURS
        if homes.slot and now > before:
            if "spread" not in kept:
                kept["spread"] = np.tile(np.eye(HOURS), (len(homes), 1, 1))
            day = kept["day_kwh"], kept["day_extra"]
            observe(kept["difference"], kept["spread"], *day, observation_weight)
            for figures in day:
                figures[:] = 0

    def effective_prices(self, stop: int) -> Floats:
        """Home × slot from now on. Like the true ones, they lie between the utility's two."""
        homes = self._homes
        hours = elapsed_hours(homes.slot, stop, homes.slot_hours) % HOURS
        fee = self.export_fee(stop)
        difference = self._kept["difference"][:, hours].clip(-fee.clip(0), (-fee).clip(0))
        return np.ascontiguousarray(self._kept["price"][homes.slot : stop] + difference)

    def export_fee(self, stop: int) -> Floats:
        """Home × slot from now on: how much less than its price the utility pays for a kWh."""
        homes = self._homes
        if homes.export_fee is None:
            return np.zeros((len(homes), stop - homes.slot))
        return homes.export_fee[:, homes.slot : stop]

    def bill_as_if_alone(self) -> Floats:
        """Enter this slot at the utility's prices, and return what it costs."""
        homes, kept, net_kw = self._homes, self._kept, self._homes.net_kw()
        bill = slot_bill(homes)
        hour = elapsed_hours(homes.slot, homes.slot + 1, homes.slot_hours)[0] % HOURS
        kept["day_kwh"][:, hour] += net_kw * homes.slot_hours
        kept["day_extra"] += bill - kept["price"][homes.slot] * net_kw * homes.slot_hours
        kept["bill"] += bill
        return bill

    def trade(self, price: float, bought_kwh: Floats, sold_kwh: Floats, cost: Floats) -> Floats:
        """Move energy from the utility's prices to the market's, and return each home's saving."""
        slot, kept = self._homes.slot, self._kept
        export_price = kept["price"][slot] - self.export_fee(slot + 1)[:, 0]
        saving = (kept["price"][slot] - price) * bought_kwh + (price - export_price) * sold_kwh
        kept["day_extra"] -= saving
        for name, amount in zip(TOTALS, (-saving, bought_kwh, sold_kwh, cost), strict=True):
            kept[name] += amount
        return saving
