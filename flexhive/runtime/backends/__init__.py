"""A module for each backend. Each starts nodes, links them, and ends them all on the way out."""

import importlib
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from flexhive.runtime.wire.link import Link, NodeSpec

if TYPE_CHECKING:  # it would bring the solvers into Ray's gateway
    from flexhive.runtime.placement import Placement


def launch(specs: list[NodeSpec], placement: "Placement") -> AbstractContextManager[list[Link]]:
    """The caller's link to each node."""
    return importlib.import_module(f"{__name__}.{placement.backend}").launch(specs, placement)
