"""An amount of energy to draw within a window: a flexible load or a logged charging session."""

from typing import Any

from flexhive.devices import Kind


def _more_features(entry: Any, is_limited: bool) -> list[str]:
    found = {"least power": "min_kw", "several windows": "windows"}
    return ["cars", *(name for name, key in found.items() if getattr(entry, key, None))]


KIND = Kind(
    "jobs",
    "flexible loads",
    "energy_kwh max_kw",
    features={"several windows": "flexible loads with several windows"},
    more_features=_more_features,
)
