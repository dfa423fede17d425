"""The private part of a scenario, in a form that can be cut up and sent to hosts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from flexhive.scenario.homes import Homes
from flexhive.scenario.populations import Population
from flexhive.scenario.timegrid import TimeGrid

_BATCH_CELLS = 65_536  # homes × slots; a batch's arrays should stay in the processor's cache


@dataclass(frozen=True)
class Generated:
    """A stretch of a population. It stays a recipe until a host builds it."""

    population: Population
    seed: int
    first: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.first

    def part(self, first: int, stop: int) -> "Generated":
        return replace(self, first=self.first + first, stop=self.first + stop)


@dataclass(frozen=True)
class Share:
    """Consecutive homes of a scenario: the listed ones, then the generated ones."""

    grid: TimeGrid
    groups: list[Homes | Generated]

    def __len__(self) -> int:
        return sum(len(group) for group in self.groups)

    def part(self, first: int, stop: int) -> "Share":
        groups = []
        for group in self.groups:
            if max(first, 0) < min(stop, len(group)):
                groups.append(group.part(max(first, 0), min(stop, len(group))))
            first, stop = first - len(group), stop - len(group)
        return Share(self.grid, groups)

    def batches(self) -> Iterator[Homes]:
        size = max(1, _BATCH_CELLS // self.grid.slots)
        for group in self.groups:
            for first in range(0, len(group), size):
                part = group.part(first, min(first + size, len(group)))
                if isinstance(part, Generated):
                    part = part.population.homes(part.seed, self.grid, part.first, part.stop)
                yield part

    def held_bytes(self) -> int:
        """About how much memory these homes take on hosts, judged from the first of each group."""
        slots, total = self.grid.slots, 0.0
        for group in filter(len, self.groups):
            sample = next(Share(self.grid, [group.part(0, min(len(group), 500))]).batches())
            rows = sum(len(table) for table in sample.tables.values())
            held = (2 * len(sample) + rows) * slots * 8 + rows * 160 + len(sample) * 100
            total += held * len(group) / len(sample)
        return int(total)
