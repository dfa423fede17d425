"""Every column and channel of a table of readings, and what its unit, name and values say."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from flexhive.arrays import Floats, Ints
from flexhive.fields import BadKeyError
from flexhive.readers.channels import ChannelReader
from flexhive.readers.column_units import title_unit, unit_columns
from flexhive.readers.meter_column import is_serial_number
from flexhive.readers.numbers import read_numbers
from flexhive.readers.plausibility import follows_the_sun
from flexhive.readers.read_report import ReadReport
from flexhive.readers.registers import looks_cumulative
from flexhive.readers.roles import PRICE, Meaning, flow_of, meaning_of, names_a_home, side_of
from flexhive.readers.units import HEAT, unit_in
from flexhive.readers.vocabulary import CHANNEL, MOST_CHANNELS, words

_MAINS = re.compile(r"\b(grid|mains|house|home|netz|p1)\b")
_NIGHT_SHARE = 0.02  # of an export, from 23:00 to 03:00
_TELLS_APART = 1.2  # times as many distinct rows, with a column of channels as without


@dataclass(eq=False)
class Item:
    """A column, or the rows of one channel in it."""

    column: int
    name: str
    meaning: Meaning
    values: Floats = field(default_factory=lambda: np.zeros(0))  # of one meter, in order of time
    label: str | None = None  # the channel's
    outcome: str = ""  # what the draft makes of it
    doubt: str = ""  # if its role is a guess


class Inventory:
    def __init__(self, reader: ChannelReader, file_name: str) -> None:
        self.sheet, self._timing, self._reader = reader.sheet, reader.timing, reader
        self.meter_column, self.is_by_day = reader.meter_column, bool(reader.timing.intervals)
        self.channel_column = self._find_channel_column()
        self._file_name, self._numbers = file_name, dict[int, Floats]()
        self._units = unit_columns(self.sheet)[:1]
        self.items = self._list()
        self._weigh_context()

    def _list(self) -> list[Item]:
        sheet, intervals = self.sheet, self._timing.intervals
        known: dict[int | None, str] = dict.fromkeys(self._units, "the unit")
        known |= dict.fromkeys(intervals.columns if intervals else (), "an interval of the day")
        known |= {self.channel_column: "the channel", self.meter_column: "the meter's name"}
        known |= dict.fromkeys(self._timing.columns, "the time")
        items, numeric = [], []
        for column, (name, kind) in enumerate(zip(sheet.names, sheet.kinds, strict=True)):
            if column in known or kind != "number" or intervals:
                outcome = known.get(column, "left out: no readings")
                items += [Item(column, name, Meaning("other"), outcome=outcome)] * bool(name)
            else:
                numeric.append(self._column_item(column))
        if intervals:
            numeric = [
                Item(intervals.columns[0], "the readings", Meaning("power", "by the layout"))
            ]
        carriers = self._carriers(numeric)
        for item in numeric:
            items += self._by_channel(item) if item in carriers else [item]
        return sorted(items, key=lambda item: item.column)

    def _column_item(self, column: int) -> Item:
        meaning, values = self.sheet.meaning(column), self._values(column)
        counts_rows = len(values) > 3 and (np.diff(values) == 1).all() and values[0] in (0, 1)
        if is_serial_number(self.sheet, column) or (counts_rows and not meaning.role):
            meaning = Meaning("identifier", "by its values")
        return Item(column, self.sheet.names[column], meaning, values)

    def _carriers(self, numeric: list[Item]) -> list[Item]:
        """The columns that a column of channels or of units speaks of."""
        unknown = [item for item in numeric if not item.meaning.role]
        plain = [item for item in unknown if not item.meaning.is_named]  # such as `value`
        found = [item for item in numeric if item.meaning.is_power]
        return found or plain or (unknown if len(unknown) == 1 else [])

    def _by_channel(self, item: Item) -> list[Item]:
        sheet, channels, found = self.sheet, self.channel_column, []
        if channels is None and not self._units:
            return [item]
        labels = [] if channels is None else sheet.labels(channels).present()
        # Labels outrank the column's name only where they tell the two directions apart.
        is_two_way = {"load", "generation"} <= {side_of(label) for label in labels}
        for label in list[str | None](labels) or [None]:
            rows = self._rows(label)
            units = sheet.labels(self._units[0]).present(rows) if self._units else []
            unit = next(
                (text for text in units if unit_in(f"({text})", "power")), "".join(units[:1])
            )
            own, whole = meaning_of(sheet.glosses.get(label or "", label or ""), unit), item.meaning
            if own.is_power or not own.role or (own.role == "identifier" and label is None):
                whole = replace(whole, flow="") if is_two_way and own.flow else whole
                role = (
                    own.role
                    if own.flow and not whole.flow
                    else whole.role or ("power" if own.is_power else "")
                )
                own = Meaning(
                    role,
                    "by its name" if own.flow else whole.reason if whole.role else own.reason,
                    whole.unit or own.unit,
                    whole.flow or own.flow,
                    own.part or whole.part,
                    whole.is_named if label is None else own.is_named,
                )
            name = (
                item.name
                if label is None
                else label
                if len(labels) > 1 or not item.meaning.flow
                else item.name
            )
            found.append(Item(item.column, name, own, self._values(item.column, label), label))
        return found

    def _weigh_context(self) -> None:
        """Where a name does not say, the title, the file's name, the layout and the values may."""
        texts = self._file_name, " ".join(self.sheet.header.titles)
        side = next(filter(None, map(side_of, texts)), None)
        open_ = [item for item in self.items if not item.meaning.role]
        flows = {item.meaning.flow for item in self.items if item.meaning.is_power}
        has_prices = any("price" in item.meaning.role for item in self.items)
        if not flows and (PRICE.search(words(texts[0])) or title_unit(self.sheet, "price")):
            for item in [] if has_prices else open_:
                item.meaning = replace(
                    item.meaning, role="price", reason="by the file's name or title"
                )
            return
        is_hinted = side or title_unit(self.sheet, "power") or self.meter_column is not None
        is_lone = len(open_) == 1 and not any(
            item.meaning.role in (*HEAT, "weather") for item in self.items
        )
        for item in open_:
            if names_a_home(item.name) and not has_prices and self.meter_column is None:
                item.meaning = replace(
                    item.meaning, role="power", reason="since it is named as a home"
                )
            elif is_hinted and (
                _MAINS.fullmatch(words(item.name))
                or (not flows and (is_lone or not item.meaning.is_named))
            ):
                item.meaning = replace(item.meaning, role="power", reason="by the file around it")
        for item in (item for item in self.items if item.meaning.role == "power"):
            is_market = has_prices and item.meaning.unit and item.meaning.unit.factor > 1
            if is_market:
                item.meaning = Meaning("other", "is a market's volume")
            elif side and not flows - {""} and (side == "load" or self._may_generate(item, texts)):
                item.meaning = replace(
                    item.meaning, role=side, reason="by the file's name or title"
                )
                item.doubt = f"taken for {side} by the file's name or title"
            elif not (item.label or item.meaning.part == "tariff") and follows_the_sun(
                self._hours(), _per_interval(item.values)
            ):
                item.meaning = replace(item.meaning, role="generation", reason="by its values")
                item.doubt = "taken for generation, since it is zero at night and peaks near noon"
            elif flows == {"", "production"} and not (
                names_a_home(item.name) or _MAINS.search(words(item.name))
            ):
                item.meaning = replace(item.meaning, role="")
            else:
                item.meaning = replace(item.meaning, role="load")
                item.doubt = "taken for load, since nothing in it speaks of generation"

    def _may_generate(self, item: Item, texts: tuple[str, str]) -> bool:
        """Any file may be called an export, and a solar home has a load too."""
        hours = self._hours()
        if (
            item.meaning.part == "tariff"
            or len(hours) != len(item.values)
            or looks_cumulative(item.values)
        ):
            return flow_of(words(" ".join(texts))) == "production"
        sizes, is_night = abs(np.nan_to_num(item.values)), (hours >= 23) | (hours < 3)
        if "production" in map(flow_of, map(words, texts)):
            return "consum" not in texts[1].lower() or not sizes[is_night].any()
        return bool(is_night.any() and sizes[is_night].sum() <= _NIGHT_SHARE * sizes.sum())

    def _find_channel_column(self) -> int | None:
        sheet, units = self.sheet, unit_columns(self.sheet)
        called = sheet.called(CHANNEL, sheet.of_kind("text", "number"))
        rows = self._timing.times.codes.astype(np.int64)
        if self.meter_column is not None:
            rows = rows << 20 | sheet.labels(self.meter_column).codes
        distinct, merits = len(np.unique(rows)), {}
        for column in sorted({*sheet.of_kind("text"), *called} - {*self._timing.columns}):
            if (
                column == self.meter_column
                or len((labels := sheet.labels(column)).texts) > MOST_CHANNELS
            ):
                continue
            if sheet.kinds[column] == "number" and sheet.meaning(column).unit:
                continue
            meanings = [meaning_of(sheet.glosses.get(text, text)) for text in labels.present()]
            has_flows = any(m.flow and (column in called or not m.is_named) for m in meanings)
            tells_apart = len(np.unique(rows << 8 | labels.codes)) > _TELLS_APART * distinct
            if has_flows or tells_apart or "entity" in sheet.words[column]:
                merits[column] = has_flows, tells_apart, column not in units
        return max(merits, key=merits.__getitem__, default=None)

    def _rows(self, label: str | None = None) -> Ints:
        """Those of the first meter that has the channel, in order of time."""
        is_own = self._timing.timed
        if label is not None and self.channel_column is not None:
            labels = self.sheet.labels(self.channel_column)
            is_own = is_own & (labels.codes == labels.texts.index(label))
        if self.meter_column is not None and is_own.any():
            meters = self.sheet.labels(self.meter_column).codes
            is_own = is_own & (meters == meters[is_own.argmax()])
        if (key := ("rows", label)) not in self.sheet.memo:
            rows = np.flatnonzero(is_own)
            self.sheet.memo[key] = rows[np.argsort(self._clock_s(rows), kind="stable")]
        return self.sheet.memo[key]

    def _clock_s(self, rows: Ints) -> Floats:
        return self._timing.times.stamps.clock_s[self._timing.times.codes[rows]]

    def _hours(self) -> Floats:
        return self._clock_s(self._rows()) % 86_400 / 3600

    def _values(self, column: int, label: str | None = None) -> Floats:
        """As far as they can be read. A fault in a column matters only if that is used."""
        sheet = self.sheet
        for decimal in () if column in self._numbers else (self._reader.source.decimal, ","):
            with suppress(BadKeyError):
                asked = [column], self._timing.timed, decimal, ReadReport(), len(sheet)
                self._numbers[column] = read_numbers(sheet, *asked)[0]
                break
        return self._numbers.get(column, np.full(len(sheet), np.nan))[self._rows(label)]


def _per_interval(values: Floats) -> Floats:
    return np.diff(values, append=values[-1]) if looks_cumulative(values) else values
