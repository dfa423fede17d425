"""One node's process."""

import sys
from pathlib import Path

import zmq

from flexhive.runtime.backends.processes import follow_parent, show_as
from flexhive.runtime.backends.zmq.sockets import SocketLink, endpoint
from flexhive.runtime.backends.zmq.template import serve
from flexhive.runtime.node import Node
from flexhive.runtime.wire.codec import decode, encode
from flexhive.runtime.wire.link import NodeSpec
from flexhive.runtime.wire.messages import Envelope


def main(folder: Path, place: int) -> None:
    _line, inbox = follow_parent(str(folder))
    spec, context = decode(inbox.get(), NodeSpec), zmq.Context()
    show_as(f"flexhive: {spec.name}")
    node = Node(spec.setup, [SocketLink(context, folder, child) for child in spec.children])
    socket = context.socket(zmq.ROUTER)
    socket.bind(endpoint(folder, place))
    while True:
        sender, data = socket.recv_multipart()
        request = decode(data, Envelope)
        socket.send_multipart([sender, encode(Envelope(request.number, node.handle(request.data)))])


if __name__ == "__main__":
    serve(Path(sys.argv[1]), main)
