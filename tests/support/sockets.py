"""The bytes that the kernel counts on a run's sockets, beside the ledger's for the same rounds."""

import re
import subprocess
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass

import polars as pl
from rich.console import Console

from flexhive import Result
from flexhive.simulation import federated
from flexhive.simulation.prepare import prepare
from flexhive.simulation.progress import ProgressLog
from support import processes

# What each end of a ZeroMQ connection sends once: a greeting and a READY command (ZMTP 3.1).
_HANDSHAKE_BYTES = 64 + 43


@dataclass(frozen=True)
class Tally:
    """Bytes by direction, `down` and `up`."""

    kernel: Counter
    ledger: Counter
    result: Result

    def error(self, direction):
        return self.ledger[direction] / self.kernel[direction] - 1


def options(settings):
    """Scenario keys as the command line takes them."""
    text = {key: str(v).lower() if isinstance(v, bool) else v for key, v in settings.items()}
    return [word for key, value in text.items() for word in ("--set", f"{key}={value}")]


def _by_direction(rows):
    sums = rows.group_by("direction").agg((pl.col("payload_bytes") + pl.col("framing_bytes")).sum())
    return Counter(dict(sums.iter_rows()))


def join_each_home(stack, address, scenario, homes, folder, extra=lambda home: ((), ())):
    """A `join` process for each home. `extra` gives its own options, and what runs before it."""
    sites = []
    for home in range(1, homes + 1):
        own, before = extra(home)
        own = [*own, "--part", f"{home}/{homes}", "--backend", "local", "--no-schedules"]
        command = ["join", address, *scenario, *own, "--out", folder / f"home{home}"]
        sites.append(stack.enter_context(processes.running(*command, before=before, report=False)))
    return sites


class _CounterReader(ProgressLog):
    """Reads the kernel's counters between rounds, when no message is on its way."""

    def __init__(self, start_sites):
        super().__init__(Console(quiet=True), None)
        self._start_sites = start_sites
        self.readings = {}  # by the last round that they hold

    def say(self, text):
        if listening := re.match(r"listening on (\S+)", text):
            self._address = listening[1]
            self.sites = self._start_sites(self._address)

    def tick(self, text):
        command = ["ss", "-Htin", "state", "established", "src", self._address]
        listing, counts = subprocess.check_output(command, text=True), Counter()
        for name, count in re.findall(r"bytes_(\w+):(\d+)", listing):
            counts[name] += int(count)
        self.readings[int(re.match(r"round (\d+)", text)[1])] = Counter(
            down=counts["sent"] - counts["retrans"], up=counts["received"]
        )
        if len(self.readings) == 1:
            time.sleep(1.2)  # leaves the sites idle, as a slow link would


def over_tcp(folder, homes, settings):
    """`serve` with a `join` for each home, from the protocol's first report to its last."""
    prepared = prepare("street", homes=homes, settings=settings, side="coordinator")
    setup = federated.hub_setup(prepared, "tcp://127.0.0.1:0", None, {}, homes)
    scenario = ["street", "--homes", homes, *options(settings)]
    with ExitStack() as stack:
        reader = _CounterReader(lambda at: join_each_home(stack, at, scenario, homes, folder))
        result = federated.serve(prepared, setup, 300, 120, folder / "hub", False, False, reader)
        for site in reader.sites:
            assert site.finish() in (0, 3), site.log
    first, last = min(reader.readings), max(reader.readings)
    assert last == result.summary["rounds"]
    kernel = reader.readings[last] - reader.readings[first]
    return Tally(kernel, _by_direction(result.ledger.filter(pl.col("round") > first)), result)


def over_unix_sockets(folder, homes, settings):
    """`run` with a host for each home. Unix sockets keep no counters, so add up the system calls.

    Returns a tally for each home: that of its host's link to its parent. The first host's carries
    the sum of all replies. The caller has links of its own, for the audit and the bills.
    """
    strace = ["strace", "-ff", "--seccomp-bpf", "-qq", "-s0", "-o", folder / "calls"]
    strace += ["-e", "trace=connect,sendto,recvfrom,close", "-e", "status=successful"]
    command = ["run", "street", "--homes", homes, *options(settings), "--no-schedules"]
    command += ["--backend", "zmq", "--homes-per-host", 1, "--out", folder / "run"]
    done = processes.flexhive(*command, before=strace, report=False)
    assert done.returncode in (0, 3), done.stderr
    threads = [path.read_text(errors="replace") for path in folder.glob("calls.*")]
    # Only the caller connects to node 0, the coordinator.
    links = dict(link for calls in threads if "/0.socket" not in calls for link in _links(calls))
    result, handshake = Result(folder / "run"), Counter(down=_HANDSHAKE_BYTES, up=_HANDSHAKE_BYTES)
    return [
        Tally(links[node] - handshake, _by_direction(result.ledger_homes.filter(home=name)), result)
        for node, name in enumerate(result.homes["home"], start=1)
    ]


def _links(calls):
    """The node and the bytes of each connection that one thread made."""
    links, still_open = [], {}
    for call, socket, rest, count in re.findall(r"^(\w+)\((\d+)(.*)\) += (\d+)$", calls, re.M):
        if node := re.search(r"/(\d+)\.socket", rest):
            links.append((int(node[1]), still_open.setdefault(socket, Counter())))
        elif call == "close":
            still_open.pop(socket, None)
        elif socket in still_open:
            still_open[socket]["down" if call == "sendto" else "up"] += int(count)
    return links
