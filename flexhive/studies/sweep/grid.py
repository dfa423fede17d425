"""The keys that a sweep varies, and their values, as they are given on the command line."""

import tomllib
from dataclasses import dataclass
from typing import Any

from flexhive.errors import InputError
from flexhive.scenario.document import parse_setting


@dataclass(frozen=True)
class Axis:
    key: str
    values: list[Any]
    labels: list[str]  # text as it is, and all else as it was typed

    @property
    def numeric(self) -> bool:
        return all(type(value) in (int, float) for value in self.values)

    def cell(self, place: int) -> Any:
        """For a CSV file, whose column has one type."""
        return (self.values if self.numeric else self.labels)[place]


def parse_axis(text: str) -> Axis:
    """`KEY=V1,V2,...`, where each value is as in `--set`."""
    key, equals, listed = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--vary {text}: expected KEY=V1,V2,..., such as homes=10,100")
    axis = Axis(key, [], [])
    for item in _items(key, listed):
        value = parse_setting(f"{key}={item}")[1]
        if not item:
            raise InputError(f"--vary {key}: a value is missing; commas go only between values")
        if value in axis.values:
            raise InputError(f"--vary {key}: {item} is given twice")
        axis.values.append(value)
        axis.labels.append(value if isinstance(value, str) else item)
    return axis


def _items(key: str, listed: str) -> list[str]:
    """Split at the commas that are outside every list, table and quotation."""
    items, pieces = [], []
    for piece in listed.split(","):
        pieces.append(piece)
        item = ",".join(pieces).strip()
        if not item.startswith(("[", "{", '"', "'")) or _is_toml(item):
            items.append(item)
            pieces.clear()
    if pieces:
        raise InputError(
            f"--vary {key}: {item[:60]} is not TOML; close each bracket and quotation mark, and "
            "quote text inside lists and tables"
        )
    return items


def _is_toml(text: str) -> bool:
    try:
        tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return False
    return True
