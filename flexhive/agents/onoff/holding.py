"""The on/off plans that homes hold within their own limits, while they try others on the side."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from flexhive.agents.devices.appliances import Appliances
from flexhive.agents.devices.base import Tariff
from flexhive.agents.households import Households
from flexhive.agents.onoff.switching import repair
from flexhive.arrays import Flags, Floats, Ints


def set_aside(homes: Households) -> None:
    """Copy all plans to the homes' memory: mixtures to go on from, or plans to fall back on."""
    places, width = _places(homes)
    aside_kw = np.zeros((len(homes), width, homes.homes.load_kw.shape[1]))
    for family, own in zip(homes.families, places, strict=True):
        aside_kw[family.owners, own] = family.plan_kw
    homes.memory = aside_kw.reshape(len(homes), -1)


def plans_set_aside(homes: Households) -> list[Floats]:
    places, width = _places(homes)
    aside_kw = homes.memory.reshape(len(homes), width, homes.homes.load_kw.shape[1])
    return [aside_kw[f.owners, own] for f, own in zip(homes.families, places, strict=True)]


def take(homes: Households, plans_kw: list[Floats], chosen: Flags) -> None:
    for family, plan_kw in zip(homes.families, plans_kw, strict=True):
        np.copyto(family.plan_kw, plan_kw, where=chosen[family.owners, None])


@contextmanager
def mixing(homes: Households, free: Flags, price: Floats) -> Iterator[None]:
    """Inside, homes have the mixtures of their free appliances, and the plans that go with those.

    Afterwards they hold runs that were drawn from the mixtures, and made to fit.
    """
    family = homes.family(Appliances)
    with _within_limits(homes, free, price), family.relaxed(free):
        committed_kw = family.plan_kw[~free]
        take(homes, plans_set_aside(homes), homes.by_home(family, free.astype(float)) > 0)
        family.plan_kw[~free] = committed_kw
        yield
        set_aside(homes)


def take_cheapest(homes: Households, price: Floats) -> Floats:
    """As in `Households`, but with no search for a home whose cheapest runs fit as they are."""
    family = homes.family(Appliances)
    if homes.connections and len(family.rows):
        with _within_limits(homes, family.range_kw() > 0, price):
            family.take_cheapest(
                Tariff(homes.checked(price)[None], np.zeros(len(family.rows), np.int64))
            )
    return homes.take_cheapest(price)


@contextmanager
def _within_limits(homes: Households, movable: Flags, price: Floats) -> Iterator[None]:
    """Where runs taken inside break a limit, other devices give way, or else appliances do.

    If that fails too, the home goes back to the plans that it had.
    """
    tied = homes.connections
    before_kw = homes.plans_kw() if tied else []
    yield
    if tied and tied.overloaded().any():
        tied.return_within_limits()
        repair(homes.family(Appliances), tied, homes.checked(price), movable)
        tied.return_within_limits()
        take(homes, before_kw, tied.overloaded())


def _places(homes: Households) -> tuple[list[Ints], int]:
    """Each device's place among those of its home, by family, and the most that a home has."""
    places, counts = [], np.zeros(len(homes), np.int64)
    for family in homes.families:
        places.append(np.arange(len(family.rows)) + (counts - family.firsts[:-1])[family.owners])
        counts += np.diff(family.firsts)
    return places, int(counts.max(initial=0))
