"""What a kWh has really cost a home in each hour of the day, learned from its daily bills."""

import numpy as np

from flexhive.arrays import Floats, Ints

HOURS = 24


def elapsed_hours(first: int, stop: int, slot_hours: float) -> Ints:
    """The whole hours from the start to the middle of each of some slots."""
    return ((np.arange(first, stop) + 0.5) * slot_hours).astype(np.int64)


def observe(
    weights: Floats, spread: Floats, energy_kwh: Floats, paid: Floats, observation_weight: float
) -> None:
    """A step of recursive least squares for each home, in place: Samadi (2015), after 5.15.

    `weights` are the thesis's η and `spread` its H. The products are written out, since a matrix
    product may add up in an order that depends on the batch.
    """
    lever = (spread * energy_kwh[:, None, :]).sum(axis=2)
    damping = 1 / observation_weight + (lever * energy_kwh).sum(axis=1)
    surprise = paid - (weights * energy_kwh).sum(axis=1)
    weights += lever * (surprise / damping)[:, None]
    spread -= lever[:, :, None] * lever[:, None, :] / damping[:, None, None]
