"""A home at the car park: it gives notice, reads its meter, and charges as it is told."""

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Ints
from flexhive.coordinator.fleet import Orders
from flexhive.kit.cars import Cars, charge, plug_in_notices
from flexhive.protocols.two_stage_charging.compression import rates_of
from flexhive.protocols.two_stage_charging.messages import Compress, Metered, Notice
from flexhive.protocols.two_stage_charging.options import TwoStageOptions


def news(homes: Present) -> dict[int, Notice]:
    notices = {home: Notice(own.cars, False) for home, own in plug_in_notices(homes).items()}
    metered = homes.memory.setdefault("metered", np.zeros(len(homes)))
    new = np.flatnonzero(((homes.fixed_kw != 0) | (homes.generation_kw != 0)) & (metered == 0))
    metered[new] = 1
    for home in new.tolist():
        notices[home] = Notice(notices[home].cars if home in notices else [], True)
    return notices


def read_meters(homes: Present, asked: Ints) -> Metered:
    return Metered((homes.fixed_kw + homes.generation_kw)[asked], homes.generation_kw[asked])


def compress(homes: Present, orders: Orders[Compress], options: TwoStageOptions) -> None:
    cars, levels = Cars.of(homes), np.full(len(homes), np.inf)  # the others have no least
    levels[orders.homes] = np.take([order.level for order in orders.messages], orders.which)
    charge(homes, rates_of(cars, options).power_kw(levels[cars.home]))
