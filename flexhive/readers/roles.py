"""What a column or a channel holds, by its unit and its name. The unit outranks the name."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from flexhive.readers.units import MONEY, Quantity, Unit, any_unit, foreign_unit, without_unit
from flexhive.readers.vocabulary import HOME, METER, NO_METER, words

# `power` is load or generation, with nothing in the name to say which.
# `temperature` is the outside air's, `irradiance` is global and horizontal, and `volume` is of hot
# water. `weather` is any other measure of the weather.
Role = (
    Quantity | Literal["identifier", "load", "generation", "export price", "weather", "other", ""]
)
Side = Literal["load", "generation"]

# All are searched for in `words(name)`. The numbers are OBIS codes. The first that fits counts.
_FLOWS: dict[str, tuple[Side, str]] = {
    "export": (
        "generation",
        r"export\w*|inje[ck]\w*|inyec\w*|feed ?in|fed(?: in\w*)?|\w*einspeis\w*|terug\w*|returned"
        r"|received|to (?:the )?grid|grid out|sold|sell|immiss\w*|immess\w*|vertid\w*|oddan\w*"
        r"|outgoing|(?:1 0 )?2 (?:8|29|7)(?= \d)",
    ),
    "import": (
        "load",
        r"import\w*|offtake|afname|\w*bezug|purchased?|bought|prelev\w*|prelie\w*|soutir\w*"
        r"|delivered|levering|from (?:the )?grid|grid in|pob[or]\w+|(?:1 0 )?1 (?:8|29|7)(?= \d)",
    ),
    "consumption": (
        "load",
        r"consum(?!er)\w*|consom\w*|loads?|usage(?! point)|used?|demand|\w*verbrauch|\w*verbruik"
        r"|f[oe]rbru\w+|kulutus|zuzycie|spotreba|lastgang|gc|cl",
    ),
    "production": (
        "generation",
        r"genera[tc]\w*|produ[ckz]\w+|solar|pv|yield|\w*erzeug\w*|\w*ertrag|opwek\w*|gg|output"
        r"|photovolt\w*|inverter|tuotanto",
    ),
}
_TARIFFS = (
    r"day(?:time)?|night(?:time)?|dag|nacht|tag|jour|nuit|(?:off |on |mid )?peak|offpeak|shoulder"
    r"|(?:tarif+|tarief|tarifa|rate|register) ?\d|[tf][1-4]|ht|nt|hp|hc|dal|normaal|piek|low|high"
    r"|heures (?:pleines|creuses)|gc|cl\d?|general|controlled|(?<=\b[12] 8 )[1-4]"
    r"|(?:(?<=delivered )|(?<=returned ))[12]$"
)
_PHASES = r"l[1-3]|phase [1-3abc]|(?:(?<=wh )|(?<= w )|(?<=power )|(?<=energy ))[abc]$"
_MEASURES = (
    r"energ\w*|power|leistung|puissance|potencia|vermogen|electric\w*|strom|el|a[ck]?tiv[ae]?"
    r"|kwh (?:15|30|60)|[km]? ?wh?|watts?"
)
_FILLERS = (
    r"(?:total|sum|summe|gesamt|net|grid|mains?|house|home|site|system|ac|sensor|meter|smart|p1"
    r"|value|valeur|wert|state|volume|amount|quantity|reading|register|registado|index|\w*stand"
    r"|cumulative|lifetime|today|daily|hourly|interval|average|avg|mean|per|half|hour|hh|in|of|de"
    r"|the|tarif+|currently|actual|e|0) ?"
)
_BESIDE = re.compile(  # in a unit of power, yet neither a home's load nor its generation
    r"\b(reac?[kc]?tiv\w*|blind\w*|apparent|batter\w*|storage|soc|(dis)?charged?|self ?(use|con\w*)"
    r"|eigenverbr\w*|direkt\w*|directly|autocon\w*|dc|gas|forecast|expected|predicted|capacity"
    r"|rated|nominal|limit|contracted|loss(es)?|(max|min)(imum)? (power|demand|load|k?w\b(?!$))"
    r"|(power|demand|load) (max|min)(imum)?|maximum|minimum|peak (demand|power))\b"
)
PRICE = re.compile(r"price|preis|pris|prijs|prix|pre[cz]i?z?o|tariff|\b(rrp|lmp|spot|day ahead)\b")
OUTSIDE = re.compile(r"\b(out(side|doors?)?|air|ambient|aussen\w*|luft\w*|t?2 ?m|dry ?bulb)\b")
GLOBAL = re.compile(r"ghi|global|short ?wave")
_TEMPERATURE = re.compile(r"temperatur|\b(temp|t2m|tmp[cf]?|t ?(air|amb|out)|dry ?bulb)\b")
_SUN = re.compile(r"\b(ghi|ssrd|allsky sfc sw dwn)\b|irradia|radiation|strahlung|insolation|^sun$")
_WEATHER = re.compile(
    r"\b(dew\w*|dwpt|td|d2m|t2m\w+|taupunkt\w*|apparent temp\w*|feels?\w*|gefuhlt\w*|heat index"
    r"|soil|\w*boden\w*|wet ?bulb|skin|(sea|surface|ground|sky) temp\w*|temp\w* (\d\d+ ?m|\d+ ?cm)"
    r"|dni|dhi|bni|bhi|gti|poa|clear ?sky|clrsky|wind(speed|dir|gust|chill)\w*|precip\w*|rain\w*"
    r"|snow\w*|cloud\w*|sunshine|visibility|albedo|zenith|uv ?(index)?|rh|weather code)\b"
)
# For a quantity, the words that make it another one than a scenario wants.
_UNWANTED = {
    "temperature": re.compile(
        r"\b(in(side|doors?)|innen\w*|\w*room|raum\w*|cell|modul\w*|panel|inverter|batter\w*|cpu"
        r"|device|meter|set\w*|target|flow|supply|return|tank|water|boiler|fridge|freezer|daily"
        r"|monthly|t?(temp)?(min|max)(imum)?|source|uncert\w*|flag|quality)\b"
    ),
    "irradiance": re.compile(
        r"dire[ck]t|diffus|beam|normal|tilt|plane|inclin|terrestrial|reflect|long ?wave|infrared"
        r"|thermal|\b(net|up\w*|etrn?|source|uncert\w*|flag|quality)\b"
    ),
    "volume": re.compile(r"\b(cold|kalt\w*|oil|fuel|diesel|petrol|gas|level|capacity)\b"),
}
_OTHER = re.compile(
    r"\b(costs?|kosten|voltage|spannung|current|frequency|power factor|pf|status|estado|quality"
    r"|flag|postcode|zip|carbon|humidity"
    r"|wind (speed|dir\w*|gusts?)|pressure|latitude|longitude|duration|count"
    r"|occupan\w+|station\w*|standing)\b"
    r"|^(year|month|day|week|weekday|day of \w+|hour|minute|period|dst)$"
)
_REGISTER = re.compile(r"regist(er|re)|\bindex|stand\b|cumul|counter|lifetime|\b[12] 8 \d")
_HOME_NAME = re.compile(rf"^([a-z]{{0,3}} ?\d[\d ]*|({HOME}|flat|unit|apt|haus|load) ?\w{{1,12}})$")


def _whole_words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


_FLOW_WORDS = {flow: _whole_words(pattern) for flow, (_, pattern) in _FLOWS.items()}
_TARIFF, _PHASE, _MEASURE = map(_whole_words, (_TARIFFS, _PHASES, _MEASURES))
_QUALIFIER = _whole_words(
    "|".join([*(pattern for _, pattern in _FLOWS.values()), _TARIFFS, _PHASES, _MEASURES])
)


@dataclass(frozen=True)
class Meaning:
    role: Role  # empty if nothing tells
    reason: str = ""
    unit: Unit | None = None
    flow: str = ""  # of `_FLOWS`
    part: Literal["tariff", "phase", ""] = ""  # if it is one of several that add up
    is_named: bool = False  # it has words beside all those, which may name a home

    @property
    def foreign(self) -> str:
        """As `is in hPa`, if its unit is one that no key takes."""
        return self.reason * self.reason.startswith("is in ")

    @property
    def is_power(self) -> bool:
        return self.role in ("load", "generation", "power")


@lru_cache(maxsize=4096)
def meaning_of(name: str, unit_text: str = "") -> Meaning:
    """`unit_text` is a unit that stands elsewhere: in a row, a column or the cells."""
    for text in filter(None, (f"({unit_text})" * bool(unit_text), name)):
        foreign = foreign_unit(text)
        is_money = foreign and re.fullmatch(MONEY, foreign) and PRICE.search(words(name))
        if foreign and not is_money:  # as in `Price (EUR)`, which leaves open per what
            return Meaning("other", f"is in {foreign}")
        if unit := any_unit(text):
            break
    else:
        unit = None
    said, reason = words(without_unit(name)), "by its unit" if unit else "by its name"
    flow = flow_of(said)
    if (unit and unit.quantity == "price") or (not unit and _speaks_of_price(said)):
        return Meaning("export price" if flow == "export" else "price", reason, unit)
    if unit and unit.quantity != "power":
        return _of_heat(unit.quantity, said, reason, unit)
    if not unit and (METER.search(said) or NO_METER.search(said)) and not is_total(name):
        return Meaning("identifier", reason)
    if not unit and (_TEMPERATURE.search(said) or _SUN.search(said) or _WEATHER.search(said)):
        return _of_heat("irradiance" if _SUN.search(said) else "temperature", said, reason, None)
    if _BESIDE.search(said) or (not unit and _OTHER.search(said)):
        return Meaning("other", "by its name", unit)
    role: Role = _FLOWS[flow][0] if flow else "power" if unit or _MEASURE.search(said) else ""
    part = "tariff" if _TARIFF.search(said) else "phase" if _PHASE.search(said) else ""
    is_named = not re.fullmatch(f"(?:{_FILLERS})*", " ".join(_QUALIFIER.sub("", said).split()))
    return Meaning(role, "by its name" if flow else reason, unit, flow, part, is_named)  # type: ignore[arg-type]


def _of_heat(quantity: Quantity, said: str, reason: str, unit: Unit | None) -> Meaning:
    is_unwanted = _UNWANTED[quantity].search(said)
    if _WEATHER.search(said) or (is_unwanted and quantity == "irradiance"):
        return Meaning("weather", "by its name", unit)
    return Meaning("other", "by its name", unit) if is_unwanted else Meaning(quantity, reason, unit)


def _speaks_of_price(said: str) -> bool:
    """`Import tariff 1` is a register, and `Import tariff` a price."""
    return PRICE.search(_TARIFF.sub("", said)) is not None


def flow_of(said: str) -> str:
    if re.search(r"\bfrom (the )?grid", said):  # even if it is `received`
        return "import"
    flows = [flow for flow, pattern in _FLOW_WORDS.items() if pattern.search(said)]
    return "" if flows == ["consumption", "production"] else next(iter(flows), "")


def side_of(text: str) -> Side | None:
    return _FLOWS[flow][0] if (flow := flow_of(words(text))) else None


def is_total(name: str) -> bool:
    return re.search(r"\b(total|sum|summe|gesamt\w*)\b", words(name)) is not None


def names_a_register(name: str) -> bool:
    return _REGISTER.search(words(name)) is not None


def names_a_home(name: str) -> bool:
    return _HOME_NAME.search(words(split_name(name)[1])) is not None


def split_name(name: str) -> tuple[str, str, str]:
    """`import 7 night (kWh)` as the text before the meter's name, that name, and the text after."""
    name = without_unit(name)
    tokens = list(re.finditer(r"[^\W_]+", name))
    said = " ".join(words(token[0]).replace(" ", "") or "x" for token in tokens)
    blanked = _QUALIFIER.sub(lambda found: re.sub(r"\S", "-", found[0]), said).split()
    own = [token for token, word in zip(tokens, blanked, strict=False) if word.strip("-")]
    if not own:
        return name, "", ""
    return name[: own[0].start()], name[own[0].start() : own[-1].end()], name[own[-1].end() :]
