"""A module for each mechanism. Adding a module with a `Protocol` in it adds the protocol."""

import importlib
import pkgutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from flexhive.errors import InputError, suggest
from flexhive.kit.outside import Source, checked
from flexhive.kit.protocol import OnOffOptions, Options, Protocol
from flexhive.scenario.document import validate

__all__ = ["OnOffOptions", "Options"]

Kind = type[Protocol[Any]]
ENTRY_POINTS = "flexhive.protocols"

# By name: those that the caller has given as a file or a class. No scenario can add to them.
_adopted: dict[str, tuple[Kind, Source | None]] = {}


@dataclass(frozen=True)
class Recipe:
    """All that another process needs to make a protocol."""

    table: dict[str, Any]
    source: Source | None

    @classmethod
    def of(cls, protocol: Protocol[Options]) -> "Recipe":
        _, source = _adopted.get(protocol.name, (None, None))
        return cls(protocol.options.model_dump(exclude_none=True), source)

    @property
    def choice(self) -> str:
        """What `--protocol` takes for it."""
        return f"{self.source.path}:{self.source.class_name}" if self.source else self.table["name"]

    @property
    def code_digest(self) -> str:
        return self.source.digest() if self.source else ""

    @property
    def travels(self) -> bool:
        return self.source is not None or self.table["name"] not in _adopted

    def make(self) -> Protocol[Options]:
        if self.source:
            _adopt_source(self.source)
        return configure(self.table, self.choice)


@cache
def bundled() -> dict[str, Kind]:
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    return _imported()


@cache
def _bundled_as(name: str) -> Kind | None:
    """Every process of a run asks, so spare it the other modules where the name gives a hint."""
    if name.replace("-", "_") in (module.name for module in pkgutil.iter_modules(__path__)):
        importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    return _imported().get(name) or bundled().get(name)


def _imported() -> dict[str, Kind]:
    kinds = Protocol.__subclasses__()
    for kind in kinds:  # the list grows as it goes
        kinds += kind.__subclasses__()
    own = (kind for kind in kinds if kind.__module__.startswith(f"{__name__}."))
    return dict(sorted({kind.name: kind for kind in own if "name" in vars(kind)}.items()))


@cache
def available() -> dict[str, Kind]:
    """The bundled protocols, and those of other installed packages."""
    kinds = dict(bundled())
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            kind = checked(entry.load(), entry.value)
            if kinds.setdefault(kind.name, kind) is not kind:
                raise InputError(f"the name {kind.name!r} is taken")
        except Exception as error:  # one broken package must not stop the others
            print(f"note: left out the protocol {entry.value}: {error}", file=sys.stderr)
    return kinds


def find(name: str) -> Kind | None:
    if name in _adopted:
        return _adopted[name][0]
    return _bundled_as(name) or available().get(name)


def kind_of(name: str) -> Kind:
    """For a name that is known to be one."""
    return _adopted[name][0] if name in _adopted else available()[name]


def adopt(given: str | Kind) -> str:
    """The name of a protocol that is given by its name, as `FILE.py:Class`, or as its class."""
    if not isinstance(given, str):
        kind = checked(given, "protocol")
        known = available().get(kind.name)
        return kind.name if known is kind else _register(kind, Source.of(kind), "protocol")
    file, colon, class_name = given.rpartition(":")
    if colon:
        return _adopt_source(Source.read(Path(file).expanduser(), class_name))
    if given.endswith(".py"):
        raise InputError(f"--protocol {given}: name the class too, as in {given}:MyProtocol")
    return given


def choose(given: str | Kind) -> str:
    """As `adopt`, for `--protocol`: a name that is no protocol's is refused."""
    if not find(name := adopt(given)):
        raise InputError(f"--protocol: unknown protocol {name!r}; {suggest(name, available())}")
    return name


def configure(table: Mapping[str, Any], source: str) -> Protocol[Options]:
    """The protocol that a scenario's `[protocol]` table describes."""
    name = table.get("name", "admm")
    if not isinstance(name, str) or (kind := find(name)) is None:
        hint = suggest(str(name), available())
        if not hint.startswith("did you mean"):
            hint += ". A protocol in a file is loaded only by --protocol FILE.py:Class"
        raise InputError(f"{source}: protocol.name: unknown protocol {name!r}; {hint}")
    options = validate(kind.options_type, {**table, "name": name}, source, under="protocol")
    return kind.variant(options)(options)


def _adopt_source(source: Source) -> str:
    for name, (_, known) in _adopted.items():
        if known == source:
            return name
    return _register(checked(source.load(), source.path), source, source.path)


def _register(kind: Kind, source: Source | None, where: str) -> str:
    if kind.name in bundled():
        raise InputError(f"{where}: {kind.__name__} has the name {kind.name!r}, which is taken")
    _adopted[kind.name] = kind, source
    return kind.name
