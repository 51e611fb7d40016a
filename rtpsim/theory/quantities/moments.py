"""Moments of the displacement, at given times and averaged over time."""

import dataclasses
import functools

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, RealOrComplex
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.theory.solvers import markov, routes
from rtpsim.theory.systems.linear import raised_share
from rtpsim.theory.systems.polynomials import Term, moment_system
from rtpsim.theory.systems.speed_factors import speed_quadrature

MOST_ETAMSD_PHASES = 600


@dataclasses.dataclass(frozen=True)
class StateMoments:
    model: Model
    terms: list[Term]
    values: Floats  # [speed factor, time, state, term]
    speed_factors: Floats
    weights: Floats

    def of(self, n: int, mode: int = 0, speeds: int = 0) -> Floats:
        """Returns ⟨vᵏ rⁿ Y_l⟩ with k = `speeds`, by [time, state].

        Each counts only the walkers now in that state. It is NaN beyond the order that was worked
        out.
        """
        if (n, mode) not in self.terms:
            return np.full(self.values.shape[1:3], np.nan)
        mean = np.tensordot(
            self.weights * self.speed_factors**speeds,
            self.values[..., self.terms.index((n, mode))],
            1,
        )
        return mean * self.model.speeds**speeds

    def radial(self, n: int) -> Floats:
        """Returns ⟨rⁿ⟩ by time."""
        return self.of(n).sum(axis=1)

    def growth(self, n: int = 0) -> Floats:
        """Returns ⟨rⁿ g⟩, where g = 2 r·v + 2 d D is the rate at which a walker's r² grows."""
        return 2 * self.of(n + 1, 1, 1).sum(axis=1) + self.of(n) @ self._brownian

    def growth_squared(self) -> Floats:
        up = float(raised_share(self.model.dimensions, np.array(1)))
        ahead = (1 - up) * self.of(2, 0, 2) + (up * self.of(2, 2, 2) if up else 0)
        return (
            4 * ahead.sum(axis=1)
            + 4 * self.of(1, 1, 1) @ self._brownian
            + self.of(0) @ self._brownian**2
        )

    @property
    def _brownian(self) -> Floats:
        return 2 * self.model.dimensions * self.model.diffusivities


def _natural_size(result: RealOrComplex, terms: list[Term]) -> Floats:
    """Returns √(⟨r^(n+l)⟩ ⟨r^(n-l)⟩) over all states, which bounds ⟨rⁿ Y_l⟩."""
    root = np.sqrt(np.abs(result.sum(axis=2, keepdims=True)))
    higher, lower = ([terms.index((n + sign * mode, 0)) for n, mode in terms] for sign in (1, -1))
    return root[..., higher] * root[..., lower]


@functools.lru_cache(maxsize=8)
def state_moments(
    model: Model, times: tuple[float, ...], order: int, rough: bool = False
) -> StateMoments:
    """Returns all the moments that lead up to ⟨r^(2 order)⟩."""
    factors, weights = speed_quadrature(model.speed_spread, order + 1)
    found = []
    for factor in factors:
        system, terms = moment_system(model.with_speed_factor(factor), order)
        size = functools.partial(_natural_size, terms=terms)
        found.append(routes.evolve(model, system, np.array(times), size, rough)[:, 0].real)
    return StateMoments(model, terms, np.array(found), factors, weights)


def even_moments(model: Model, times: tuple[float, ...], order: int, rough: bool = False) -> Floats:
    """Returns ⟨r^2μ⟩ by [time, μ], for μ from 0."""
    found = state_moments(model, times, order, rough)
    return np.stack([found.radial(2 * each) for each in range(order + 1)], axis=1)


def extent(model: Model, time: float, tail: float) -> float:
    """Returns a distance that at most the share `tail` exceeds, by Markov's inequality on ⟨r⁸⟩."""
    eighth = even_moments(model, (time,), 4, rough=True)[0, 4]
    reach = float(model.reach(np.array(time), np.sqrt(-2 * np.log(tail))))
    return min(reach, (eighth / tail) ** (1 / 8)) if eighth > 0 else reach


def etamsd(model: Model, interval: float, lags: Indices, windows: Indices) -> Floats:
    """Returns the ensemble average of the time-averaged MSD, by [lag, window].

    Both are whole numbers of intervals. It is NaN where the lag is the longer.
    """
    starts = windows - lags[:, None] + 1
    phases = markov.phase_count(model)
    if model.stationary or phases == 1:
        return np.where(starts > 0, even_moments(model, tuple(lags * interval), 1)[:, 1:], np.nan)
    if phases is None or phases > MOST_ETAMSD_PHASES:
        raise NoTheory(
            "ETAMSD is exact from a stationary start, or for exponential and whole-number Gamma "
            f"durations of up to {MOST_ETAMSD_PHASES} stages in all"
        )
    # An MSD holds speeds only as their squares, so the root mean square factor stands for all.
    chain = markov.Phases.of(model)
    system, _ = moment_system(model.with_speed_factor(np.hypot(1, model.speed_spread)), 1)
    step = chain.propagator(moment_system(model, 0)[0], interval)[0].real
    initial = model.start_weights[chain.state] * chain.share
    size = system.size
    result = np.full(starts.shape, np.nan)
    for row, lag in enumerate(lags):
        msd_by_first_phase = (
            chain.propagator(system, lag * interval)[0, ::size, size - 1 :: size].sum(axis=0).real
        )
        for column in np.flatnonzero(starts[row] > 0):
            shares = _mean_of_powers(step, int(starts[row, column]), initial)
            result[row, column] = msd_by_first_phase @ shares
    return result


def _mean_of_powers(matrix: Floats, count: int, vector: Floats) -> Floats:
    """Returns the mean of matrixⁿ vector over n < count, by doubling."""
    total, run = np.zeros_like(vector), vector
    for bit in reversed(f"{count:b}"):
        if bit == "1":
            total = run + matrix @ total
        run, matrix = run + matrix @ run, matrix @ matrix
    return total / count
