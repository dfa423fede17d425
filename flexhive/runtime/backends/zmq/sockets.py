"""The link to a node's socket. Sockets lie in a private folder, so no other user can reach them."""

import time
from pathlib import Path
from typing import Any

import zmq

from flexhive.runtime.wire.codec import decode, encode
from flexhive.runtime.wire.link import Link
from flexhive.runtime.wire.messages import FIRST_NUMBER, Envelope

DEAD = "dead: "
_LOOK_EVERY_MS = 100


def endpoint(folder: Path, place: int) -> str:
    return f"ipc://{folder}/{place}.socket"


def tell_fate(folder: Path, place: int, fate: str) -> None:
    """ZeroMQ reconnects in silence, so a node's restart or death is posted beside its socket."""
    partial = folder / f"{place}.partial"
    partial.write_text(fate)
    partial.replace(folder / f"{place}.fate")


class SocketLink(Link):
    def __init__(self, context: zmq.Context[Any], folder: Path, place: int) -> None:
        self._socket = context.socket(zmq.DEALER)
        self._socket.connect(endpoint(folder, place))
        self._fate_path = folder / f"{place}.fate"
        self._fate = ""
        self._due = Envelope(FIRST_NUMBER, b"")

    def send(self, request: bytes) -> None:
        self._due = Envelope(self._due.number + 1, request)
        self._socket.send(encode(self._due))

    def receive(self, timeout_s: float) -> bytes:
        deadline_s = time.monotonic() + timeout_s
        while time.monotonic() < deadline_s:
            if self._socket.poll(_LOOK_EVERY_MS):
                reply = decode(self._socket.recv(), Envelope)
                if reply.number == self._due.number:  # else it answers one that was sent twice
                    return reply.data
            elif self._fate_path.exists():
                fate = self._fate_path.read_text()
                if fate.startswith(DEAD):
                    raise ConnectionError(fate.removeprefix(DEAD))
                if fate != self._fate:
                    self._fate = fate
                    self._socket.send(encode(self._due))
        raise TimeoutError
