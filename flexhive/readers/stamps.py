"""Dates and times as people write them, read as seconds on a clock."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from flexhive.arrays import Floats
from flexhive.fields import BadKeyError
from flexhive.readers.read_report import ReadReport, UnsettledError, shown
from flexhive.readers.schema import DateOrder

DAY_S = 86_400

_MONTH_NAMES = "jan feb mar|mär|mrz apr may|mai|mei jun jul aug sep oct|okt nov dec|dez|des"
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(), 1)
    for name in names.split("|")
}
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_OFFSET_HOURS |= {"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "edt": -4, "est": -5, "pdt": -7}
_OFFSET_HOURS |= {"pst": -8}
_REWRITES = [
    (r"^((?:19|20)\d{6}):(\d{4})$", "${1} ${2}"),
    (r"\s+", " "),
    (r"^([a-zä]{3,9})\.? (\d\d?),? (\d{4})", "${2} ${1} ${3}"),
    (r"^[a-z]{2,9}\.?,? ([a-zä]{3,9})\.? (\d\d?),? (\d{4})", "${2} ${1} ${3}"),
    (
        r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[t ]?([0-2]\d)([0-5]\d)(\d\d)?(z?)$",
        "$1-$2-$3 $4:$5:$6$7",
    ),
    (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)($|[t ])", "${1}-${2}-${3}${4}"),
]
_STAMP = (
    r"^(?:[a-z]{2,9}\.?,? )?"
    r"(?:(?<a>[0-9]{1,4})(?<mark>[-/. ]) ?(?<b>[0-9]{1,2}|[a-zä]{3,9})[-/., ]+(?<c>[0-9]{1,4})\.?)?"
    r"(?:(?:^|[t ,_-]+)(?<hour>[0-9]{1,2})"
    r"(?:[:.](?<minute>[0-9]{2})(?:[:.](?<second>[0-9]{2}(?:\.[0-9]+)?)?)?)?"
    r" ?(?:(?<half>[ap])\.?m\.?|uhr)?)?"
    rf" ?\(?(?<zone>{'|'.join(_OFFSET_HOURS)})?"
    r"(?:(?<sign>[-+])(?<hours>[0-9]{1,2}):?(?<minutes>[0-9]{2})?)?\)?$"
)
_HOUR_STAMP = r"^(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d$"
_RANGE = r"^(.*\d:\d\d.*?)(?: (?:-|to|bis) | ?– ?)(.+)$"
_TIGHT_RANGE = r"^(.*\d:\d\d)-(\d\d?:\d\d(?::\d\d)?)$"  # or an offset west of Greenwich
_MOST_OFFSETS = 3
_FIRST_S, _LAST_S = -2_208_988_800, 7_258_118_400  # the years 1900 and 2200
_SERIAL_OF_1970 = 25_569


@dataclass(frozen=True)
class Stamps:
    """For each of some texts; NaN where a text does not have that part."""

    day_s: Floats  # the date's midnight, counted as if the clock were UTC
    time_s: Floats  # since that midnight
    offset_s: Floats

    @property
    def are_dates(self) -> bool:
        return not np.nan_to_num(self.time_s).any()

    @property
    def clock_s(self) -> Floats:
        return self.day_s + np.nan_to_num(self.time_s)

    def __getitem__(self, part: slice) -> "Stamps":
        return Stamps(self.day_s[part], self.time_s[part], self.offset_s[part])


def split_ranges(texts: list[str]) -> tuple[list[str], list[str]] | None:
    """The two ends of texts such as `13.01.2024 00:00 - 00:15`, if that is what they are."""
    cells = pl.Series(texts, dtype=pl.String)
    for pattern in (_RANGE, _TIGHT_RANGE):
        if cells.str.contains(pattern).sum() > len(list(filter(None, texts))) / 2:
            firsts, lasts = cells.str.extract_groups(pattern).struct.unnest()
            if pattern == _RANGE or lasts.drop_nulls().n_unique() > _MOST_OFFSETS:
                return firsts.fill_null(cells).to_list(), lasts.fill_null("").to_list()
    return None


def parse_stamps(texts: list[str], order: DateOrder | None, report: ReadReport) -> Stamps:
    cells = pl.Series(texts, dtype=pl.String).str.to_lowercase()
    if (cells.str.contains(_HOUR_STAMP) | (cells == "")).all():  # a few may be Unix time
        cells = cells.str.replace(_HOUR_STAMP, "${0}00")
    for pattern, replacement in _REWRITES:
        cells = cells.str.replace_all(pattern, replacement)
    parts = cells.str.extract_groups(_STAMP).struct.unnest()
    day_s, time_s = _days_s(parts, texts, order, report), _times_s(parts)
    day_s[parts["hour"].is_not_null().to_numpy() & np.isnan(time_s)] = np.nan
    signed = (_number("hours") * 60 + _number("minutes").fill_null(0)) * 60
    offset = pl.coalesce(
        pl.when(pl.col("sign") == "-").then(-signed).otherwise(signed),
        pl.col("zone").replace_strict(_OFFSET_HOURS, default=None, return_dtype=pl.Int64) * 3600,
    )
    offset_s = _floats(parts, offset)
    if np.isnan(day_s).all():
        counts, _, clocks = zip(*(text.partition(" ") for text in texts), strict=True)
        counted_s, offset_s = _counted_s(pl.Series(counts), offset_s, report)
        if any(clocks) and not np.isnan(counted_s).all():  # joined with a column of clock times
            counted_s += _times_s(pl.Series(clocks).str.extract_groups(_STAMP).struct.unnest())
        day_s = counted_s // DAY_S * DAY_S
        time_s = np.where(np.isnan(counted_s), time_s, counted_s - day_s)
    day_s[(day_s < _FIRST_S) | (day_s > _LAST_S) | (abs(offset_s) > 15 * 3600)] = np.nan
    return Stamps(day_s, time_s, offset_s)


def fixed_zone(offset_hours: float) -> str | None:
    """The zone that always has this offset from UTC, if there is one."""
    if offset_hours not in range(-12, 15):
        return None
    return f"Etc/GMT{-offset_hours:+.0f}" if offset_hours else "UTC"


def instants_s(clock_s: Floats, zone: str) -> tuple[Floats, Floats]:
    """When the clocks of a zone first and last show each time; NaN if they skip it."""
    clocks = pl.Series(clock_s * 1000, nan_to_null=True).cast(pl.Int64).cast(pl.Datetime("ms"))
    try:
        first, last = (
            clocks.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("s")
            for which in ("earliest", "latest")
        )
    except pl.exceptions.PolarsError:
        cause = f'files cannot be read in {zone!r}; name a zone such as "Europe/Oslo"'
        raise BadKeyError("zone", cause) from None
    return first.cast(pl.Float64).to_numpy(), last.cast(pl.Float64).to_numpy()


def _number(part: str) -> pl.Expr:
    return pl.col(part).cast(pl.Float64, strict=False)


def _floats(parts: pl.DataFrame, value: pl.Expr) -> Floats:
    return parts.select(value.cast(pl.Float64)).to_series().to_numpy(writable=True)


def _times_s(parts: pl.DataFrame) -> Floats:
    hour, half = _number("hour"), pl.col("half")
    minute, second = _number("minute").fill_null(0), _number("second").fill_null(0)
    of_day = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    time_s = (of_day * 3600 + minute * 60 + second).round()
    valid = (minute < 60) & (second < 61) & (time_s <= DAY_S) & (half.is_null() | (hour <= 12))
    return _floats(parts, pl.when(valid).then(time_s))


def _days_s(
    parts: pl.DataFrame, texts: list[str], order: DateOrder | None, report: ReadReport
) -> Floats:
    year_first = (parts["a"].str.len_bytes() == 4).fill_null(False).to_numpy()
    named = pl.col("b").str.slice(0, 3).replace_strict(_MONTHS, default=None, return_dtype=pl.Int64)
    a, b, c, named_month = (_floats(parts, each) for each in (*map(_number, "abc"), named))
    year = np.where(year_first, a, np.where(c < 100, c + np.where(c < 70, 2000, 1900), c))
    either = ~year_first & ~np.isnan(b)
    day, month = np.where(year_first, c, a), np.fmax(b, named_month)
    day_first_s = midnights_s(year, month, day)
    if not either.any():
        return day_first_s
    month_first_s = np.where(either, midnights_s(year, day, month), day_first_s)
    if order is None:
        dotted = bool((parts["mark"].filter(either) == ".").all())
        order = _order(day_first_s, month_first_s, dotted, texts)
    report.tell("dates", order)
    return day_first_s if order == "day-first" else month_first_s


def _order(day_first_s: Floats, month_first_s: Floats, dotted: bool, texts: list[str]) -> DateOrder:
    only_day_first = ~np.isnan(day_first_s) & np.isnan(month_first_s)
    only_month_first = np.isnan(day_first_s) & ~np.isnan(month_first_s)
    if only_day_first.any() and only_month_first.any():
        one, other = (shown(texts[only.argmax()]) for only in (only_day_first, only_month_first))
        raise BadKeyError("file", f"{one} is day-first but {other} month-first; write them alike")
    if only_month_first.any():
        return "month-first"
    differing = abs(day_first_s - month_first_s) > 0
    if only_day_first.any() or dotted or not differing.any():  # dots are never month-first
        return "day-first"
    spans_s = [np.nanmax(each) - np.nanmin(each) for each in (day_first_s, month_first_s)]
    likely = "month-first" if spans_s[1] < spans_s[0] else "day-first"
    example = shown(min(texts[place] for place in np.flatnonzero(differing)))
    hint = f" ({likely} keeps the days closer together)" * bool(spans_s[0] != spans_s[1])
    cause = f'dates such as {example} read both ways; set "day-first" or "month-first"{hint}'
    raise UnsettledError("dates", cause, likely)


def midnights_s(year: Floats, month: Floats, day: Floats) -> Floats:
    months = np.nan_to_num((year - 1970) * 12 + month - 1).astype(int).astype("datetime64[M]")
    first, following = ((months + n).astype("datetime64[D]").astype(float) for n in (0, 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first) & (year > 0)
    return np.where(valid, (first + day - 1) * DAY_S, np.nan)


def _counted_s(cells: pl.Series, offset_s: Floats, report: ReadReport) -> tuple[Floats, Floats]:
    """Times that are plain numbers: a spreadsheet's days, or Unix time, from 1982 on."""
    counts = cells.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    if (serial := (counts > 30_000) & (counts < 80_000)).any():
        report.tell("dates", "a spreadsheet's serial numbers, counted from 1900")
        exact_s = (np.where(serial, counts, np.nan) - _SERIAL_OF_1970) * DAY_S
        minute_s = np.round(exact_s / 60) * 60  # such numbers are often cut to a few decimals
        return np.where(abs(exact_s - minute_s) < 5, minute_s, np.round(exact_s)), offset_s
    for per_second in (1, 1e3, 1e6, 1e9):
        if (unix := (counts > 4e8 * per_second) & (counts < 5e9 * per_second)).any():
            report.tell("dates", "Unix time")
            return np.where(unix, np.round(counts / per_second), np.nan), np.zeros(len(counts))
    return np.full(len(counts), np.nan), offset_s
