"""What cells and headers look like, and the words that exports use."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Literal

Kind = Literal["date", "clock", "number", "text", "empty"]

MISSING = frozenset(
    ["", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "nan", "nat", "null", "none", "\\n"]
) | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}

_DATE = re.compile(
    r"([a-z]{2,9}\.?,? )?"  # a weekday
    r"(\d{4}([-/.])\d\d?\3\d\d?|\d\d?([-/.]) ?\d\d?\4 ?(\d{4}|\d\d)|(19|20)\d{6}(?=t\d| \d\d?:)"
    r"|\d\d?\.?[- /][a-zä]{3,9}\.?[- /,]+(\d{4}|\d\d)|[a-zä]{3,9}\.? \d\d?,? \d{4})"
    r"\.?($|[t ,_-]+\d|z$)",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d\d?:\d\d", re.IGNORECASE)
_NUMBER = re.compile(
    r"[-+−($€£]{0,2}[.,]?\d[\d.,'\u2019\s]*(e[-+]?\d+)?[-)$€£]?|[-+]?inf(inity)?", re.IGNORECASE
)

# Each is searched for in `words(header)`.
TIME = re.compile(r"time|date|datum|zeit|stamp|\b(day|tag|ts|dt|tid|dato|period|interval|mtu)\b")
START = re.compile(r"\b(start\w*|begin\w*|from|von|fra|van)\b")
END = re.compile(r"\b(end|ends|ending|endtime|ende|to|until|bis|til|tot)\b")
ARRIVE = re.compile(rf"plug\w* ?in|arriv|\bconnect|ankunft|\bin\b|{START.pattern}")
DEPART = re.compile(rf"plug\w* ?out|unplug|depart|disconnect|abfahrt|\bstop|\bout\b|{END.pattern}")
METER = re.compile(
    r"^((home|house(hold)?|meter(ing)?( point)?|customer|site|building|dwelling|account|device"
    r"|user|consumer|zähler(punkt)?|kunde|haushalt|lcl|data) ?(id|no|nr|number|nummer|name|serial)?"
    r"|id|name|nmi|mpan|ean|icp|cups)$"
)
DRIVERS = [  # the first that a log has is taken
    re.compile(rf"^({nouns}) ?(id|no|nr|number|name|tag)?$")
    for nouns in (
        "driver|user|customer|fahrer|nutzer|owner",
        "vehicle|car|ev|rfid|card|id tag|home|household",
        "charger|charge ?point|cp|station|charging station|evse|connector|ladepunkt",
        "id|name",
    )
]
ENERGY = re.compile(r"energ|\bk? ?wh\b|consum|verbrauch")
CHANNEL = re.compile(r"channel|categor|type|direction|register|kanal|richtung|obis|flow|unit|qual")
UNIT = re.compile(r"^(units?|uom|unit of measure|einheit)$")
IMPORT = re.compile(r"\b(import\w*|consum\w*|load|usage|bezug|verbrauch|gc|cl)\b")
EXPORT = re.compile(r"\b(export\w*|generat\w*|produc\w*|solar|pv|feed ?in|einspeisung|gg)\b")
OTHER_MEASURE = re.compile(
    r"\b(costs?|price|kosten|preis|temp|temperature?|voltage|status|quality|flag|postcode|co2)\b"
)
NO_METER = re.compile(r"^(|id|index|row|no|nr|unnamed \d+|index level \d+|total|sum|summe|gesamt)$")


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip())


def folded(cell: str) -> str:
    """The same for texts that differ only in letter case or width."""
    return unicodedata.normalize("NFKC", cell).casefold()


def words(header: str) -> str:
    """`plugInTime` and `PLUG_IN_TIME` both as `plug in time`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))).lower()


def is_date(cell: str) -> bool:
    return len(cell) > 5 and _DATE.match(cell) is not None


def kind_of(cell: str) -> Kind:
    if cell.lower() in MISSING:
        return "empty"
    if is_date(cell):
        return "date"
    if _NUMBER.fullmatch(cell):
        return "number"
    return "clock" if _CLOCK.match(cell) else "text"


def usual_kind(cells: Iterable[str]) -> Kind:
    counts = Counter(kind_of(cell.strip()) for cell in cells)
    del counts["empty"]
    return max(counts, key=lambda kind: (counts[kind], kind != "text"), default="empty")
