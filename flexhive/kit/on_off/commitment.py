"""Which on/off devices are still free to mix their plans, and what range of power that leaves."""

from dataclasses import dataclass

import numpy as np

from flexhive.agents.households import Households
from flexhive.arrays import Flags, Floats
from flexhive.coordinator.fleet import Question, Scalar
from flexhive.devices.appliance.solver import Appliances
from flexhive.devices.restricted_storage.solver import RestrictedStorage
from flexhive.scenario import draws

OnOff = Appliances | RestrictedStorage


def on_off(homes: Households) -> list[OnOff]:
    return [each for each in homes.families if isinstance(each, OnOff)]


def free(family: OnOff, share: float) -> Flags:
    """Each by its own draw, so a smaller share is a part of a larger."""
    return (draws.uniform(family.keys, "commits") < share) & (family.on_off_kw() > 0)


@dataclass(frozen=True)
class Committed:
    range_kw: Floats  # of the free appliances, and of all other devices
    free_appliances: Scalar

    @classmethod
    def of(cls, homes: Households, free_share: float) -> "Committed":
        range_kw, count = homes.range_kw(), np.zeros(len(homes))
        for family in on_off(homes):
            own = free(family, free_share)
            lost_kw = family.present() * family.range_kw()[:, None] - family.committed_range_kw()
            range_kw -= homes.by_home(family, lost_kw * (~own & (family.on_off_kw() > 0))[:, None])
            count += homes.by_home(family, own.astype(float))
        return cls(range_kw.round(9), count)


@dataclass(frozen=True)
class Commit(Question[Committed]):
    free_share: float
