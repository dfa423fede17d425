"""An appliance's cheapest run at a price."""

import numpy as np

from flexhive.arrays import Flags, Floats, Ints
from flexhive.compiled import kernel


@kernel
def plan_cheapest(
    cycle_kw: Floats,
    opens: Ints,
    closes: Ints,
    pauses: Flags,
    prices: Floats,
    facing: Ints,
    plan_kw: Floats,
) -> None:
    """Backward induction on cycles run and slots waited: Samadi (2015), equation 5.13.

    V(cycle, waited) = min(kW · price[cycle + waited] + V(cycle + 1, waited), V(cycle, waited + 1))

    Among equally cheap plans it takes the earliest.
    """
    for row in range(len(cycle_kw)):
        if facing[row] < 0:
            continue
        count, price = np.count_nonzero(cycle_kw[row]), prices[facing[row], opens[row] :]
        slack = closes[row] - opens[row] - count
        to_go, waits = np.zeros(slack + 1), np.zeros((count, slack + 1), np.bool_)
        for cycle in range(count - 1, -1, -1):
            for waited in range(slack, -1, -1):
                to_go[waited] += cycle_kw[row, cycle] * price[cycle + waited]
                may_wait = waited < slack and (pauses[row] or not cycle)
                if may_wait and to_go[waited + 1] < to_go[waited]:
                    to_go[waited], waits[cycle, waited] = to_go[waited + 1], True
        plan_kw[row], waited = 0, 0
        for cycle in range(count):
            while waits[cycle, waited]:
                waited += 1
            plan_kw[row, opens[row] + cycle + waited] = cycle_kw[row, cycle]
