"""The load that a home expects, beside the requests that it is deciding."""

import numpy as np

from flexhive.agents.present import Present
from flexhive.arrays import Floats
from flexhive.devices.appliance import cycle_kw, wake_chances


def expected_kw(present: Present, stop: int) -> Floats:
    """Home × slot from now."""
    return present.outlook_kw(stop) + sleeping_kw(present, stop)


def sleeping_kw(present: Present, stop: int) -> Floats:
    """Home × slot from now: the expected load of sleeping appliances, if they start as they wake.

    Equations 3.17 to 3.20, with a power for each cycle.
    """
    rows, ahead = present.asleep[present.asleep["earliest"] < stop], stop - present.slot
    load_kw = np.zeros((len(present), ahead))
    if not len(rows):
        return load_kw
    chances = wake_chances(rows, present.profiles)
    delays = rows["earliest"][:, None] + np.arange(chances.shape[1]) - present.slot
    still_asleep = 1 - (chances * (delays <= 0)).cumsum(axis=1)[:, -1]
    row, place = np.nonzero((chances > 0) & (delays > 0) & (delays < ahead))
    wakes, own_kw = np.zeros((2, len(rows), ahead))
    # Rounding must not leave less chance of having slept than there is of waking later.
    wakes[row, delays[row, place]] = chances[row, place] / np.maximum(
        still_asleep[row], chances[row, place]
    )
    for cycle, power_kw in enumerate(cycle_kw(rows, present.profiles, "run_slots").T[:ahead]):
        own_kw[:, cycle:] += power_kw[:, None] * wakes[:, : ahead - cycle]
    np.add.at(load_kw, rows["home"], own_kw)
    return load_kw
