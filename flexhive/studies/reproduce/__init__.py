"""The experiments of published works. Each module's `EXPERIMENTS` tuple is found by itself."""

import importlib
import pkgutil

from flexhive.errors import InputError, suggest
from flexhive.studies.reproduce.experiment import Claim, Experiment, Findings, simulate

__all__ = ["Claim", "Experiment", "Findings", "available", "select", "simulate"]


def available() -> dict[str, Experiment]:
    modules = [
        importlib.import_module(f"{__name__}.{module.name}")
        for module in pkgutil.iter_modules(__path__)
    ]
    return {each.name: each for module in modules for each in getattr(module, "EXPERIMENTS", ())}


def select(name: str | None) -> list[Experiment]:
    """One experiment, those of a work, or with no name all."""
    known = available()
    if chosen := [each for each in known.values() if name in (None, each.name, each.work)]:
        return chosen
    names = [*dict.fromkeys(each.work for each in known.values()), *known]
    raise InputError(f"{name}: no such experiment or work; {suggest(str(name), names)}")
