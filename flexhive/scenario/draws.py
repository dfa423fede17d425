"""Random draws that depend on the seed, the home and the draw's name, and on nothing else.

They are hashes (SplitMix64's finaliser), not a stream. So a home is the same whichever host builds
it, in every release of numpy, and whatever else the scenario draws.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from flexhive.arrays import Floats, Ints, Keys
from flexhive.fields import BadKeyError, Table
from flexhive.scenario.series import Series, SeriesOf, scale_hint

_GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)


def _hash(text: str) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest()))


def _mix(keys: Keys) -> Keys:
    mixed = keys ^ (keys >> np.uint64(30))
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(27)
    mixed *= np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    return mixed


def named_keys(seed: int, ids: Iterable[str]) -> Keys:
    return np.array([_hash(f"{seed}/{home_id}") for home_id in ids], np.uint64)


def numbered_keys(keys: Keys, first: int, stop: int) -> Keys:
    """For each key, a row of new keys with the numbers from `first` up to `stop`."""
    return _mix(keys[:, None] + np.arange(first + 1, stop + 1, dtype=np.uint64) * _GOLDEN_STEP)


def subkeys(keys: Keys, numbers: Ints) -> Keys:
    """For each key, the one of its `numbered_keys` that has its own number."""
    return _mix(keys + (numbers + 1).astype(np.uint64) * _GOLDEN_STEP)


def renamed(keys: Keys, name: str) -> Keys:
    """For each key, a new one whose draws have nothing to do with its own."""
    return _mix(keys ^ _hash(name))


def uniform(keys: Keys, name: str) -> Floats:
    """A draw from between 0 and 1 for each key."""
    return ((_mix(keys ^ _hash(name)) >> np.uint64(12)) + 0.5) / 2.0**52


def normal(keys: Keys, name: str) -> Floats:
    """By Box and Muller, from the two halves of one hash."""
    bits = _mix(keys ^ _hash(name))
    radius = np.sqrt(-2 * np.log(((bits >> np.uint64(32)).astype(np.uint32) + 0.5) / 2.0**32))
    # In single precision the cosine is several times as fast, and a draw needs no more.
    return radius * np.cos(bits.astype(np.uint32).astype(np.float32) * np.float32(np.pi / 2**31))


def hourly_factors(keys: Keys, name: str, deviation: float, hours: Ints) -> Floats:
    """Lognormal factors with mean 1, as key × slot. Slots in the same hour share theirs."""
    drawn = normal(numbered_keys(keys, 0, hours[-1] + 1), name)
    return np.exp(deviation * drawn - deviation**2 / 2).take(hours, axis=1)


Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


class Distribution(Table):
    """A number that differs from home to home. Give one of the first five keys."""

    uniform: Pair | None = None
    """The lowest and the highest value."""
    normal: Pair | None = None
    """The mean and the standard deviation."""
    lognormal: Pair | None = None
    """The median, and the standard deviation of the logarithm."""
    quantiles: Annotated[list[float], Field(min_length=2)] | None = None
    """Evenly spaced quantiles, from the lowest value to the highest."""
    choice: Annotated[list[float], Field(min_length=1)] | None = None
    """The values to pick from."""
    weights: list[Annotated[float, Field(ge=0)]] | None = None
    """How likely each `choice` is; equal if absent."""
    min: float | None = None
    """Lower draws are raised to this."""
    max: float | None = None
    """Higher draws are cut to this."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        shapes = ("uniform", "normal", "lognormal", "quantiles", "choice")
        if sum(getattr(self, shape) is not None for shape in shapes) != 1:
            raise ValueError(f"needs exactly one of {', '.join(shapes)}")
        for key, values in (("uniform", self.uniform), ("quantiles", self.quantiles)):
            if values and values != sorted(values):
                raise BadKeyError(key, "must run from the lowest value to the highest")
        if self.normal and self.normal[1] < 0:
            raise BadKeyError("normal", "the standard deviation must not be negative")
        if self.lognormal and not (self.lognormal[0] > 0 and 0 <= self.lognormal[1] <= 10):
            raise BadKeyError("lognormal", "needs a positive median and a deviation from 0 to 10")
        if self.weights is not None and (
            len(self.weights) != len(self.choice or ()) or not any(self.weights)
        ):
            raise BadKeyError("weights", "needs one weight for each choice, not all zero")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise BadKeyError("min", f"is above max, {self.max:g}")
        return self

    def extremes(self) -> tuple[float, float]:
        """The lowest and highest possible draws, the unbounded tails of a shape aside."""
        shape = self.normal or self.lognormal
        values = self.uniform or self.quantiles or self.choice or (shape or [])[:1]
        low, high = np.clip([min(values), max(values)], self.min, self.max)
        return float(low), float(high)

    def draw(self, keys: Keys, name: str) -> Floats:
        if self.normal:
            values = self.normal[0] + self.normal[1] * normal(keys, name)
        elif self.lognormal:
            values = self.lognormal[0] * np.exp(self.lognormal[1] * normal(keys, name))
        elif self.choice:
            reach = np.cumsum(self.weights or np.ones(len(self.choice)))
            values = np.take(self.choice, np.searchsorted(reach / reach[-1], uniform(keys, name)))
        else:
            points = self.uniform or self.quantiles or []
            values = np.interp(uniform(keys, name), np.linspace(0, 1, len(points)), points)
        return np.clip(values, self.min, self.max)


def _form(given: Any) -> str:
    return "<table>" if isinstance(given, dict | Distribution) else "<number>"


Drawn = Annotated[
    Annotated[float, Tag("<number>")] | Annotated[Distribution, Tag("<table>")],
    Discriminator(_form),
]


def _is_drawn(given: Any) -> str:
    has_keys = isinstance(given, dict) and not given.keys().isdisjoint(Distribution.model_fields)
    return "<drawn>" if has_keys or isinstance(given, Distribution) else "<series>"


DrawnSeries = Annotated[
    Annotated[Series, Tag("<series>")] | Annotated[Distribution, Tag("<drawn>")],
    Discriminator(_is_drawn),
]


def extremes(given: Any) -> tuple[Any, Any]:
    return given.extremes() if isinstance(given, Distribution) else (given, given)


def drawn(given: float | Distribution, keys: Keys, name: str) -> Floats:
    """A value for each key."""
    if isinstance(given, Distribution):
        return given.draw(keys, name)
    return np.full(len(keys), float(given))


@dataclass(frozen=True)
class Within:
    """The values that a drawn key may take. The tails of a distribution are cut to them."""

    low: float
    high: float


class Drawing(Table):
    """A table whose keys that are marked `Within` are each a number or a distribution."""

    @classmethod
    def _ranges(cls) -> dict[str, Within]:
        ranges = {}
        for key, mark in ((key, m) for key, f in cls.model_fields.items() for m in f.metadata):
            if isinstance(mark, Within):
                ranges[key] = mark
            elif (
                isinstance(mark, SeriesOf) and mark.lowest is not None and mark.highest is not None
            ):
                ranges[key] = Within(mark.lowest, mark.highest)
        return ranges

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for key, within in self._ranges().items():
            given, low, high = getattr(self, key), within.low, within.high
            for value in extremes(given) if isinstance(given, int | float | Distribution) else ():
                if not low <= value <= high:
                    hint = scale_hint(value, low, high) if key.endswith("_c") else ""
                    cause = f"must lie between {low:g} and {high:g}, not {value:g}{hint}"
                    raise BadKeyError(key, cause)
        return self

    def draw_series(self, key: str, keys: Keys, default: Floats | float = 0.0) -> Floats:
        """Of a key that may also be a list: a row for each home if it is drawn, and else one."""
        if isinstance(given := getattr(self, key, None), Distribution):
            return self.draw(key, keys)[:, None]
        return np.atleast_2d(default if given is None else given)

    def draw(self, key: str, keys: Keys) -> Floats:
        """The key names the draw, so renaming it changes results. If absent, it is its lowest."""
        within = self._ranges()[key]
        return drawn(getattr(self, key) or 0, keys, key).clip(within.low, within.high)
