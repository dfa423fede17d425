"""A posted tariff as homes take it in, and what a slot costs them under it."""

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.errors import FlexhiveError
from flexhive.scenario.billing import Blocks


def checked(tariff: Blocks | None, slots: int) -> Blocks:
    """Compiled loops check no index, so nothing of the wrong length may reach them."""
    if tariff is None or not all(
        series.shape == (slots,) and np.isfinite(series).all() for series in vars(tariff).values()
    ):
        raise FlexhiveError("homes were sent a tariff that is not finite numbers for each slot")
    return Blocks(tariff.price, np.maximum(tariff.upper_price, tariff.price), tariff.block_kw)


def keep(homes: Present, tariff: Blocks | None) -> None:
    homes.memory.update(vars(checked(tariff, homes.slots)))


def kept(homes: Present) -> Blocks:
    return Blocks(*(homes.memory[name] for name in ("price", "upper_price", "block_kw")))


def slot_bill(homes: Present) -> Floats:
    """What each home pays for the present slot at the kept tariff, under the decisions so far."""
    net_kw = homes.net_kw()
    per_hour = kept(homes).during(slice(homes.slot, homes.slot + 1)).per_hour(net_kw)
    if homes.export_fee is not None:
        per_hour += homes.export_fee[:, homes.slot] * (-net_kw).clip(0)
    return homes.slot_hours * per_hour
