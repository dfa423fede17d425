"""Running one case, and what is kept of it."""

import json
import os
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import tomli_w

from flexhive.errors import FlexhiveError
from flexhive.runtime.backends.processes import dismiss, last_words, private_folder, spawn
from flexhive.studies.scale.plan import Case, Plan

_TIDYING_S = 10.0


@dataclass(frozen=True)
class Costs:
    """What a run takes up to its last round, whether measured or predicted."""

    rounds: int
    startup_s: float
    solving_s: float
    encoding_s: float
    waiting_s: float
    memory_bytes: int  # the sum of the peaks of the caller, the coordinator and the hosts
    host_memory_bytes: int  # of the largest host
    bytes: int  # as if each home had its own link
    transport_bytes: int  # that crossed between processes

    @property
    def coordinate_s(self) -> float:
        return self.solving_s + self.encoding_s + self.waiting_s

    def record(self) -> dict[str, float]:
        return vars(self) | {"coordinate_s": self.coordinate_s}


@dataclass(frozen=True)
class Measurement:
    case: Case
    status: str
    costs: Costs
    finishing_s: float  # auditing, writing and ending the hosts, after the last round


def measure(plan: Plan, case: Case) -> Measurement:
    own = {"homes": case.homes - plan.listed_homes, "hosts": case.hosts, "backend": case.backend}
    summary = _run_afresh(plan.options | own)
    seconds, memory = summary["seconds"], summary["peak_memory_bytes"]
    costs = Costs(
        rounds=summary["rounds"],
        startup_s=seconds["startup"],
        solving_s=seconds["solving"],
        encoding_s=seconds["encoding"],
        waiting_s=seconds["waiting"],
        memory_bytes=memory["total"],
        host_memory_bytes=memory["largest_host"],
        bytes=summary["bytes"],
        transport_bytes=summary["transport"]["bytes"],
    )
    finishing_s = seconds["total"] - seconds["startup"] - seconds["coordinate"]
    return Measurement(case, summary["status"], costs, finishing_s)


def _run_afresh(options: Mapping[str, Any]) -> dict[str, Any]:
    with private_folder() as folder:
        log = folder / "case.log"
        process, line = spawn(f"{__package__}.worker", [str(folder)], os.environ, log)
        try:
            line.send_bytes(tomli_w.dumps(options).encode())  # settings can hold TOML's dates
            reply = json.loads(line.recv_bytes())
        except (EOFError, ConnectionError):
            reply = {"error": f"its process stopped: {last_words(log)}"}
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_TIDYING_S)
            dismiss([(process, line)])
    if "error" in reply:
        raise FlexhiveError(reply["error"])
    return reply
