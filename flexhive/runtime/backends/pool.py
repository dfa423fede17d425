"""Independent calls of one function from bytes to bytes: side by side on Ray, or here in turn."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

from flexhive.errors import InputError
from flexhive.runtime.backends.ray import open_gateway
from flexhive.runtime.backends.ray.frames import Call
from flexhive.runtime.host import load_kernels
from flexhive.runtime.placement import check_backend, runs_at_once


@dataclass(frozen=True)
class Pool:
    backend: str
    address: str | None
    workers: int
    each_bytes: int  # the memory that a call may need

    @classmethod
    def of(cls, backend: str, address: str | None, each_bytes: int) -> "Pool":
        check_backend(backend, address)
        if backend == "zmq":
            raise InputError("--backend: whole runs are shared out by ray or local, not by zmq")
        workers = runs_at_once(each_bytes, address)
        return cls(backend, address, 1 if backend == "local" else workers, each_bytes)

    def work(
        self,
        function: Callable[[bytes], bytes],
        orders: Iterable[bytes],
        done: Callable[[int, bytes], None],
        lost: Callable[[int, str], None],
    ) -> None:
        """Tell `done` each order's place and reply as it comes, or `lost` why its worker died.

        Workers import `function` by its name. An order is drawn only when a worker is free.
        """
        if self.backend == "local":
            for place, order in enumerate(orders):
                done(place, function(order))
            return
        name = f"{function.__module__}:{function.__name__}"
        calls = (Call(place, name, order, self.each_bytes) for place, order in enumerate(orders))
        with open_gateway(self.address) as gateway:
            load_kernels()  # while Ray starts; on a first run this spares each worker the compiling
            busy = 0
            while True:
                for call in islice(calls, self.workers - busy):
                    gateway.send(call)
                    busy += 1
                if not busy:
                    return
                reply, busy = gateway.next(), busy - 1
                if reply.lost:
                    lost(reply.node, reply.data.decode())
                else:
                    done(reply.node, reply.data)
