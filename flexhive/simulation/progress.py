"""Telling the user what a run is doing, on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.status import Status
from rich.text import Text

from flexhive.results.headline import counted
from flexhive.runtime.placement import Placement
from flexhive.scenario.load import Scenario

_LINE_EVERY_S = 1.0


class ProgressLog:
    """A live line on a terminal, and plain lines in a log. Notes are also kept for the summary."""

    def __init__(self, console: Console, status: Status | None) -> None:
        self._console, self._status = console, status
        self._last_tick_s = -_LINE_EVERY_S
        self.notes: list[str] = []

    def begin(self, scenario: Scenario, placement: Placement) -> None:
        for note in scenario.notes:
            self.note(note)
        homes, hosts = counted(len(scenario.homes), "home"), counted(placement.hosts, "host")
        wait = "; a first run also compiles the solvers" if self._status else ""
        self.stage(f"starting {homes} on {hosts} ({placement.backend}){wait}")

    def stage(self, text: str) -> None:
        if self._status:
            self._status.update(Text(text))
        else:
            self.say(text)

    def say(self, text: str) -> None:
        self._console.print(Text(text))

    def tick(self, text: str) -> None:
        """Like `stage`, but a log gets only one a second."""
        if self._status or time.monotonic() - self._last_tick_s >= _LINE_EVERY_S:
            self._last_tick_s = time.monotonic()
            self.stage(text)

    def note(self, text: str) -> None:
        self.notes.append(text)
        self._console.print(Text(f"note: {text}", style="yellow"))


@contextmanager
def open_log(aloud: bool) -> Iterator[ProgressLog]:
    console = Console(stderr=True, quiet=not aloud, soft_wrap=True)
    if aloud and console.is_terminal:
        with console.status("") as status:
            yield ProgressLog(console, status)
    else:
        yield ProgressLog(console, None)
