"""What passes between the caller and the gateway."""

from dataclasses import dataclass

from flexhive.runtime.machines import Machine
from flexhive.runtime.wire.link import NodeSpec


@dataclass(frozen=True)
class Survey:
    """The reply is a `Delivery` that holds a list of `ClusterNode`."""


@dataclass(frozen=True)
class ClusterNode:
    address: str
    machine: Machine
    found: str  # its flexhive's build, or why it has none


@dataclass(frozen=True)
class Launch:
    """These nodes take the place of any earlier ones."""

    specs: list[NodeSpec]


@dataclass(frozen=True)
class Call:
    """A function to call in any worker. The reply is a `Delivery` with its number for a node."""

    number: int
    function: str  # MODULE:NAME, from bytes to bytes
    data: bytes
    memory_bytes: int


@dataclass(frozen=True)
class Delivery:
    """A request for a node, or its reply."""

    node: int
    data: bytes
    lost: bool = False  # the node is gone, and `data` says why
