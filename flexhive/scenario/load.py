"""From a scenario file to a checked scenario, split into its public and private parts."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flexhive.errors import InputError
from flexhive.scenario.document import read_document, set_key, validate
from flexhive.scenario.fields import BadKeyError
from flexhive.scenario.homes import Homes
from flexhive.scenario.listed import Builder
from flexhive.scenario.populations import MOST_HOMES, Population
from flexhive.scenario.public import PublicPart
from flexhive.scenario.schema import ScenarioFile
from flexhive.scenario.shares import Generated, Share


@dataclass(frozen=True)
class Scenario:
    name: str
    public: PublicPart
    homes: Share
    document: dict[str, Any]  # as run: with every change applied, and paths made absolute
    notes: list[str]  # what the user should know about how the input was read
    file_accounts: list[str]  # what was understood of each file


def read_scenario(path: Path, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario's document, with some keys changed."""
    document = {"name": path.stem} | read_document(path)
    for key, value in settings.items():
        set_key(document, key, copy.deepcopy(value))
    return document


def build_scenario(document: dict[str, Any], path: Path, homes: int | None = None) -> Scenario:
    """Check a document and read its files. `homes` resizes its populations."""
    file = validate(ScenarioFile, document, str(path))
    builder = Builder(path.parent, file.time.grid(), file.seed, notes=[])
    try:
        listed = dict(builder.homes(file))
        if homes is not None:
            document = _resized(document, file, homes, sum(map(len, listed.values())))
            file = validate(ScenarioFile, document, str(path))
        _check_ids(listed, file.populations)
        public = PublicPart(
            builder.grid,
            builder.series("cost.price", file.cost.price, "price"),
            builder.series("cost.quadratic", file.cost.quadratic, "coefficient"),
            file.cost.fluctuation,
        )
    except BadKeyError as error:
        raise InputError(f"{path}: {error.key}: {error}") from None
    groups: list[Homes | Generated] = [Homes.join(list(listed.values()))] if listed else []
    groups += [Generated(each, file.seed, 0, each.count) for each in file.populations]
    as_run = {"format_version": file.format_version} | _with_absolute_paths(document, path.parent)
    share = Share(builder.grid, groups)
    return Scenario(str(file.name), public, share, as_run, builder.notes, builder.file_accounts())


def _resized(
    document: dict[str, Any], file: ScenarioFile, homes: int, listed_homes: int
) -> dict[str, Any]:
    """Share `homes` among the populations, and keep the price that each home's load causes."""
    counts = np.array([population.count for population in file.populations])
    if not counts.sum():
        raise BadKeyError("populations", "--homes resizes generated homes, and there are none")
    if not 1 <= homes <= MOST_HOMES:
        raise InputError(f"--homes: must lie between 1 and {MOST_HOMES:,}, not {homes}")
    document = copy.deepcopy(document)
    stops = np.rint(counts.cumsum() / counts.sum() * homes).astype(int)
    for population, count in zip(document["populations"], np.diff(stops, prepend=0), strict=True):
        population["count"] = int(count)
    shrink = float(listed_homes + counts.sum()) / (listed_homes + homes)
    cost = document.get("cost", {})
    for key in cost.keys() & {"quadratic", "fluctuation"}:
        if isinstance(cost[key], dict):
            cost[key]["scale"] = cost[key].get("scale", 1) * shrink
        else:
            cost[key] = np.multiply(cost[key], shrink).tolist()
    return document


def _check_ids(listed: dict[str, Homes], populations: list[Population]) -> None:
    places: dict[str, int] = {}
    for place, population in enumerate(populations):
        if places.setdefault(population.name, place) != place:
            cause = f"{population.name!r} is taken by populations[{places[population.name]}]"
            raise BadKeyError(f"populations[{place}].name", f"{cause}; give each its own name")
    owners: dict[str, str] = {}
    for key, homes in listed.items():
        for home_id in homes.ids:
            name, _, number = home_id.rpartition("-")
            generated = name in places and number.isdecimal() and len(number) < 12
            if generated and int(number) < populations[places[name]].count:
                owners[home_id] = f"populations[{places[name]}]"
            if home_id in owners:
                cause = f"the id {home_id!r} is taken by {owners[home_id]}"
                if key.startswith("homes"):
                    raise BadKeyError(f"{key}.id", cause)
                raise BadKeyError(key, f"{cause}; set `prefix` to tell them apart")
            owners[home_id] = key


def _with_absolute_paths(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_with_absolute_paths(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    table = {key: _with_absolute_paths(item, folder) for key, item in value.items()}
    if "file" in table:
        table["file"] = str((folder / Path(str(table["file"])).expanduser()).resolve())
    return table
