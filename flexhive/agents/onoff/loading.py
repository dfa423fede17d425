"""Has the solvers of appliances ready before the first round."""

from functools import cache

import numpy as np

from flexhive.agents.devices.appliances import Appliances
from flexhive.agents.devices.base import Tariff
from flexhive.agents.households import Households
from flexhive.agents.onoff.switching import switch
from flexhive.scenario.homes import Homes


@cache
def load_appliance_solvers(mixing: bool) -> None:
    """Compile the kernels, or load them from the cache."""
    nothing_kw, price = np.zeros((1, 2)), np.ones(2)
    bare = Homes.gather([""], np.zeros(1, np.uint64), nothing_kw, nothing_kw, [])
    homes = Households(bare, slot_hours=1.0)
    family, tariff = homes.family(Appliances), Tariff(price[None], np.zeros(0, np.int64))
    family.take_cheapest(tariff)
    switch(homes, price, price)
    if mixing:
        with family.relaxed(np.zeros(0, bool)):
            family.step(tariff, 1.0, family.plan_kw)
