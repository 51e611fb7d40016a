"""The minimum of a simulated function, by response surfaces. docs/studies.md gives the reasons.

The same groups of walkers are sent to every place of a design within a box. The box shrinks until a
polynomial of low degree fits within the noise, and the minimum is then read off two of higher
degrees. Its interval comes from the scatter between whole groups, which holds whatever the noise at
one place shares with that at another.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.search import optima
from rtpsim.search.estimate import Estimate
from rtpsim.search.optima import Minimum, NoMinimum
from rtpsim.search.surfaces import Surfaces, powers_up_to

# Work counts in runs of the config's walkers. This much is spent in all, and so much of it is kept
# for a last round, which no longer moves the box.
WORK, LAST_ROUND = 16, 6
GROUPS = 8  # in each round
DRAWS = 1000  # of the noise
TAILS = (0.025, 0.975)
FALSE_ALARM = 0.01  # of the tests for a misfit and for a slope
GROSS = 0.05  # of the values' range: with residuals above this, a fit does not show where to go
SHRINKING, GROSS_SHRINKING = 0.6, 0.4  # of the box's sides
RIM = 0.8  # of half a side, beyond which a minimum draws the box after it
WIDEST = 0.1  # of a side: a box that its interval fills further gains nothing by shrinking
# Of an interval: a misfit that moves the minimum by less is left alone. The same walkers can make
# values so smooth that any misfit shows.
NEGLIGIBLE = 0.1
# A polynomial rounds a kink off, and leaves residuals of this share of the values' range. Its
# minimum moves by so many times the residuals: in height, and as that share of half a side.
KINK_RESIDUAL, KINK = 0.035, 3.5
CLEARLY_POSITIVE = 5  # errors above 0, from which on logarithms are fitted
LEAST_ERROR = 1 / 3  # of the median one, so that no place outweighs all others by chance
ROUNDING = 1e-6  # of a value


class Group(NamedTuple):
    """Walkers that no other group has."""

    number: int
    work: float  # at each place


class Trials(NamedTuple):
    """A function as simulated at some places. It is NaN where it has no value."""

    places: Floats  # by [place, axis]
    values: Floats
    errors: Floats
    # By [group, place], scaled so that the sum of their outer products is the values' covariance.
    deviations: Floats


class _Box(NamedTuple):
    low: Floats
    high: Floats

    def place_of(self, local: Floats) -> Floats:
        """Turns coordinates from -1 to 1 into those of the unit cube."""
        return (self.low * (1 - local) + self.high * (1 + local)) / 2

    def around(self, local: Floats, factors: Floats | float) -> Self:
        sides = (self.high - self.low) * factors
        low = np.clip(self.place_of(local) - sides / 2, 0, 1 - sides)
        return type(self)(low, np.where(low == 1 - sides, 1.0, low + sides))


class _Fit:
    """The first row of `values` is what was measured, and each other has noise added to it."""

    def __init__(self, local: Floats, trials: Trials, takes_logarithms: bool) -> None:
        dimensions = local.shape[1]
        self.tested_degree = 3 if dimensions <= 2 else 2
        is_known = np.isfinite(trials.values) & np.isfinite(trials.deviations).all(axis=0)
        if not is_known.any():
            raise NoMinimum("it has no value at any place that was tried")
        terms = len(powers_up_to(self.tested_degree + 2, dimensions))
        self.has_enough, self.has_gaps = is_known.sum() > terms, not is_known.all()
        self.local, values = local[is_known], trials.values[is_known]
        errors, deviations = np.nan_to_num(trials.errors[is_known]), trials.deviations[:, is_known]
        self.best_trial = self.local[values.argmin()]

        signs = np.sign(values) * (np.abs(values) > CLEARLY_POSITIVE * errors)
        self.sign = signs[0] if takes_logarithms and np.ptp(signs) == 0 else 0
        sizes = np.abs(values) if self.sign else 1.0
        self.measured = self.sign * np.log(sizes) if self.sign else values
        floor = ROUNDING * np.abs(values / sizes).max() or 1.0
        errors = np.maximum(errors / sizes, floor)
        self.weights = 1 / np.maximum(errors, LEAST_ERROR * np.median(errors))

        # Student's distribution allows for a covariance that is known from a few groups.
        self.random, freedom = np.random.default_rng(0), len(deviations) - 1
        noise = self.random.normal(size=(DRAWS, len(deviations))) @ (deviations / sizes)
        self.noise = noise / np.sqrt(self.random.chisquare(freedom, (DRAWS, 1)) / freedom)
        self.noise += floor * self.random.normal(size=noise.shape)

    def restored(self, fitted: Floats) -> Floats:
        return self.sign * np.exp(self.sign * fitted) if self.sign else fitted

    def _surfaces(self, degree: int, values: Floats) -> Surfaces:
        return Surfaces.fit(degree, self.local, np.atleast_2d(values), self.weights)

    def _residuals(self, degree: int, values: Floats) -> Floats:
        return values - self._surfaces(degree, values).at(self.local)

    def misfits(self, degree: int) -> tuple[float, Floats]:
        """Returns the weighted sum of squared residuals, and what noise alone would give."""
        residuals = self._residuals(degree, np.vstack([self.measured, self.noise]))
        sums = np.sum((residuals * self.weights) ** 2, axis=1)
        return sums[0], sums[1:]

    @property
    def has_misfit(self) -> bool:
        found, by_chance = self.misfits(self.tested_degree)
        return bool(found > np.quantile(by_chance, 1 - FALSE_ALARM))

    @property
    def is_gross(self) -> bool:
        residuals = self._residuals(self.tested_degree, self.measured)
        return bool(residuals.std() > GROSS * np.ptp(self.measured))

    @property
    def kink_residual(self) -> float:
        """The size of the residuals that a kink may have left; 0 if they are too small for one."""
        found, by_chance = self.misfits(self.tested_degree)
        likely, most = np.sqrt(
            np.maximum(found - np.quantile(by_chance, [0.5, 0.05]), 0) / np.sum(self.weights**2)
        )
        of_a_kink = KINK_RESIDUAL * float(np.ptp(self.measured))
        return max(float(likely), of_a_kink) if most > of_a_kink else 0.0

    def surface(self, more_degrees: int = 1) -> Surfaces:
        return self._surfaces(self.tested_degree + more_degrees, self.measured)

    def draws(self, with_misfit: bool) -> list[Surfaces]:
        """Returns surfaces that the noise allows, half of each of two degrees.

        With `with_misfit`, what the lower degree leaves unexplained counts as further noise.
        """
        degree, noise = self.tested_degree + 1, self.noise
        if with_misfit:
            found, by_chance = self.misfits(degree)
            freedom = len(self.local) - len(self.surface().powers)
            size = np.sqrt(max(float(found - np.median(by_chance)), 0.0) / freedom)
            noise = noise + size * self.random.normal(size=noise.shape) / self.weights
        halves = np.split(self.measured + noise, 2)
        return [self._surfaces(degree + more, half) for more, half in enumerate(halves)]

    def is_flat(self, lines: Floats) -> np.ndarray:
        """Returns, for each line of places, whether noise alone could make it vary as it does."""
        values = np.vstack([self.measured, self.noise])
        ranges = np.ptp(self._surfaces(self.tested_degree, values).at(lines), axis=-1)
        return ranges[0] <= np.quantile(ranges[1:], 1 - FALSE_ALARM, axis=0)


def _best_fit(local: Floats, trials: Trials) -> _Fit:
    """Times and rates span decades, over which their logarithms are often nearer to polynomials."""
    fits = (_Fit(local, trials, takes_logarithms) for takes_logarithms in (False, True))
    return min(fits, key=lambda fit: fit.misfits(fit.tested_degree)[0])


def _minima_of(draws: Sequence[Surfaces]) -> tuple[Floats, Floats]:
    places, heights = zip(*(each.minima() for each in draws), strict=True)
    return np.vstack(places), np.concatenate(heights)


def _next_box(box: _Box, fit: _Fit) -> _Box | None:
    """Returns None if this one will do."""
    has_misfit = fit.has_enough and fit.has_misfit
    if fit.has_gaps or (has_misfit and fit.is_gross):
        return box.around(fit.best_trial, GROSS_SHRINKING)
    (best,), _ = fit.surface().minima()
    if has_misfit:
        low, high = np.quantile(_minima_of(fit.draws(with_misfit=False))[0], TAILS, axis=0)
        is_sharp = high - low < 2 * WIDEST
        by_degree = _minima_of([fit.surface(more) for more in range(3)])[0]
        matters = np.ptp(by_degree, axis=0) > NEGLIGIBLE * (high - low)
        if np.any(is_sharp & matters):
            return box.around(best, np.where(is_sharp, SHRINKING, 1))
    is_leaving = ((best < -RIM) & (box.low > 0)) | ((best > RIM) & (box.high < 1))
    return box.around(np.where(is_leaving, best, 0), 1.0) if is_leaving.any() else None


def _minimum(box: _Box, fit: _Fit) -> Minimum:
    if not fit.has_enough:
        raise NoMinimum("it has no value at most of the places near its best one")
    if not fit.restored(fit.measured).any():  # which leaves no scale for an interval
        raise NoMinimum("it is 0 at every place near its best one")
    surface, draws = fit.surface(), fit.draws(with_misfit=True)
    (best,), (height,) = surface.minima()
    places, heights = _minima_of(draws)
    shift = KINK * fit.kink_residual / (np.ptp(fit.measured) or 1.0)
    below, above = np.hypot(np.quantile(places, TAILS, axis=0) - best, shift)
    low, high = best - below, best + above
    steps = np.tile(np.linspace(-1, 1, optima.PROFILE_PLACES), (len(best), 1))
    lines = optima.lines_through(best, steps)
    is_flat = fit.is_flat(lines)
    # An interval that reaches the side of the box may go on to the bound.
    low = np.where(is_flat | (low <= ROUNDING - 1), 0, box.place_of(low))
    high = np.where(is_flat | (high >= 1 - ROUNDING), 1, box.place_of(high))
    # The least of noisy values is too low, so the upper end is that of the best place itself.
    at_best = np.concatenate([each.at(best) for each in draws])
    lowest = height - np.hypot(height - np.quantile(heights, TAILS[0]), KINK * fit.kink_residual)
    ends = lowest, np.quantile(at_best, TAILS[1])
    value = Estimate(*fit.restored(np.array([height, *ends])).tolist())
    profiles = fit.restored(surface.at(lines)[0])
    return Minimum(box.place_of(best), low, high, value, box.place_of(steps.T).T, profiles)


def noisy_minimum(measure: Callable[[Floats, Sequence[Group]], Trials], dimensions: int) -> Minimum:
    """`measure` is asked again for groups that it has run, and should remember them."""
    count = optima.DESIGN_SIZES[dimensions - 1]
    local = -np.cos(
        np.pi * optima.even_design(dimensions, count)
    )  # denser at the rim, as fits like
    box = _Box(np.zeros(dimensions), np.ones(dimensions))
    groups: list[Group] = []
    spent, work, numbered = 0, 1, 0
    while True:
        groups += [Group(numbered + i, work / count / GROUPS) for i in range(GROUPS)]
        spent, numbered = spent + work, numbered + GROUPS
        fit = _best_fit(local, measure(box.place_of(local), groups))
        if spent >= WORK:
            return _minimum(box, fit)
        moved = _next_box(box, fit)
        if moved is None:
            work = 2 * round(count * sum(group.work for group in groups))
        else:  # to fresh walkers, which have had no say in the choice of the box
            box, groups = moved, []
        if WORK - spent - work < LAST_ROUND:
            work = WORK - spent
