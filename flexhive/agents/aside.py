"""Plans that homes set aside in their memory, to come back to."""

import numpy as np

from flexhive.agents.households import Households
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


def _places(homes: Households) -> tuple[list[Ints], int]:
    """Each device's place among those of its home, by family, and the most that a home has."""
    places, counts = [], np.zeros(len(homes), np.int64)
    for family in homes.families:
        places.append(np.arange(len(family.rows)) + (counts - family.firsts[:-1])[family.owners])
        counts += np.diff(family.firsts)
    return places, int(counts.max(initial=0))
