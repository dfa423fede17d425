"""The link to a node's socket. Sockets lie in a private folder, so no other user can reach them."""

import time
from pathlib import Path
from typing import Any

import zmq

from flexhive.runtime.link import Link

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
        self._count = 0
        self._frames: list[bytes] = []

    def send(self, request: bytes) -> None:
        self._count += 1
        self._frames = [self._count.to_bytes(4), request]
        self._socket.send_multipart(self._frames)

    def receive(self, timeout_s: float) -> bytes:
        deadline_s = time.monotonic() + timeout_s
        while time.monotonic() < deadline_s:
            if self._socket.poll(_LOOK_EVERY_MS):
                number, reply = self._socket.recv_multipart()
                if number == self._frames[0]:  # else it answers a request that was sent twice
                    return reply
            elif self._fate_path.exists():
                fate = self._fate_path.read_text()
                if fate.startswith(DEAD):
                    raise ConnectionError(fate.removeprefix(DEAD))
                if fate != self._fate:
                    self._fate = fate
                    self._socket.send_multipart(self._frames)
        raise TimeoutError
