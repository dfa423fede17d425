"""Hashes of a run's input, the contents of its files included.

Users' folders hold them for `--resume`, so the same input must give the same hash in every release.
"""

import hashlib
from dataclasses import replace

import tomli_w

from flexhive.runtime.wire.codec import encode
from flexhive.scenario.homes import Homes
from flexhive.scenario.shares import Generated, Share
from flexhive.simulation.prepare import Prepared

_FIRST_RELEASE = "0.1.0"
_FIRST_TABLES = 5
_FIRST_FEATURES = (  # later ones follow from the scenario's text, which is hashed too
    *("grid limits", "home terms", "fluctuation", "depreciation", "rolling", "flexible"),
    *("battery", "ev", "curtailment", "elastic", "saturating"),
)


def input_digest(prepared: Prepared) -> str:
    """For a run folder, which keeps the scenario's text beside it."""
    return _hash(encode([prepared.scenario.public, _homes(prepared)]), prepared)


def sweep_digest(prepared: Prepared, varied: list[str]) -> str:
    """For a run in a sweep's journal. The layout is that of format 1, empty places and all."""
    scenario = prepared.scenario
    features = [name for name in _FIRST_FEATURES if name in scenario.features]
    built = [scenario.name, scenario.public, _homes(prepared), {}, features, [], []]
    order = encode(["Order", ["Scenario", *built], tomli_w.dumps(scenario.document)])
    return _hash(repr((_FIRST_RELEASE, sorted(varied))).encode() + order, prepared)[:24]


def _hash(data: bytes, prepared: Prepared) -> str:
    return hashlib.sha256(data + prepared.recipe.code_digest.encode()).hexdigest()


def _homes(prepared: Prepared) -> Share:
    homes = prepared.scenario.homes
    return replace(homes, groups=list(map(_without_unused_tables, homes.groups)))


def _without_unused_tables(group: Homes | Generated) -> Homes | Generated:
    """So that a new kind of device changes no hash."""
    if isinstance(group, Generated):
        return group
    tables = enumerate(group.tables.items())
    return replace(
        group, tables={t: rows for n, (t, rows) in tables if n < _FIRST_TABLES or len(rows)}
    )
