"""The units of readings, as a key, a header or a cell spells them."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from flexhive.errors import suggest
from flexhive.fields import BadKeyError

Quantity = Literal["power", "price", "coefficient", "temperature", "irradiance", "volume", "carbon"]
WEATHER: tuple[Quantity, ...] = ("temperature", "irradiance")
HEAT: tuple[Quantity, ...] = (*WEATHER, "volume")


class Unit(NamedTuple):
    name: str
    quantity: Quantity
    factor: float  # to kW or kWh, per kWh, °C, W/m² or Wh/m², litres an hour or litres, kg/kWh
    is_amount: bool = False  # of a whole interval, as energy is, and not a rate
    zero: float = 0.0  # the reading at which the converted value is zero


NO_UNIT = Unit("", "coefficient", 1)
UNITS = {
    unit.name.lower(): unit
    for unit in (
        Unit("W", "power", 1e-3),
        Unit("kW", "power", 1),
        Unit("MW", "power", 1e3),
        Unit("Wh", "power", 1e-3, is_amount=True),
        Unit("kWh", "power", 1, is_amount=True),
        Unit("MWh", "power", 1e3, is_amount=True),
        Unit("per kWh", "price", 1),
        Unit("per MWh", "price", 1e-3),
        Unit("cents per kWh", "price", 1e-2),
        Unit("C", "temperature", 1),
        Unit("F", "temperature", 5 / 9, zero=32),
        Unit("K", "temperature", 1, zero=273.15),
        Unit("W/m2", "irradiance", 1),
        Unit("Wh/m2", "irradiance", 1, is_amount=True),
        Unit("kW/m2", "irradiance", 1e3),
        Unit("kWh/m2", "irradiance", 1e3, is_amount=True),
        Unit("J/m2", "irradiance", 1 / 3600, is_amount=True),
        Unit("kJ/m2", "irradiance", 1e3 / 3600, is_amount=True),
        Unit("MJ/m2", "irradiance", 1e6 / 3600, is_amount=True),
        Unit("J/cm2", "irradiance", 1e4 / 3600, is_amount=True),
        Unit("litres", "volume", 1, is_amount=True),
        Unit("litres per minute", "volume", 60),
        Unit("litres per hour", "volume", 1),
        Unit("litres per second", "volume", 3600),
        Unit("gallons", "volume", 3.785411784, is_amount=True),
        Unit("gallons per minute", "volume", 60 * 3.785411784),
        Unit("g/kWh", "carbon", 1e-3),
        Unit("kg/kWh", "carbon", 1),
        Unit("kg/MWh", "carbon", 1e-3),
        Unit("t/MWh", "carbon", 1),
        Unit("lb/MWh", "carbon", 0.45359237e-3),
    )
}

_SPELLINGS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"kilo ?-?(?=watt)", "k"),
        (r"mega ?-?(?=watt)", "m"),
        (r"(?<![^\W\d])([km]?)watts?[ -]?(?:hours?|stunden?|heures?)\b", r"(\1wh)"),
        (r"(?<![^\W\d])([km]?)watts?\b", r"(\1w)"),
        (r"(?<![^\W\d])([km])[ .]w[ .]?h\b", r"\1wh"),
        (r"(?<![^\W\d])([km]w|(?<=[\[(])w|^w)[ .·⋅*-]h(?:rs?)?(?=$|[\])])", r"\1h"),
        (r"(?<![^\W\d])k w\b", "kw"),
        (r"\bkwh(?:rs?|s)\b", "kwh"),
        (r"(/ ?| per )\(([km]wh)\)", r"/\2"),
    )
]
_CENTS = r"(?:euro ?)?(?:cents?|ct|c|¢|p|pence|øre|öre|ore|rp)\.?"
STRONG_MONEY = r"eur|euros?|usd|aud|gbp|chf|nzd|cad|[€$£]"
MONEY = rf"{STRONG_MONEY}|nok|sek|dkk|pln|czk|kr"
_PRICE = re.compile(
    rf"(?<![^\W\d])(?:({_CENTS}) ?(?:/| per | )|(?:{MONEY}) ?(?:/| per | )|per |/) ?([km]wh)\b"
    r"|/ ?([km]wh)\b"
)
_JOINED = re.compile(r"(?<=[a-z]{2})(?=[kKM]W)|(?<=[a-z][a-jln-z])(?=Wh)")  # as in energyWh
# A lone W is a unit only in brackets, after `in`, or at the end of a header that speaks of power.
_POWER = re.compile(
    r"(?<![^\W\d])([km]wh?|wh)(?![^\W\d])|[\[(](w)[\])]|^(w)$|\b(?:in|en|unit\w* ?[:=]?) (w)\b"
    r"|(?:power|load|demand|import|export|generation|produc|consum|pv|leistung|puissance).* (w)$"
)
_ALONE = r"(?:^|[\[(] ?)(?:{})(?: ?[\])]|$)"  # the whole text, or all within brackets
_PER, _LITRES = r" ?(?:/| per | ) ?", r"\b(?:l|ltr|lit(?:re|er)s?)"
_AIR = r"(?:temp|\b(?:t|t2m|air|out(?:side|door)|ambient|bulb)\b).*"
_OTHERS = {
    **{
        unit.name.lower(): r"\b{0}(?:{per}|){1} ?(?:\^|\*\*)?[-−]?2\b".format(
            *unit.name.lower().removesuffix("2").split("/"), per=_PER
        )
        for unit in UNITS.values()
        if unit.quantity == "irradiance"
    },
    "c": rf"(?:°|\bdeg(?:rees?)?) ?c\b|celsius|{_AIR} c$|" + _ALONE.format("c"),
    "f": rf"(?:°|\bdeg(?:rees?)?) ?f\b|fahrenheit|{_AIR} f$|(?:(?<=temp|ture)|(?<=tmp))f$|"
    + _ALONE.format("f"),
    "k": rf"(?:°|\bdeg(?:rees?)?) ?k\b|kelvin|{_AIR}(?: k|[\[(]k[\])])$|^\(k\)$",
    "litres per minute": rf"{_LITRES}{_PER}min(?:ute)?\b|\blpm\b",
    "litres per hour": rf"{_LITRES}{_PER}h(?:r|our)?\b|\blph\b",
    "litres per second": rf"{_LITRES}{_PER}s(?:ec|econd)?\b",
    "litres": r"\blit(?:re|er)s?\b|(?:water|wasser|draws?|dhw|volume) l$|" + _ALONE.format("l"),
    "gallons per minute": rf"\bgal(?:lons?)?{_PER}min(?:ute)?\b|\bgpm\b",
    "gallons": r"\bgal(?:lons?)?\b",
}
_OTHER_UNITS = {name: re.compile(pattern) for name, pattern in _OTHERS.items()}
# Units that no key takes. Some have a unit of power within them.
_FOREIGN = re.compile(
    r"(?<![^\W\d])(?:[km]?va(?:rh?|h)|[km]va|[km]?wp|hz|m ?\^?3|therms?|ccf|m/s|km/h|hpa|co2e?q?"
    r"|[km]wh? ?/ ?(?:kwp?|km|100 ?km)|mwh? ?/ ?m ?\^?2|volts?|amps?|amperes?)(?![^\W\d])|%|co2|"
    rf"{_LITRES} ?(?:/| per ) ?(?:d|day|m2)\b|"
    rf"\bgal(?:lons?)?{_PER}(?:[dhs]|day|hour|hr|sec|second)\b|"
    r"(?<![^\W\d])k?g ?(?:/| per ) ?[km]wh|"
    + _ALONE.format(rf"va|var|k?v|m?a|pa|k?g|km|mm|min|deg|°|{MONEY}|pence|cents?|ct")
)
_CARBON = re.compile(
    r"(?<![^\W\d])(k?g|t|lb)s?[ .]?(?:co2[ .-]?(?:eq?)?\.?)? ?(?:/|per| ) ?([km]wh)\b"
)
_AFTER = re.compile(r"[-+−]?[.,]?\d[\d.,'\u2019 ]*?( ?)([^\d\s.,'\u2019].{0,11})")


@lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    text = _JOINED.sub(" ", unicodedata.normalize("NFKC", text.replace("º", "°")))
    text = " ".join(text.lower().replace("_", " ").split())
    for spelling, plain in _SPELLINGS if "w" in text else ():
        text = spelling.sub(plain, text)
    return text


def foreign_unit(header: str) -> str | None:
    """A unit that no key takes, such as volts or money, if the header states one."""
    text = _plain(header)
    found = _FOREIGN.search(text)
    if found and _PRICE.search(text) and not re.search(r"co2|g ?(/| per )", text):
        return None  # as in `incl. 5% VAT (p/kWh)`
    bare = found and found[0].strip("[]() ")
    # `A` or `V` with no brackets is a name, and `Flat (A) kWh` is in kWh.
    return None if bare and len(bare) == 1 and bare.isalpha() and _is_name(text, bare) else bare


def _is_name(text: str, letter: str) -> bool:
    return text == letter or _POWER.search(text) is not None


@lru_cache(maxsize=4096)
def any_unit(header: str) -> Unit | None:
    """The unit that a header states, if it states just one."""
    if foreign_unit(header):
        return None
    text = _plain(header)
    if price := _PRICE.search(text):
        return UNITS.get(f"{'cents ' * bool(price[1])}per {price[2] or price[3]}")
    other = next((UNITS[name] for name, said in _OTHER_UNITS.items() if said.search(text)), None)
    names = {"".join(groups) for groups in _POWER.findall(text)}
    if other and (other.quantity == "irradiance" or not (names or len(text) == 1)):
        return other
    return UNITS[names.pop()] if len(names) == 1 else None


def unit_in(header: str, quantity: Quantity) -> Unit | None:
    if quantity == "carbon":  # to all other readers, such a unit is foreign
        found = _CARBON.search(_plain(header))
        return UNITS.get(f"{found[1]}/{found[2]}") if found else None
    unit = any_unit(header)
    return unit if unit and unit.quantity == quantity else None


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    text = _plain(cell).strip("[]() ")
    if len(text) < 2:
        return text in ("w", "%") or _plain(cell) in ("[k]", "(k)", "[c]", "(c)", "[f]", "(f)")
    patterns = (_PRICE, _FOREIGN, *(said for said in _OTHER_UNITS.values()))
    return not re.match(rf"{_AIR}|.* l$", text) and (
        text in UNITS or any(pattern.fullmatch(text) for pattern in patterns)
    )


def unit_after(cell: str) -> str | None:
    """The `kWh` of `8.5 kWh`. `12W` may be a flat's number, so one letter needs a space."""
    if not (found := _AFTER.fullmatch(cell)):
        return None
    gap, text = found.groups()
    if len(text) == 1 and text.isalpha():
        return f"({text})" if gap and text in "WVA" else None
    return text if is_unit(text) else None


def without_unit(header: str) -> str:
    """`Home 7 [kWh]` as `Home 7`."""
    bracket = re.fullmatch(r"(.+?)\s*[\[(]([^\[(]+)[\])]", header)
    unit = bracket and is_unit(bracket[2]) and any_unit(bracket[2])
    return bracket[1] if bracket and unit else header


def unit_names(quantity: Quantity) -> list[str]:
    return [unit.name for unit in UNITS.values() if unit.quantity == quantity]


def given_unit(name: str, quantity: Quantity) -> Unit:
    if quantity == "coefficient":
        raise BadKeyError("unit", "this series takes no unit; use `scale` to convert it")
    is_plain = is_unit(name) or quantity == "carbon"
    unit = UNITS.get(name.lower()) or (unit_in(name, quantity) if is_plain else None)
    if unit and unit.quantity == quantity:
        return unit
    hint = suggest("", unit_names(quantity))
    raise BadKeyError("unit", f"{name!r} is no unit of {quantity}; {hint}")
