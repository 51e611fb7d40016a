"""What every observable has."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.grids import Times
from rtpsim.basics.values import Frozen
from rtpsim.errors import NoTheory
from rtpsim.formulas.formula import Arguments
from rtpsim.kernel.requests import Fates, Requests
from rtpsim.model import Model
from rtpsim.plugins import Registry
from rtpsim.results.curve import Curve, Extra

if TYPE_CHECKING:
    from rtpsim.kernel.block import Block


class Style(NamedTuple):
    """How a curve is drawn. Labels may hold matplotlib's mathematics."""

    label: str
    units: tuple[int, int] = (0, 0)  # the powers of length and of time
    # "decay" is logarithmic against a linear time, and "wide" turns logarithmic for large values.
    scale: Literal["linear", "power_law", "log", "decay", "wide"] = "linear"
    variable: str = ""  # what a histogram's bins hold; its units are the inverse of the density's


class Measurement(NamedTuple):
    value: Floats
    error: Floats
    # one walker's deviation over the mean, in the quantity that limits this one
    variation: Floats | float = 0.0
    extras: dict[str, Extra] | None = None


class Prediction(NamedTuple):
    value: Floats
    deviation: Floats | float = np.nan  # the exact standard deviation of one walker's contribution
    variation: Floats | float = np.nan
    # the shift in the value for each unit of relative bias in the kernel
    sensitivity: Floats | float = 1.0
    accuracy: Floats | float = 0.0  # of `value` itself, where that is beyond rounding
    reason: str = ""
    extras: dict[str, Extra] | None = None


@dataclasses.dataclass(frozen=True)
class Means:
    """The means of features 'a' and products 'a*b', whether over `walkers` or exact."""

    means: dict[str, Floats]
    walkers: int = 0

    def __getitem__(self, name: str) -> Floats:
        return self.means[name]

    def deviation(self, **gradient: Floats | float) -> Floats:
        """The standard deviation of Σ gradient × feature for one walker: the delta method."""

        def covariance(a: str, b: str) -> Floats:
            product = f"{a}*{b}" if f"{a}*{b}" in self.means else f"{b}*{a}"
            return self[product] - self[a] * self[b]

        variance = sum(
            gradient[a] * gradient[b] * covariance(a, b) for a in gradient for b in gradient
        )
        return np.sqrt(np.maximum(variance, 0))

    def variation(self, name: str) -> Floats:
        return self.deviation(**{name: 1 / self[name]})

    def error(self, deviation: Floats) -> Floats:
        return (
            deviation / np.sqrt(self.walkers - 1)
            if self.walkers > 1
            else np.full_like(deviation, np.nan)
        )

    def measurement(self, name: str, positive: bool = False) -> Measurement:
        error = self.error(self.deviation(**{name: 1.0}))
        return Measurement(self[name], error, self.variation(name) if positive else 0.0)


def phase_rounding(model: Model, times: Floats) -> Floats:
    """The rounding of a circler's angle, in radians for each unit of the kernel's bias."""
    return 0.05 * np.abs(model.angular_speeds).max() * times


def means_of(sums: dict[str, Floats], walkers: int) -> Means:
    return Means({name: total / walkers for name, total in sums.items()}, walkers)


class Observable(Frozen):
    """The options of one entry under `observables:`. Its curves are always in the order of
    `layout`.
    """

    name: ClassVar[str]
    registry: ClassVar[Registry[type[Observable]]] = Registry(
        "observable", ("displacement", "orientation_moments", "x_histogram")
    )
    styles: ClassVar[Mapping[str, Style]] = {}  # by curve
    continuous: ClassVar[bool] = True  # in time, for a single walker
    # What its theory holds for: free space from the origin, free space from any start, or whatever
    # `predict` accepts.
    surroundings: ClassVar[Literal["none", "start", "any"]] = "none"
    is_of_replicas: ClassVar[bool] = False  # whether it describes whole populations
    # An observable gets its numbers in one of three ways. The first two are static methods in JAX.
    # (walker, row, **constants), at each of its times
    tally: ClassVar[Callable[..., Requests] | None] = None
    # whether `tally` also takes the displacement at its time before, after `row`
    looks_back: ClassVar[bool] = False
    # of its sums, if the times before that serve only for looking back
    first_row: ClassVar[int] = 0
    # (walkers, **constants), by [time, walker]
    tally_snapshots: ClassVar[Callable[..., Requests] | None] = None

    @property
    def window(self) -> tuple[float, float] | None:
        """The start and the end of the time over which `tally` is averaged, if it is."""
        return None

    def tally_paths(self, block: Block) -> dict[str, Floats]:
        """The third way: sums by name, from whatever it asks of the block."""
        return {}

    def record(self, model: Model, block: Block) -> dict[str, np.ndarray]:
        """Arrays by name, with a last axis of walkers, of which the first `recorded_walkers` are
        kept.
        """
        return {}

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "name" in vars(cls):
            cls.registry.add(cls.name, cls)

    @classmethod
    def is_default(cls, model: Model) -> bool:
        """Whether that model gets it unasked."""
        return False

    def check(self, model: Model) -> None:
        """Raises a ConfigError if it makes no sense for the model."""

    def why_not_weighted(self) -> str:
        """Returns why these options cannot go with 'rare', or nothing."""
        if self.window:
            return (
                "'during' cannot go with 'rare': it follows single walkers, and those of a "
                "weighted run are not typical"
            )
        return ""

    def with_defaults(self, times: tuple[float, ...]) -> Self:
        """Fills in what follows from the config's own times."""
        return self

    def for_model(self, model: Model, times: tuple[float, ...]) -> Self:
        """As `with_defaults`, for an observable whose defaults depend on the model too."""
        return self.with_defaults(times)

    def with_range(self, model: Model) -> Self:
        """Fills in what needs theory."""
        return self

    def with_tails(self, model: Model) -> Self:
        """As `with_range`, for a comb, which sees much further."""
        return self.with_range(model)

    def of_families(self, fates: Fates) -> dict[str, Floats]:
        """In a comb with absorption, in place of `tally`: each family's values, along a first
        axis.
        """
        return {}

    def predict_tails(self, model: Model) -> list[Prediction]:
        """As `predict`, for a run that resolves very small values."""
        return self.predict(model)

    def on_grid(self, axis: str, values: Floats) -> Self | None:
        """With other values along one axis of its curves, for smooth lines of theory; None if it
        cannot.
        """
        return None

    def options(self, times: tuple[float, ...]) -> dict[str, Any]:
        """As a config with these `times` stores them.

        A range that is yet to be chosen is left out.
        """
        stored = self.model_dump(mode="json", exclude_none=True)
        return {key: value for key, value in stored.items() if (key, value) != ("range", [])}

    def snapshot_times(self) -> tuple[float, ...]:
        return ()

    def tallied_times(self) -> tuple[float, ...]:
        return self.snapshot_times()

    def last_time(self) -> float:
        return max(self.snapshot_times())

    def size(self) -> int:
        """About how many numbers a walker needs for it."""
        return 4 * len(self.snapshot_times())

    def samples(self) -> int:
        """How often each walker is looked at, beside the snapshots."""
        return 0

    def recorded_walkers(self) -> int:
        return 0

    def constants(self, model: Model) -> Arguments:
        return {}

    def layout(self, model: Model) -> list[Curve]:
        raise NotImplementedError

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        raise NotImplementedError

    def predict(self, model: Model) -> list[Prediction]:
        raise NoTheory(f"'{self.name}' has no theory")

    def predict_window(self, model: Model) -> list[Prediction]:
        """In place of `predict`, for an average over a window of time."""
        raise NoTheory("an average over time has no exact result")

    def predict_steady(self, model: Model) -> list[Prediction]:
        """In place of `predict`, on a line where formulas act on walkers."""
        raise NoTheory(model.beyond_theory)


def style_of(curve: str) -> Style:
    """A plug-in's curve needs none: it goes by its name."""
    styles = (
        each.styles[curve] for each in Observable.registry.members.values() if curve in each.styles
    )
    return next(styles, Style(curve.replace("_", " ").replace("$", "")))


class Timed(Observable):
    """An observable of snapshots: at its own `times`, or else at the config's.

    Args:
        times: When it is observed, as a list or a range. By default at the config's times.
    """

    times: Times = ()

    def default_times(self, times: tuple[float, ...]) -> tuple[float, ...]:
        return times

    def with_defaults(self, times: tuple[float, ...]) -> Self:
        return self if self.times else self.model_copy(update={"times": self.default_times(times)})

    def options(self, times: tuple[float, ...]) -> dict[str, Any]:
        inherited = self.times == times == self.default_times(times)
        return {
            key: value
            for key, value in super().options(times).items()
            if not (inherited and key == "times")
        }

    def on_grid(self, axis: str, values: Floats) -> Self | None:
        if f"{axis}s" not in type(self).model_fields:
            return None
        return self.model_copy(update={f"{axis}s": tuple(values.tolist())})

    def snapshot_times(self) -> tuple[float, ...]:
        return self.times

    @property
    def time_array(self) -> Floats:
        return np.array(self.times)
