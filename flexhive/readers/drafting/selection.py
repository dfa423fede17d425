"""Which of a table's columns and channels a draft reads, and the keys that say so."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexhive.readers.columns import patterns_for
from flexhive.readers.drafting.inventory import Inventory, Item
from flexhive.readers.read_report import some
from flexhive.readers.registers import looks_cumulative
from flexhive.readers.roles import (
    GLOBAL,
    OUTSIDE,
    Role,
    Side,
    names_a_home,
    names_a_register,
    split_name,
)
from flexhive.readers.sheet import short_name
from flexhive.readers.units import HEAT, WEATHER, without_unit
from flexhive.readers.vocabulary import words

UNKNOWN = "not known"
_SAME = 0.02  # the share by which a total may differ from the sum of its parts


@dataclass
class Choice:
    role: Role  # empty for a question
    items: list[Item]
    keys: dict[str, Any] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)  # by key
    meters: list[str] | None = None  # those that the keys must give, where columns name them


def choose(stock: Inventory) -> list[Choice]:
    """Every item is given its outcome."""
    choices = [*_powers(stock), *_series(stock)]
    for choice in choices:
        for item in choice.items:
            added = ", added up" * (len(choice.items) > 1 and bool(item.meaning.part))
            item.outcome = f"{choice.role}{added}, {item.meaning.reason}"
        if guess := next((item.doubt for item in choice.items if item.doubt), ""):
            choice.doubts["file"] = "; ".join(filter(None, (guess, choice.doubts.get("file"))))
    if unknown := [item for item in stock.items if not item.meaning.role]:
        choices.append(Choice("", unknown, _keys(stock, unknown[:1])))
    for item in (item for item in stock.items if not item.outcome):
        role, reason = item.meaning.role, item.meaning.reason
        if role == "other" and reason.startswith("is "):
            item.outcome = f"left out: it {reason}"
        else:
            what = {"other": "another measure", "identifier": "an identifier"}.get(role, role)
            what = "another measure of the weather" if role == "weather" else what
            item.outcome = f"left out: {what}, {reason}" if role else UNKNOWN
    return choices


def _series(stock: Inventory) -> Iterator[Choice]:
    """One for each of the things of which a scenario has one."""

    def is_named_so(item: Item) -> bool:
        said = words(stock.sheet.glosses.get(item.name, item.name))
        sign = {"temperature": OUTSIDE, "irradiance": GLOBAL}.get(item.meaning.role)
        return bool(sign and sign.search(said))

    def rank(item: Item) -> tuple[bool, ...]:
        return bool(np.isnan(item.values).all()), not is_named_so(item), not item.meaning.unit

    is_of_meters = any(item.meaning.is_power for item in stock.items)
    roles: tuple[Role, ...] = ("price", "export price", *HEAT)
    for role in roles:
        found = sorted((item for item in stock.items if item.meaning.role == role), key=rank)
        if role in WEATHER and is_of_meters:  # a meter or an inverter may measure its own
            _leave_out([i for i in found if not is_named_so(i)], "it may not be the weather's")
            found = list(filter(is_named_so, found))
        if found:
            choice = Choice(role, found[:1], _keys(stock, found[:1]))
            _leave_out(found[1:], f"another {role}")
            if len(found) > 1:
                choice.doubts["file"] = f"of several {role}s, {some([found[0].name])} was taken"
            yield choice


def _powers(stock: Inventory) -> Iterator[Choice]:
    found = [item for item in stock.items if item.meaning.is_power]
    flows = {item.meaning.flow for item in found if not _is_lone_part(item, found)}
    # Consumption goes with production, and import with export; any other pair misses energy.
    is_at_meter = {"import", "export"} <= flows and not {"consumption", "production"} <= flows
    orders: dict[Side, tuple[str, ...]] = {
        "load": ("import", "consumption") if is_at_meter else ("consumption", "import"),
        "generation": ("export", "production") if is_at_meter else ("production", "export"),
    }
    both_ways = len({item.meaning.role for item in found}) > 1
    is_net = is_import = False
    for side, order in orders.items():
        items = [item for item in found if item.meaning.role == side]
        for flow in order[1:] if order[0] in flows else ():
            other = [i for i in items if i.meaning.flow == flow and not _is_lone_part(i, found)]
            _leave_out(other, f"{flow}, since the {order[0]} is read")
        if is_net:
            _leave_out(items, "the load that is read goes negative, so it is net of this")
        if items := [item for item in items if not item.outcome]:
            choice = _homes(stock, side, items, both_ways) or _one_meter(stock, side, items)
            is_net = all(
                (item.values < 0).sum() > _SAME * len(item.values)
                and item.meaning.flow != "consumption"
                and (item.values > 0).any()
                for item in choice.items
            )
            flow = choice.items[0].meaning.flow
            if flow == "production" and is_import:
                choice.doubts["file"] = (
                    "the load is only what was imported, so the part of this production that the "
                    "home used would count twice; read its consumption or its export if you have it"
                )
            is_import = flow == "import" or "grid" in choice.items[0].name.lower()
            yield choice


def _is_lone_part(item: Item, items: list[Item]) -> bool:
    """As a controlled load is, beside the general import."""
    alike = (other for other in items if other.meaning.flow == item.meaning.flow)
    return item.meaning.part == "tariff" and sum(1 for _ in alike) == 1


def _homes(stock: Inventory, side: Side, items: list[Item], both_ways: bool) -> Choice | None:
    """If each column or channel is a home."""
    if stock.meter_column is not None or stock.is_by_day:
        return None
    named = [item for item in items if item.meaning.is_named]
    own = [item for item in items if item not in named]
    are_homes = any(names_a_home(item.name) for item in named)
    if are_homes and all(names_a_home(item.name) for item in own):  # L1 beside L5 is no phase
        named, own = items, []
    totals = [item for item in own if _adds_up(item, named)]
    if not named or (own and not are_homes and not totals) or (len(items) == 1 and not are_homes):
        return None
    _leave_out(own, "it may be the total of the homes")
    largest = max(named, key=lambda item: np.nansum(item.values))
    others = [item for item in named if item is not largest]
    if len(others) > 1 and not names_a_home(largest.name) and _adds_up(largest, others):
        _leave_out([largest], "the total of the others")
        named = others
    choice, names = Choice(side, named), [item.name for item in named]
    if not are_homes:
        choice.doubts["file"] = "each was taken for a home, though they may be parts of one"
    if stock.channel_column is not None:
        choice.keys = {"id": stock.sheet.names[stock.channel_column]} | _keys(stock, named)
    elif any(i.meaning.part for i in named if split_name(i.name)[1] and i.meaning.flow) or (
        both_ways and all(item.meaning.flow for item in named)
    ):
        choice.keys["value"] = _one_or_list(patterns_for(names))
        choice.meters = list(dict.fromkeys(split_name(name)[1] for name in names))
    else:
        choice.meters = list(map(without_unit, names))
    return choice


def _one_meter(stock: Inventory, side: Side, items: list[Item]) -> Choice:
    """One column or channel, or the tariffs or phases that add up to one."""

    def rank(item: Item) -> tuple[bool, ...]:
        meaning, unit = item.meaning, item.meaning.unit
        is_empty, is_amount = bool(np.isnan(item.values).all()), bool(unit and unit.is_amount)
        return (
            is_empty,
            not meaning.flow,
            meaning.is_named,
            not unit,
            _is_register(item) == bool(unit),  # with no unit, only a register is surely energy
            not is_amount,
        )

    best = min(items, key=rank)
    alike = [
        item
        for item in items
        if rank(item) == rank(best) and item.meaning.unit == best.meaning.unit
    ]
    parts = [item for item in items if item.meaning.part and item.meaning.unit == best.meaning.unit]
    parts = [item for item in parts if item.meaning.part == parts[0].meaning.part]
    if any(map(_is_register, parts)) != all(_is_register(i) or _stands(i) for i in parts):
        parts = [item for item in parts if _is_register(item) == _is_register(best)]
    whole = next((item for item in alike if not item.meaning.part), None)
    if (
        whole
        and len(parts) == 1
        and parts[0].meaning.part == "tariff"
        and not _adds_up(whole, parts)
    ):
        taken = [whole, *parts]
    else:
        taken = [whole] if whole else parts or [best]
    choice = Choice(side, taken, _keys(stock, taken))
    rest = [item for item in items if item not in taken]
    _leave_out(rest, f"it may be a part of the {side} that is read, or the same again")
    at_once = (
        len(taken) > 1
        and not _is_register(taken[0])
        and len({len(item.values) for item in taken}) == 1
    )
    overlaps = (
        at_once and (np.count_nonzero([item.values > 0 for item in taken], axis=0) > 1).mean() > 0.5
    )
    if len(taken) > 1 and (
        whole or (overlaps and taken[0].label is None and taken[0].meaning.part == "tariff")
    ):
        choice.doubts["file"] = f"{some([item.name for item in taken])} were added up"
    elif rest and not (whole and _adds_up(whole, rest)):
        others = some([item.name for item in rest])
        choice.doubts["file"] = f"{some([item.name for item in taken])} was taken, and not {others}"
    return choice


def is_cumulative(choice: Choice, others: list[Choice]) -> bool:
    """A register that stands still, as an idle export's does, is told by its neighbours."""
    moving = [item for item in choice.items if not _stands(item)]
    moving = moving or [i for c in others for i in c.items if i.meaning.is_power and not _stands(i)]
    return 2 * sum(map(_is_register, moving)) > len(moving)


def _is_register(item: Item) -> bool:
    is_rate = item.meaning.unit is not None and not item.meaning.unit.is_amount
    return not is_rate and looks_cumulative(item.values, names_a_register(item.name))


def _stands(item: Item) -> bool:
    return len(np.unique(item.values[~np.isnan(item.values)])) <= 2


def _adds_up(total: Item, parts: list[Item]) -> bool:
    if not parts or any(len(part.values) != len(total.values) for part in parts):
        return False
    rest = total.values - np.nansum([part.values for part in parts], axis=0)
    return bool(np.nansum(abs(rest)) <= _SAME * np.nansum(abs(total.values)))


def _leave_out(items: list[Item], why: str) -> None:
    for item in items:
        item.outcome = f"left out: {why}"


def _keys(stock: Inventory, items: list[Item]) -> dict[str, Any]:
    sheet, keys = stock.sheet, dict[str, Any]()
    labels = list(dict.fromkeys(item.label for item in items if item.label is not None))
    if labels and stock.channel_column is not None:
        keys["where"] = {sheet.names[stock.channel_column]: _one_or_list(labels)}
    short = list(map(short_name, sheet.names))
    names = [
        short[column] if short.count(short[column]) == 1 else sheet.names[column]
        for column in dict.fromkeys(item.column for item in items)
    ]
    if all(names) and not stock.is_by_day:
        keys["value"] = _one_or_list(names)
    return keys


def _one_or_list(names: list[str]) -> str | list[str]:
    return names if len(names) > 1 else names[0]
