"""The units of readings, as a key or a header spells them."""

import re
from typing import Literal, NamedTuple

from flexhive.errors import suggest
from flexhive.fields import BadKeyError

Quantity = Literal["power", "price", "coefficient"]


class Unit(NamedTuple):
    name: str
    quantity: Quantity
    factor: float  # to kW, kWh or per kWh
    is_energy: bool = False


NO_UNIT = Unit("", "coefficient", 1)
UNITS = {
    unit.name.lower(): unit
    for unit in (
        Unit("W", "power", 1e-3),
        Unit("kW", "power", 1),
        Unit("MW", "power", 1e3),
        Unit("Wh", "power", 1e-3, is_energy=True),
        Unit("kWh", "power", 1, is_energy=True),
        Unit("MWh", "power", 1e3, is_energy=True),
        Unit("per kWh", "price", 1),
        Unit("per MWh", "price", 1e-3),
        Unit("cents per kWh", "price", 1e-2),
    )
}

_CENTS = r"(?:euro ?)?(?:cents?|ct|c|¢|p|pence|øre|öre|ore|rp)\.?"
_MONEY = r"eur|euros?|usd|aud|gbp|chf|nok|sek|dkk|nzd|cad|pln|czk|kr|[€$£]"
_PRICE = re.compile(
    rf"(?<![^\W\d])(?:({_CENTS}) ?(?:/| per | )|(?:{_MONEY}) ?(?:/| per | )|per |/) ?([km]wh)\b"
    r"|/ ?([km]wh)\b"
)
_JOINED = re.compile(r"(?<=[a-z]{2})(?=[kKM]W)|(?<=[a-z][a-jln-z])(?=Wh)")  # as in energyWh
# A lone W is a unit only in brackets or as the last word of a header that speaks of power.
_POWER = re.compile(
    r"(?<![^\W\d])([km]wh?|wh)(?![^\W\d])|[\[(](w)[\])]|^(w)$"
    r"|(?:power|load|demand|import|export|generation|pv|leistung).* (w)$"
)


def unit_in(header: str, quantity: Quantity) -> Unit | None:
    """The unit of that quantity that a header states, if it states just one."""
    text = _JOINED.sub(" ", header).lower().replace("_", " ").strip()
    if price := _PRICE.search(text):
        name = f"{'cents ' * bool(price[1])}per {price[2] or price[3]}"
        return UNITS.get(name) if quantity == "price" else None
    names = {"".join(groups) for groups in _POWER.findall(text)}
    return UNITS[names.pop()] if quantity == "power" and len(names) == 1 else None


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    text = cell.strip("[]() ").lower()
    return text in UNITS or _PRICE.fullmatch(text) is not None


def without_unit(header: str) -> str:
    """`Home 7 [kWh]` as `Home 7`."""
    bracket = re.fullmatch(r"(.+?)\s*[\[(]([^\[(]+)[\])]", header)
    return bracket[1] if bracket and is_unit(bracket[2]) else header


def unit_names(quantity: Quantity) -> list[str]:
    return [unit.name for unit in UNITS.values() if unit.quantity == quantity]


def given_unit(name: str, quantity: Quantity) -> Unit:
    if quantity == "coefficient":
        raise BadKeyError("unit", "this series takes no unit; use `scale` to convert it")
    if unit := is_unit(name) and unit_in(name, quantity):
        return unit
    hint = suggest("", unit_names(quantity))
    raise BadKeyError("unit", f"{name!r} is no unit of {quantity}; {hint}")
