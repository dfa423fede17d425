"""Which appliances are still free to mix their runs, and what range of power that leaves."""

from dataclasses import dataclass

from flexhive.agents.households import Households
from flexhive.arrays import Flags, Floats
from flexhive.coordinator.fleet import Question, Scalar
from flexhive.devices.appliance.solver import Appliances
from flexhive.scenario import draws


def free(appliances: Appliances, share: float) -> Flags:
    """Each by its own draw, so a smaller share is a part of a larger."""
    return (draws.uniform(appliances.keys, "commits") < share) & (appliances.range_kw() > 0)


@dataclass(frozen=True)
class Committed:
    range_kw: Floats  # of the free appliances, and of all other devices
    free_appliances: Scalar

    @classmethod
    def of(cls, homes: Households, free_share: float) -> "Committed":
        family = homes.family(Appliances)
        own = free(family, free_share)
        fixed_kw = homes.by_home(family, family.present() * (family.range_kw() * ~own)[:, None])
        range_kw = (homes.range_kw() - fixed_kw).round(9)
        return cls(range_kw, homes.by_home(family, own.astype(float)))


@dataclass(frozen=True)
class Commit(Question[Committed]):
    free_share: float
