"""The gateway's process: Ray's driver, which starts the actors and relays the caller's requests."""

import sys
import threading
from concurrent.futures import Future
from functools import partial
from itertools import cycle
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from flexhive.runtime.backends.processes import follow_parent
from flexhive.runtime.backends.ray.actors import Coordinator, Host, call, cause_of
from flexhive.runtime.backends.ray.frames import Call, ClusterNode, Delivery, Launch, Survey
from flexhive.runtime.machines import Machine
from flexhive.runtime.wire.codec import decode, encode
from flexhive.runtime.wire.link import MOST_RESTARTS, NodeSpec
from flexhive.version import build_id as own_build

_SLIVER_OF_CPU = 0.001  # Ray puts an actor that asks for nothing on a random node
_OBJECT_STORE_BYTES = 1 << 30  # touched only as it is used


def main(folder: str, address: str, cores: str) -> None:
    line, inbox = follow_parent(folder)
    embedded = {
        "num_cpus": int(cores),
        "num_gpus": 0,
        "object_store_memory": _OBJECT_STORE_BYTES,
        "include_dashboard": False,
        "_temp_dir": folder,
    }
    options: dict[str, Any] = embedded if address == "local" else {}
    ray.init(address=address, log_to_driver=False, **options)
    actors: dict[int, Any] = {}
    task, sending = ray.remote(call), threading.Lock()

    def relay(node: int, reply: Future[bytes]) -> None:
        error = reply.exception()
        data = cause_of(error).encode() if error else reply.result()
        with sending:
            line.send_bytes(encode(Delivery(node, data, lost=error is not None)))

    while True:
        match decode(inbox.get(), Survey | Launch | Call | Delivery):
            case Delivery(node, data):
                reply = actors[node].handle.remote(data)
                reply.future().add_done_callback(partial(relay, node))
            case Call(number, function, data, memory_bytes):
                # On one machine the caller has counted the memory, and by another measure than Ray.
                scratch, memory = (folder, 0) if address == "local" else (None, memory_bytes)
                reply = task.options(memory=memory, max_retries=1).remote(function, data, scratch)
                reply.future().add_done_callback(partial(relay, number))
            case Launch(specs):
                for actor in actors.values():
                    ray.kill(actor)
                actors = _start(specs)
            case Survey():
                with sending:
                    line.send_bytes(encode(Delivery(0, encode(_survey()))))


def _usable_nodes() -> list[dict[str, Any]]:
    """The driver's own node, which holds the coordinator, and all that offer a CPU."""
    own = ray.get_runtime_context().get_node_id()
    alive = sorted(
        (node for node in ray.nodes() if node["Alive"]), key=lambda n: n["NodeID"] != own
    )
    return alive[:1] + [node for node in alive[1:] if _cores(node)]


def _cores(node: dict[str, Any]) -> int:
    return int(node["Resources"].get("CPU", 0))


def _survey() -> list[ClusterNode]:
    def find_flexhive(wanted: str) -> str:  # nested, so it travels by value and needs no flexhive
        try:
            from flexhive.runtime.host import load_kernels
            from flexhive.version import build_id
        except Exception as error:
            return f"no working flexhive ({error})"
        if build_id() == wanted:
            load_kernels()  # once for the node, and not in each of its actors
        return build_id()

    nodes, probe = _usable_nodes(), ray.remote(find_flexhive)
    asked = [
        probe.options(num_cpus=0, scheduling_strategy=_on(node, soft=False)).remote(own_build())
        for node in nodes
    ]
    return [
        ClusterNode(
            node["NodeManagerAddress"],
            Machine(_cores(node), int(node["Resources"].get("memory", 0))),
            found,
        )
        for node, found in zip(nodes, ray.get(asked), strict=True)
    ]


def _on(node: dict[str, Any], soft: bool) -> NodeAffinitySchedulingStrategy:
    return NodeAffinitySchedulingStrategy(node["NodeID"], soft=soft)


def _start(specs: list[NodeSpec]) -> dict[int, Any]:
    nodes = _usable_nodes()
    # A seat for each core, in an order that keeps every node's share of any first few even.
    seats = [(core / _cores(n), rank) for rank, n in enumerate(nodes) for core in range(_cores(n))]
    seating = cycle(nodes[rank] for _, rank in sorted(seats))
    host, coordinator = ray.remote(Host), ray.remote(Coordinator)
    actors: dict[int, Any] = {}
    kind: Any
    for place, spec in reversed(list(enumerate(specs))):
        if spec.replaceable:  # on another node, if its own is gone
            where = _on(next(seating), soft=True)
            kind = host.options(
                num_cpus=_SLIVER_OF_CPU,
                scheduling_strategy=where,
                max_restarts=MOST_RESTARTS,
                max_task_retries=-1,
            )
        else:
            kind = coordinator.options(num_cpus=0, scheduling_strategy=_on(nodes[0], soft=False))
        actors[place] = kind.remote(spec.setup, [actors[child] for child in spec.children])
    return actors


if __name__ == "__main__":
    main(*sys.argv[1:])
