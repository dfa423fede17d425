"""Nodes as plain processes on this machine, joined by ZeroMQ over Unix sockets."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import zmq

from flexhive.runtime.backends.processes import Child, dismiss, last_words, private_folder, spawn
from flexhive.runtime.backends.zmq.sockets import DEAD, SocketLink, tell_fate
from flexhive.runtime.codec import encode
from flexhive.runtime.host import load_kernels
from flexhive.runtime.link import MOST_RESTARTS, Link, NodeSpec
from flexhive.runtime.placement import Placement

_WATCH_EVERY_S = 0.1


class _Supervisor:
    """Starts the nodes' processes, and starts again those that die."""

    def __init__(self, specs: list[NodeSpec], folder: Path) -> None:
        self._specs, self._folder = specs, folder
        self._children: dict[int, Child] = {}
        self._ending = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def start(self) -> None:
        for place in range(len(self._specs)):
            self._spawn(place)
        for place in range(len(self._specs)):
            self._brief(place)
        self._watcher.start()

    def end(self) -> None:
        self._ending.set()
        if self._watcher.is_alive():
            self._watcher.join()
        dismiss(list(self._children.values()))

    def _spawn(self, place: int) -> None:
        arguments = [str(self._folder), str(place), self._specs[place].name]
        self._children[place] = spawn(f"{__name__}.worker", arguments, os.environ, self._log(place))

    def _brief(self, place: int) -> None:
        with suppress(OSError):  # the watcher will find it dead
            self._children[place][1].send_bytes(encode(self._specs[place]))

    def _watch(self) -> None:
        deaths = [0] * len(self._specs)
        while not self._ending.wait(_WATCH_EVERY_S):
            for place, (process, line) in list(self._children.items()):
                if process.poll() is None:
                    continue
                line.close()
                del self._children[place]
                deaths[place] += 1
                if self._specs[place].replaceable and deaths[place] <= MOST_RESTARTS:
                    tell_fate(self._folder, place, f"restart {deaths[place]}")
                    self._spawn(place)
                    self._brief(place)
                else:
                    tell_fate(self._folder, place, DEAD + last_words(self._log(place)))

    def _log(self, place: int) -> Path:
        return self._folder / f"{place}.log"


@contextmanager
def launch(specs: list[NodeSpec], placement: Placement) -> Iterator[list[Link]]:
    load_kernels()  # on a first run this spares each host the compiling
    with private_folder() as folder:
        supervisor, context = _Supervisor(specs, folder), zmq.Context()
        try:
            supervisor.start()
            yield [SocketLink(context, folder, place) for place in range(len(specs))]
        finally:
            context.destroy(linger=0)
            supervisor.end()
