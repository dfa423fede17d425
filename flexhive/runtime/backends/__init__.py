"""A module for each backend. Each starts nodes, links them, and ends them all on the way out."""

import importlib
from contextlib import AbstractContextManager

from flexhive.runtime.wire.link import Link, NodeSpec


def launch(
    specs: list[NodeSpec], backend: str, address: str | None
) -> AbstractContextManager[list[Link]]:
    """The caller's link to each node."""
    return importlib.import_module(f"{__name__}.{backend}").launch(specs, address)
