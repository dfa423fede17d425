"""What a home tells the microgrid's controller, and how it follows an order."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexhive.arrays import Floats, Rows
from flexhive.coordinator.fleet import Orders, Question
from flexhive.devices.appliance import INTERRUPTIBLE
from flexhive.devices.appliance.solver import served_kw
from flexhive.errors import FlexhiveError

TABLES = ("appliances", "jobs")  # of the devices that the controller plans


@dataclass(frozen=True)
class Switched:
    """An appliance's request: its power and run time, its window, and whether it may pause."""

    device: int
    opens: int
    closes: int
    cycle_kw: Floats
    pauses: bool


@dataclass(frozen=True)
class Flexible:
    device: int
    opens: float
    closes: float
    max_kw: float
    energy_kwh: float


@dataclass(frozen=True)
class Requests:
    feeder: int
    own: list[Switched | Flexible]


@dataclass(frozen=True)
class SendRequests(Question[Requests]):
    pass


@dataclass(frozen=True)
class FixedLoad:
    fixed_kw: Floats  # the net load of all that the controller does not plan


@dataclass(frozen=True)
class AskFixedLoad(Question[FixedLoad]):
    slots: int  # from the present one on

    def series_length(self, slots: int) -> int:
        return self.slots


@dataclass(frozen=True)
class Run:
    """For the request of a device that opens in a slot: its power in its window, or just now."""

    device: int
    opens: int
    power_kw: Floats


@dataclass(frozen=True)
class Dispatch(Question[None]):
    runs: list[Run]


def requests_by_home(tables: dict[str, Rows], profiles: Floats, feeder: int) -> dict[int, Requests]:
    """Of the homes that ask for any energy."""
    found: dict[int, list[Switched | Flexible]] = defaultdict(list)
    appliances = tables["appliances"]
    rows = appliances[["home", "device", "opens", "closes", "mode"]].tolist()
    cycles_kw = served_kw(appliances, profiles) if rows else ()
    for (home, device, opens, closes, mode), kw in zip(rows, cycles_kw, strict=True):
        if kw.any():
            pauses = mode == INTERRUPTIBLE
            found[home].append(Switched(device, int(opens), int(closes), kw[kw > 0], pauses))
    columns = ["home", "device", "opens", "closes", "max_kw", "energy_kwh"]
    for home, *job in tables["jobs"][columns].tolist():
        if (request := Flexible(*job)).closes > request.opens and min(job[-2:]) > 0:
            found[home].append(request)
    return {home: Requests(feeder, found[home]) for home in sorted(found)}


def match(orders: Orders[Dispatch], tables: Sequence[Rows]) -> list[tuple[int, int, Run]]:
    """Each run, after the places of its table and its row."""
    places = {
        (home, device, int(opens)): (table, row)
        for table, rows in enumerate(tables)
        for row, (home, device, opens, closes) in enumerate(
            rows[["home", "device", "opens", "closes"]].tolist()
        )
        if closes > opens
    }
    runs = [((home, r.device, r.opens), r) for home, order in orders.items() for r in order.runs]
    if not all(key in places and np.isfinite(run.power_kw).all() for key, run in runs):
        raise FlexhiveError("a home was sent an order that fits none of its requests")
    return [(*places[key], run) for key, run in runs]
