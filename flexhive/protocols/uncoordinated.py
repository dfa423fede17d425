"""The baseline. Homes start on this plan, so there is nothing to say."""

from collections.abc import Iterator

from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.stopping import Round
from flexhive.kit.protocol import Options, Protocol
from flexhive.scenario.features import OPT_IN


class Uncoordinated(Protocol[Options]):
    name = "uncoordinated"
    summary = "Every device runs at full power from its opening until its request is met."
    discloses = "nothing"
    homes_learn = "nothing"
    takes_appliances, takes = True, OPT_IN
    unfit_for = frozenset()

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        return iter(())
