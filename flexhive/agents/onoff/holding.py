"""The on/off plans that homes hold within their own limits, while they try others on the side."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from flexhive.agents.aside import plans_set_aside, set_aside, take
from flexhive.agents.devices.appliances import Appliances
from flexhive.agents.devices.base import Tariff
from flexhive.agents.households import Households
from flexhive.agents.onoff.switching import repair
from flexhive.arrays import Flags, Floats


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
