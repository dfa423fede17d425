"""What an experiment is, and what it finds. Every string is plain text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import flexhive
from flexhive.results.report.parts import Plot, Table
from flexhive.results.result import Result
from flexhive.scenario.document import bundled_scenarios


@dataclass(frozen=True)
class Claim:
    text: str
    published: str
    ours: str
    holds: bool


@dataclass(frozen=True)
class Findings:
    claims: Sequence[Claim]
    plots: Sequence[Plot]
    assumed: Sequence[str]  # the inputs that the work does not give, a sentence each
    tables: Sequence[Table] = ()


@dataclass(frozen=True)
class Experiment:
    name: str  # the work, a hyphen, and what it shows
    title: str
    source: str  # the work and its section
    run: Callable[[], Findings]

    @property
    def work(self) -> str:
        return self.name.partition("-")[0]


def simulate(
    scenario: str,
    protocol: str | None = None,
    changes: Mapping[str, Any] | None = None,
    **options: Any,
) -> Result:
    """Run a bundled scenario in this process. The options are those of `flexhive.run`."""
    # By its path, or a file of the same name in the working folder would take its place.
    path = bundled_scenarios().get(scenario, scenario)
    return flexhive.run(path, protocol=protocol, backend="local", set=changes, **options)
