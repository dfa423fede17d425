"""What every backend runs: a host or the coordinator, behind bytes in and bytes out."""

import traceback
from collections.abc import Sequence
from typing import Any

from flexhive.compiled import Kernel
from flexhive.errors import FlexhiveError
from flexhive.runtime.host import Host, HostSetup
from flexhive.runtime.wire.codec import decode, encode, is_a
from flexhive.runtime.wire.link import Link
from flexhive.runtime.wire.messages import Failure


class Node:
    def __init__(self, setup: bytes, links: Sequence[Link], is_alone: bool = False) -> None:
        """`is_alone` says that it has a new process to itself, with no compiled code loaded."""
        self._role: Any
        if is_a(setup, HostSetup):
            given = decode(setup, HostSetup)
            if is_alone:
                Kernel.are_plain = given.is_small
            self._name, self._role = given.name, Host(given, links)
        else:
            from flexhive.runtime.coordinator import Brief, Coordinator  # no host needs them

            given = decode(setup, Brief)
            self._name, self._role = "the coordinator", Coordinator(given, links)
        self._author = given.protocol.source.path if given.protocol.source else None

    def handle(self, request: bytes) -> bytes:
        try:
            return encode(self._role.handle(decode(request, self._role.requests)))
        except FlexhiveError as error:
            return encode(Failure(str(error)))
        except MemoryError:
            return encode(Failure(f"{self._name} ran out of memory"))
        except Exception as error:
            return encode(Failure(self._explain(error)))

    def _explain(self, error: Exception) -> str:
        """A fault in a user's protocol is shown from that file's first frame on."""
        frames = traceback.extract_tb(error.__traceback__)
        first = next((n for n, frame in enumerate(frames) if frame.filename == self._author), None)
        lines = [*traceback.format_list(frames[first:]), *traceback.format_exception_only(error)]
        where = "flexhive" if first is None else self._author
        return f"a fault in {where} on {self._name}:\n{''.join(lines)}"
