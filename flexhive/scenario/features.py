"""What a scenario contains that some protocol's assumptions rule out."""

from collections.abc import Iterable

from flexhive.scenario.populations import DEVICE_KINDS
from flexhive.scenario.schema import ScenarioFile

FEATURES = {
    "grid limits": "limits on the total or on a feeder",
    "home terms": "limits or export prices at homes",
    "home limits": "limits at homes",
    "fluctuation": "a cost of fluctuation",
    "depreciation": "a cost of depreciation",
    "rolling": "a rolling horizon",
    "flexible": "flexible loads",
    "battery": "batteries",
    "ev": "EVs",
    "cars": "EVs or flexible loads",
    "self-discharge": "stores that lose charge by themselves",
    "curtailment": "curtailment",
    "elastic": "elastic consumption",
    "saturating": "saturating consumption",
    "appliance": "on/off appliances",
    "limited appliances": "on/off appliances under limits at homes",
}
# Each device's `kind` is a feature. The order of those above is in digests.
FEATURES |= {name: kind.label for name, kind in DEVICE_KINDS.items() if name not in FEATURES}


def features_of(file: ScenarioFile) -> list[str]:
    equipped = [*file.homes, *file.meters, *file.populations]
    devices = [device for entry in equipped for device in entry.devices]  # type: ignore[attr-defined]
    found = {device.kind for device in devices}
    limits = ("import_limit_kw", "export_limit_kw")
    entries = [*equipped, *file.chargers]
    present = {
        "grid limits": _any_gives([file.cost, *file.feeders], limits),
        "home terms": _any_gives(entries, (*limits, "export_price")),
        "home limits": _any_gives(entries, limits),
        "fluctuation": file.cost.fluctuation > 0,
        "depreciation": file.cost.depreciation > 0,
        "rolling": file.rolling is not None,
        "self-discharge": any(getattr(each, "self_discharge_per_hour", 0) for each in devices),
        "flexible": bool(file.chargers),
        "cars": bool(file.chargers or found & {"ev", "flexible"}),
        "limited appliances": "appliance" in found and _any_gives(entries, limits),
    }
    return [name for name in FEATURES if name in found or present.get(name)]


def _any_gives(tables: Iterable[object], keys: tuple[str, ...]) -> bool:
    return any(getattr(table, key) is not None for table in tables for key in keys)
