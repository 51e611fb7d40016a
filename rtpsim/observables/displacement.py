"""Moments of the displacement, and what follows from them."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.grids import Orders, up_to
from rtpsim.basics.values import ConfigError
from rtpsim.formulas.formula import Arguments, Formula
from rtpsim.kernel.requests import Requests, Sums
from rtpsim.lazy import jnp
from rtpsim.model import Model
from rtpsim.observables.base import (
    Means,
    Measurement,
    Prediction,
    Style,
    Timed,
    means_of,
    phase_rounding,
)
from rtpsim.results.curve import Curve, Extra
from rtpsim.theory.budget import OverBudget
from rtpsim.theory.quantities import driven, moments, steady

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.walker.snapshots import Snapshots

HIGHEST_ORDER = 4
CURVES = ("msd", "r4", "non_gaussianity", "exponent")


def squared_distance(walker: Snapshots) -> Array:
    return functools.reduce(jnp.add, (each * each for each in walker.displacement))


def _derive(means: Means, dimensions: int) -> list[tuple[Floats, Floats, Floats]]:
    """The value, one walker's deviation and the variation of each of CURVES."""
    r2, r4, growth = means["r2"], means["r4"], means["growth"]
    of_a_ratio = 2 * means.variation("r4")  # a ratio needs more walkers before its error is linear
    gaussian = 1 + 2 / dimensions  # ⟨r⁴⟩ / ⟨r²⟩²
    return [
        (r2, means.deviation(r2=1), means.variation("r2")),
        (r4, means.deviation(r4=1), means.variation("r4")),
        (
            r4 / (gaussian * r2**2) - 1,
            means.deviation(r4=1 / r2**2, r2=-2 * r4 / r2**3) / gaussian,
            of_a_ratio,
        ),
        (growth / r2, means.deviation(growth=1 / r2, r2=-growth / r2**2), of_a_ratio),
    ]


def _hides_growth(model: Model) -> bool:
    """A wall that turns Brownian motion back changes r² at no rate that a snapshot could show."""
    # and so do such resets
    if model.reset and model.reset_rate and (model.region or not model.reset.is_poisson):
        return True
    return bool(model.top_diffusivity) and model.deflects


class Displacement(Timed):
    """Every run has these four curves, at the config's times, and they have no options.

    `msd` is the mean squared displacement ⟨r²⟩, and `r4` is ⟨r⁴⟩. `non_gaussianity` is d ⟨r⁴⟩ / ((d
    + 2) ⟨r²⟩²) - 1 in d dimensions, which is 0 for a Gaussian. `exponent` is d log⟨r²⟩ / d log t,
    which is 2 for straight motion and 1 for diffusion.
    """

    name = "displacement"
    surroundings = "any"
    styles: ClassVar = {
        "msd": Style(r"MSD $\langle r^2\rangle$", (2, 0), "power_law"),
        "r4": Style(r"$\langle r^4\rangle$", (4, 0), "power_law"),
        "non_gaussianity": Style("non-Gaussianity", scale="wide"),
        "exponent": Style(r"exponent $\beta$ of the MSD"),
    }

    def constants(self, model: Model) -> Arguments:
        return {"reset_rate": model.reset_rate} if model.reset_rate else {}

    @staticmethod
    def tally(walker: Snapshots, row: Array, reset_rate: Array | None = None) -> Requests:
        r2, time = squared_distance(walker), walker.time
        pairs = zip(walker.displacement, walker.velocity, strict=True)
        ahead = functools.reduce(jnp.add, (r * (v * time) for r, v in pairs))
        growth = 2 * ahead + 2 * len(walker.position) * walker.diffusivity * time  # t × d(r²)/dt
        if reset_rate is not None:
            growth -= jnp.where(jnp.isfinite(walker.exit_time), 0, reset_rate * time * r2)
        return [
            Sums(
                {"r2": r2, "growth": growth}, {"r4": ("r2", "r2")}, [("r2", "r4"), ("r2", "growth")]
            )
        ]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(name, time=self.times) for name in CURVES]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        means = means_of(sums, walkers)
        if _hides_growth(model):
            means.means["growth"] = np.nan * means["growth"]
        return [
            Measurement(value, means.error(deviation), variation)
            for value, deviation, variation in _derive(means, model.dimensions)
        ]

    def predict(self, model: Model) -> list[Prediction]:
        if not model.moves_freely:
            return self._in_surroundings(model)
        values = _derive(
            self._exact_means(moments.state_moments(model, self.times, 2)), model.dimensions
        )
        try:
            deviations = _derive(
                self._exact_means(moments.state_moments(model, self.times, 4, True)),
                model.dimensions,
            )
        except OverBudget:
            deviations = values
        msd, r4, non_gaussianity, exponent = (value for value, _, _ in values)
        radius = max(
            state.speed / abs(state.angular_speed) if state.angular_speed else 0
            for state in model.states
        )
        orbit = np.minimum(radius, model.top_speed * self.time_array)
        blur = 2 * phase_rounding(model, self.time_array) * radius * orbit  # of a circler's MSD
        steepness = (
            (np.abs(exponent) + np.abs(model.angular_speeds).max() * self.time_array) * blur / msd
        )
        sensitivities = (
            msd + blur,
            2 * (r4 + msd * blur),
            2 * (1 + non_gaussianity),
            1 + np.abs(exponent) + steepness,
        )
        undefined = ""
        if np.any(msd[self.time_array > 0] == 0):
            undefined = "it is 0/0 while no walker has moved"
        elif not self.times[0]:
            undefined = "it is 0/0 at time 0"
        rows = zip(values, deviations, sensitivities, ("", "", undefined, undefined), strict=True)
        return [
            Prediction(value, deviation, variation, sensitivity, reason=reason)
            for (value, _, _), (_, deviation, variation), sensitivity, reason in rows
        ]

    def predict_steady(self, model: Model) -> list[Prediction]:
        lacking = Prediction(np.nan * self.time_array, reason=model.beyond_theory)
        if model.region:
            return [lacking] * len(CURVES)
        with model.scope.entered():
            msd, accuracy = steady.average(
                model, self.times, Formula.of(f"(x - {float(model.origin[0])!r})^2")
            )
        return [
            Prediction(msd, sensitivity=msd, accuracy=accuracy, reason=steady.UNSETTLED),
            lacking,
            lacking,
            lacking,
        ]

    def _in_surroundings(self, model: Model) -> list[Prediction]:
        lacking = Prediction(np.nan * self.time_array, reason=model.beyond_theory)
        if _hides_growth(model):
            unmeasured = (
                "it is not measured for diffusion between walls, or such resets; add msd_slope"
            )
            return [lacking, lacking, lacking, lacking._replace(reason=unmeasured)]
        _, msd, growth = driven.driven(model, self.times)
        exponent = self.time_array * growth / msd
        rounding = np.sqrt(msd) * np.abs(model.origin).max() / 10
        rates = 1 + (model.affine_drift[1] + model.reset_rate) * self.time_array
        sensitivity = (1 + rounding / msd) * (rates + np.abs(exponent))
        of_exponent = Prediction(exponent, sensitivity=sensitivity, reason="it is 0/0 at time 0")
        return [Prediction(msd, sensitivity=msd + rounding), lacking, lacking, of_exponent]

    def _exact_means(self, found: moments.StateMoments) -> Means:
        """What `found` does not reach is NaN."""
        time, (r2, r4, r6, r8) = self.time_array, map(found.radial, (2, 4, 6, 8))
        return Means(
            {
                "r2": r2,
                "r4": r4,
                "growth": time * found.growth(),
                "r2*r2": r4,
                "r2*r4": r6,
                "r4*r4": r8,
                "r2*growth": time * found.growth(2),
                "growth*growth": time**2 * found.growth_squared(),
            }
        )


class MsdSlope(Timed):
    """The slope of log MSD against log t between neighbouring times.

    Unlike `exponent`, it needs no velocities.

    Each value stands at the geometric mean of its two times.
    """

    name = "msd_slope"
    surroundings = "any"
    styles: ClassVar = {name: Style(r"slope of $\log\langle r^2\rangle$ against $\log t$")}
    looks_back, first_row = True, 1

    def with_defaults(self, times: tuple[float, ...]) -> Self:
        later = tuple(time for time in self.times or times if time)
        if len(later) < 2:
            raise ConfigError("needs two or more times above 0", "times")
        return self.model_copy(update={"times": later})

    def on_grid(self, axis: str, values: Floats) -> None:
        return None  # a difference belongs to its own times

    @staticmethod
    def tally(walker: Snapshots, row: Array, earlier: tuple[Array, ...]) -> Requests:
        before, now = (
            squared_distance(walker._replace(displacement=earlier)),
            squared_distance(walker),
        )
        return [Sums({"earlier": before, "later": now}, products=[("earlier", "later")])]

    def layout(self, model: Model) -> list[Curve]:
        earlier, later = self.time_array[:-1], self.time_array[1:]
        ends = {"earlier": Extra(("time",), earlier), "later": Extra(("time",), later)}
        return [Curve.blank(self.name, ends, time=np.sqrt(earlier * later))]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        means, step = means_of(sums, walkers), np.diff(np.log(self.times))
        deviation = means.deviation(later=1 / means["later"], earlier=-1 / means["earlier"]) / step
        variation = np.maximum(means.variation("earlier"), means.variation("later"))
        return [
            Measurement(
                np.log(means["later"] / means["earlier"]) / step, means.error(deviation), variation
            )
        ]

    def predict(self, model: Model) -> list[Prediction]:
        step = np.diff(np.log(self.times))
        if not model.moves_freely:
            return [
                Prediction(
                    np.diff(np.log(driven.driven(model, self.times).msd)) / step,
                    sensitivity=2 / step,
                )
            ]
        found = moments.state_moments(model, self.times, 2)
        variation = Means({"r2": found.radial(2), "r2*r2": found.radial(4)}).variation("r2")
        slope, largest = (
            np.diff(np.log(found.radial(2))) / step,
            np.maximum(variation[:-1], variation[1:]),
        )
        return [Prediction(slope, variation=largest, sensitivity=2 / step)]


class Moments(Timed):
    """The even moments ⟨r^2μ⟩ of the displacement.

    Args:
        orders: The values of μ, up to 4.
    """

    name = "moments"
    surroundings = "start"
    styles: ClassVar = {name: Style(r"$\langle r^{2\mu}\rangle$", scale="power_law")}
    orders: Annotated[Orders, up_to(HIGHEST_ORDER)] = (1, 2, 3, 4)

    def size(self) -> int:
        return super().size() * len(self.orders)

    def constants(self, model: Model) -> Arguments:
        return {"orders": self.orders}

    @staticmethod
    def tally(walker: Snapshots, row: Array, orders: Array) -> Requests:
        r2 = squared_distance(walker)
        factors = {f"factor {n}": jnp.where(orders > n, r2, 1) for n in range(HIGHEST_ORDER)}
        return [Sums({}, {"value": tuple(factors)}, factors=factors)]

    def layout(self, model: Model) -> list[Curve]:
        return [Curve.blank(self.name, time=self.times, order=self.orders)]

    def measure(self, model: Model, sums: dict[str, Floats], walkers: int) -> list[Measurement]:
        return [means_of(sums, walkers).measurement("value", positive=True)]

    def predict(self, model: Model) -> list[Prediction]:
        orders = np.array(self.orders)
        value = moments.even_moments(model, self.times, self.orders[-1])[:, orders]
        square = moments.even_moments(model, self.times, 2 * self.orders[-1], rough=True)[
            :, 2 * orders
        ]
        exact = Means({"value": value, "value*value": square})
        return [
            Prediction(value, exact.deviation(value=1), exact.variation("value"), orders**2 * value)
        ]
