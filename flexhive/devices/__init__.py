"""A package for each kind of device, all with the same modules.

`__init__` has its `Kind`: the table's columns, and its description. `keys` has what a scenario may
say of it, listed or drawn for a population. `solver` has its `Devices`, with the statements for
cvxpy and HiGHS. `audit` has its `Audit`. The modules beside the packages hold what kinds share.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from flexhive.arrays import Flags, Floats, Keys, Rows


@dataclass(frozen=True)
class Kind:
    table: str  # its name in `Homes.tables`, on the wire and in digests
    label: str  # under which `flexhive check` counts it, if it does
    columns: str = ""  # their names, after the four that every table has
    integers: str = ""  # those that are not floats
    profiles: str = ""  # those that hold the place of a series in `Homes.profiles`
    uncertain: str = ""  # of those, the ones that homes can only forecast, as they do their load
    timetables: str = ""  # those that are known beyond any look-ahead
    weather: str = ""  # the one that is the outside temperature
    series_held: int = 1  # by a host for each row, for the estimate of memory
    has_utility: bool = False
    utility_feature: str = ""  # if it has a utility only with one of its `features`
    figures: Mapping[str, str] = field(default_factory=dict)  # of `Audit.figures`, with labels
    states: str = ""  # the file in the run folder for `Audit.states`
    discharges: bool = False
    is_foreseen: bool = True  # an online home that does not control it expects its baseline
    at_most_one: bool = False  # in a home
    cannot_roll: str = ""  # if it needs one horizon: what the refusal of `[rolling]` calls it
    fill_in: Callable[[Rows, Collection[str]], None] | None = None  # new rows, given some columns
    draw_requests: Callable[[Rows, Floats, Keys], Rows] | None = None  # given profiles, homes' keys
    # If requests come unannounced, given a slot: the habits of the rows that may still wake, and
    # which rows their homes know of.
    sleepers: Callable[[Rows, int], tuple[Rows, Flags]] | None = None
    # What protocols can rule out or need, with its wording. Each `kind` key is one, by default
    # worded as `label`. `more_features` finds the rest, given an entry of `devices` and whether
    # any home has limits.
    features: Mapping[str, str] = field(default_factory=dict)
    more_features: Callable[[Any, bool], Collection[str]] = lambda entry, is_limited: ()

    @cached_property
    def dtype(self) -> np.dtype[np.void]:
        """`home` is a row of `Homes`, and `device` the place in that home's list. `opens` and
        `closes` are positions on the time grid, inside the horizon."""
        whole = f"home device {self.integers} {self.profiles}".split()
        names = f"home device opens closes {self.columns}".split()
        return np.dtype([(name, "<i8" if name in whole else "<f8") for name in names])


# A new kind goes last, since the codec numbers the tables.
_PACKAGES = (
    "flexible_load",
    "storage",
    "elastic",
    "saturating",
    "curtailment",
    "appliance",
    "thermal",
    "restricted_storage",
)
_KINDS: list[Kind] = [import_module(f"{__name__}.{name}").KIND for name in _PACKAGES]
KINDS = {kind.table: kind for kind in _KINDS}
FIGURES = {name: label for kind in _KINDS for name, label in kind.figures.items()}
if len({kind.dtype for kind in _KINDS}) < len(_KINDS):  # rows find their table by their columns
    raise TypeError("two kinds of device have the same columns; rename one of the new kind's")


def classes_in(module: str, base: type) -> list[tuple[Kind, Any]]:
    """The subclasses of `base` that each kind defines in a module, which is imported only now."""
    modules = [import_module(f"{__name__}.{name}.{module}") for name in _PACKAGES]
    return [
        (kind, each)
        for kind, own in zip(_KINDS, modules, strict=True)
        for each in vars(own).values()
        if getattr(each, "__module__", "") == own.__name__ and base in getattr(each, "__mro__", ())
    ]
