"""A distributed simulator of homes, EVs and their aggregator that counts every message."""

import importlib
from typing import TYPE_CHECKING, Any

from flexhive.errors import FlexhiveError, InputError
from flexhive.version import __version__

if TYPE_CHECKING:
    from flexhive.results.result import Result
    from flexhive.simulation.run import run

__all__ = ["FlexhiveError", "InputError", "Result", "__version__", "run"]

# Imported on first use, so that `--help` is quick and hosts load only what they need.
_LAZY = {"Result": "flexhive.results.result", "run": "flexhive.simulation.run"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'flexhive' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
