"""Where a run's homes go: which backend, and how many hosts."""

import math
import os
from dataclasses import dataclass

from flexhive.errors import InputError, suggest
from flexhive.scenario.shares import Share

BACKENDS = ("ray", "local")
_MOST_HOMES_WITH_OWN_HOST = 16


@dataclass(frozen=True)
class Placement:
    backend: str
    hosts: int
    timeout_s: float


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def place(
    homes: Share, backend: str, hosts: int | None, homes_per_host: int | None, timeout_s: float
) -> Placement:
    if backend not in BACKENDS:
        raise InputError(f"--backend: unknown backend {backend!r}; {suggest(backend, BACKENDS)}")
    if hosts is not None and homes_per_host is not None:
        raise InputError("--hosts and --homes-per-host say the same thing; give one of them")
    given = {"--hosts": hosts, "--homes-per-host": homes_per_host, "--timeout": timeout_s}
    for flag, value in given.items():
        if value is not None and not 0 < value < 1e9:
            raise InputError(f"{flag}: must be above 0 and below a billion, not {value}")
    if homes_per_host is not None:
        hosts = math.ceil(len(homes) / homes_per_host)
    elif hosts is None and backend == "local":
        hosts = 1
    elif hosts is None:
        hosts = len(homes) if len(homes) <= _MOST_HOMES_WITH_OWN_HOST else cores()
    return Placement(backend, min(hosts, len(homes)), timeout_s)
