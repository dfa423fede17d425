"""The gateway's process: Ray's driver, which starts the actors and relays the caller's requests."""

import sys
import threading
from concurrent.futures import Future
from functools import partial
from typing import Any

import ray

from flexhive.runtime.backends.processes import follow_parent
from flexhive.runtime.backends.ray.actors import Coordinator, Host, cause_of
from flexhive.runtime.backends.ray.frames import Delivery, Launch
from flexhive.runtime.codec import decode, encode
from flexhive.runtime.link import NodeSpec

_MOST_RESTARTS = 3
_OBJECT_STORE_BYTES = 1 << 30  # touched only as it is used


def main(folder: str, cores: str) -> None:
    line, inbox = follow_parent(folder)
    ray.init(
        address="local",
        num_cpus=int(cores),
        num_gpus=0,
        object_store_memory=_OBJECT_STORE_BYTES,
        include_dashboard=False,
        log_to_driver=False,
        _temp_dir=folder,
    )
    actors = _start(decode(inbox.get(), Launch).specs)
    sending = threading.Lock()

    def relay(node: int, reply: Future[bytes]) -> None:
        error = reply.exception()
        data = cause_of(error).encode() if error else reply.result()
        with sending:
            line.send_bytes(encode(Delivery(node, data, lost=error is not None)))

    while True:
        request = decode(inbox.get(), Delivery)
        reply = actors[request.node].handle.remote(request.data)
        reply.future().add_done_callback(partial(relay, request.node))


def _start(specs: list[NodeSpec]) -> dict[int, Any]:
    actors: dict[int, Any] = {}
    for place, spec in reversed(list(enumerate(specs))):
        restarts = _MOST_RESTARTS if spec.replaceable else 0
        kind: Any = _HOST if spec.replaceable else _COORDINATOR
        options = kind.options(num_cpus=0, max_restarts=restarts, max_task_retries=-bool(restarts))
        actors[place] = options.remote(spec.setup, [actors[child] for child in spec.children])
    return actors


_HOST, _COORDINATOR = ray.remote(Host), ray.remote(Coordinator)

if __name__ == "__main__":
    main(*sys.argv[1:])
