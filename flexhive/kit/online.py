"""Protocols that run slot by slot, whose homes see only the present."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from flexhive.coordinator.cost import SupplyCost
from flexhive.coordinator.fleet import Fleet
from flexhive.coordinator.stopping import Round
from flexhive.kit.protocol import OwnOptions, Protocol


class LiveProtocol(Protocol[OwnOptions]):
    """Its home half is given a `Present`, and decides the power of the tables in `controls`.

    It always runs to the last slot, whatever `max_rounds` says. Homes act only when a round
    asks them, and a device that is given no power in a slot has none.
    """

    controls: ClassVar[tuple[str, ...]]
    needs_every_reply = True
    unfit_for = frozenset({"grid limits", "depreciation", "rolling"})
    takes_appliances = True

    @abstractmethod
    def live(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        """The coordinator's half. It calls `fleet.begin_slot` for each slot in turn.

        A round's `load_kw` is of the slots so far, and may be left empty.
        """

    def coordinate(self, fleet: Fleet, cost: SupplyCost) -> Iterator[Round]:
        for round_ in self.live(fleet, cost):
            load_kw = np.pad(round_.load_kw, (0, len(cost.price) - len(round_.load_kw)))
            yield replace(round_, load_kw=load_kw)
