"""What passes between the caller and the gateway."""

from dataclasses import dataclass

from flexhive.runtime.link import NodeSpec


@dataclass(frozen=True)
class Launch:
    specs: list[NodeSpec]


@dataclass(frozen=True)
class Delivery:
    """A request for a node, or its reply."""

    node: int
    data: bytes
    lost: bool = False  # the node is gone, and `data` says why
