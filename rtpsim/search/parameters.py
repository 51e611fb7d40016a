"""Bounded parameters, and the coordinates in which a search moves them.

A step of 1 in a coordinate is a large change of any parameter, whatever its unit.
"""

import math
from typing import NamedTuple, Self

from rtpsim.errors import InputError
from rtpsim.search.estimate import Estimate

Bounds = tuple[float, float]


def parse_bounded_key(text: str, option: str) -> tuple[str, Bounds | None]:
    """Splits `KEY=LOW:HIGH` into the key and its bounds. A bare `KEY` has None for bounds.

    `option` is the flag that an error names.
    """
    key, equals, bounds = (part.strip() for part in text.partition("="))
    if not equals:
        return key, None
    try:
        low, high = map(float, bounds.split(":"))
    except ValueError:
        raise InputError(f"{option} {text}: write bounds as in {key}=0.1:10") from None
    return key, checked_bounds(key, (low, high), option)


def checked_bounds(key: str, bounds: Bounds, option: str) -> Bounds:
    """Returns the bounds as floats, and refuses any that enclose no finite range."""
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        raise InputError(f"{option} {key}: bounds are two numbers, not {bounds!r}") from None
    if not -math.inf < low < high < math.inf:
        raise InputError(
            f"{option} {key}: bounds must be finite, with the lower first, not {low:g} and {high:g}"
        )
    return low, high


class Parameter(NamedTuple):
    """A number that a search may move from `low` to `high`, starting at `guess`.

    Its coordinate is log(value) if `power` is 0. Otherwise it is (value / size)^power, which can
    reach 0, and with a power of 1 can pass through it.
    """

    name: str
    guess: float
    low: float
    high: float
    power: int = 0
    size: float = 1.0  # what counts as large

    @classmethod
    def between(cls, name: str, low: float, high: float, guess: float | None = None) -> Self:
        """Makes one that is logarithmic if both bounds are positive, and else linear.

        Without a `guess` within the bounds, it starts in the middle of its coordinate's range.
        """
        if guess is None or not low <= guess <= high:
            guess = math.sqrt(low * high) if low > 0 else (low + high) / 2
        if low > 0:
            return cls(name, guess, low, high)
        return cls(name, guess, low, high, power=1, size=(high - low) / 2)

    @property
    def limits(self) -> Bounds:
        """The coordinates of the bounds."""
        return self.encode(self.low), self.encode(self.high)

    def encode(self, value: float) -> float:
        """Returns the coordinate of a value."""
        return (value / self.size) ** self.power if self.power else math.log(value)

    def decode(self, coordinate: float) -> float:
        """Returns the value at a coordinate. Beyond the limits, that is the bound."""
        lowest, highest = self.limits
        if coordinate <= lowest:
            return float(self.low)
        if coordinate >= highest:
            return float(self.high)
        if self.power:
            return float(self.size * coordinate ** (1 / self.power))
        return math.exp(coordinate)

    def estimate(self, coordinate: float, half_width: float) -> Estimate:
        """Turns an interval of the coordinate into one of the value, which keeps to the bounds.

        It is determined if it stays within a factor of two either way. For a parameter that can
        be 0, it must stay within half of its size or of its value.
        """
        widest = max(abs(coordinate), 1) / 2 if self.power else math.log(2)
        return Estimate(
            value=self.decode(coordinate),
            low=self.decode(coordinate - half_width),
            high=self.decode(coordinate + half_width),
            determined=bool(half_width < widest),
        )
