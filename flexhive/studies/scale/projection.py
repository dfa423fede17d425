"""Each backend's model, its check against cases that it never saw, and what it projects."""

from collections.abc import Sequence
from dataclasses import dataclass

from flexhive.studies.scale.measure import Costs, Measurement
from flexhive.studies.scale.model import Model, fit
from flexhive.studies.scale.plan import Case

PROJECTED_HOMES = 100_000_000
ROUND_TRIP_S = 0.5e-3  # assumed, between two nodes in one data centre
MISS = 0.25  # a prediction further than this share from the measurement has missed
CHECKED = {
    "rounds": "rounds",
    "startup_s": "start-up",
    "coordinate_s": "coordination",
    "memory_bytes": "memory",
    "bytes": "bytes",
}


@dataclass(frozen=True)
class Check:
    case: Case
    quantity: str  # a key of `CHECKED`
    predicted: float
    measured: float

    @property
    def error(self) -> float:
        """As a share of the measurement; below zero where the model is too hopeful."""
        return self.predicted / self.measured - 1

    @property
    def missed(self) -> bool:
        return abs(self.error) > MISS


@dataclass(frozen=True)
class Projection:
    backend: str
    fitted: list[Case]
    model: Model
    checks: list[Check]

    def on(self, cluster_cores: int) -> Costs:
        return self.model.predict(PROJECTED_HOMES, cluster_cores, ROUND_TRIP_S)


def project(measured: Sequence[Measurement], most_fitted_homes: int) -> list[Projection]:
    """One for each backend that has two sizes to fit to. Larger cases only check the model."""
    projections = []
    for backend in dict.fromkeys(each.case.backend for each in measured):
        own = [each for each in measured if each.case.backend == backend and not each.case.crowded]
        fitted = [each for each in own if each.case.homes <= most_fitted_homes]
        sizes, loads = (
            {m.case.homes for m in fitted},
            {m.case.homes // m.case.hosts for m in fitted},
        )
        if len(sizes) < 2 or len(loads) < 2:
            continue
        model = fit(fitted)
        checks = [check for each in own if each not in fitted for check in _checks(model, each)]
        projections.append(Projection(backend, [each.case for each in fitted], model, checks))
    return projections


def _checks(model: Model, held_out: Measurement) -> list[Check]:
    case = held_out.case
    predicted, measured = model.predict(case.homes, case.hosts).record(), held_out.costs.record()
    return [Check(case, name, predicted[name], measured[name]) for name in CHECKED]
