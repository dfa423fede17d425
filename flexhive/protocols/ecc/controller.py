"""What a home's controller does in one slot, and what it would do if it knew the whole day."""

import numpy as np

from flexhive.agents.households import Households, uncoordinated
from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.devices.appliance import INTERRUPTIBLE
from flexhive.devices.appliance.solver import Appliances
from flexhive.kit.expectation import expected_kw
from flexhive.protocols.ecc.programme import MOST_NODES, Meters, Requests, schedule
from flexhive.scenario.billing import Blocks


def control(present: Present, blocks: Blocks, most_nodes: int = MOST_NODES) -> Floats:
    """Algorithm 3.1: switch the appliances that are awake, under a tariff for the whole horizon.

    Returns by how much each home's expected bill may exceed the least: 0 where that is proved.
    """
    awake, now = present.awake["appliances"], present.slot
    left_kw = present.cycles_left_kw()
    cycles = np.count_nonzero(left_kw, axis=1)
    if not cycles.any():
        return np.zeros(len(present))
    pauses = awake.rows["mode"] == INTERRUPTIBLE
    closes = present.slots_left(cycles)
    requests = Requests(awake.rows["home"], left_kw, 0 * cycles, closes, pauses)
    stop = now + int(closes.max())
    meters = Meters.of(blocks, present.limits_kw, present.export_fee, slice(now, stop))
    plan_kw, gaps = schedule(requests, expected_kw(present, stop), meters, True, most_nodes)
    awake.power_kw[:] = plan_kw[:, 0]
    return gaps * present.slot_hours


def plan_informed(homes: Households, blocks: Blocks, most_nodes: int = MOST_NODES) -> Floats:
    """Give the appliances their cheapest plans, with every request known. Returns as `control`."""
    baseline = uncoordinated(homes.homes, homes.slot_hours)
    for family in homes.families:  # as under `control`, even where that passes a home's limit
        family.plan_kw[:] = baseline[family.table].dense(family.plan_kw.shape)
    appliances = homes.family(Appliances)
    rows, appliances.plan_kw[:] = appliances.rows, 0
    opens, closes = (rows[end].astype(np.int64) for end in ("opens", "closes"))
    pauses = rows["mode"] == INTERRUPTIBLE
    requests = Requests(rows["home"], appliances.cycle_kw, opens, closes, pauses)
    meters = Meters.of(blocks, homes.homes.limits_kw, homes.homes.export_fee)
    appliances.plan_kw[:], gaps = schedule(requests, homes.load_kw(), meters, False, most_nodes)
    return gaps * homes.slot_hours
