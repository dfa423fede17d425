"""All nodes in the calling process. Messages are still encoded, so the counts are the same."""

from collections.abc import Iterator
from contextlib import contextmanager

from flexhive.runtime.node import Node
from flexhive.runtime.wire.link import Link, NodeSpec


class LocalLink(Link):
    def __init__(self, node: Node) -> None:
        self._node = node
        self._request = b""

    def send(self, request: bytes) -> None:
        self._request = request

    def receive(self, timeout_s: float) -> bytes:
        return self._node.handle(self._request)


@contextmanager
def launch(specs: list[NodeSpec], address: str | None) -> Iterator[list[Link]]:
    nodes: dict[int, Node] = {}
    for place, spec in reversed(list(enumerate(specs))):
        nodes[place] = Node(spec.setup, [LocalLink(nodes[child]) for child in spec.children])
    yield [LocalLink(nodes[place]) for place in range(len(specs))]
