"""The Laplace route, for any duration law.

Within a state, ψ̂(s) becomes the matrix function ψ̂(s - G).
"""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, RealOrComplex
from rtpsim.errors import NoTheory
from rtpsim.model import DurationLaw, Model
from rtpsim.theory import budget
from rtpsim.theory.solvers import network
from rtpsim.theory.solvers.inversion import MOST_TERMS, Quadrature, ringing
from rtpsim.theory.systems.linear import System

MOST_CONTOUR_WORK = 2e8  # nodes × size³


class Transforms(NamedTuple):
    """The transforms of a sojourn's density and survival: for a later one, and for the first."""

    leave: RealOrComplex
    stay: RealOrComplex
    first_leave: RealOrComplex
    first_stay: RealOrComplex


def scalar_transforms(law: DurationLaw | None, stationary: bool, s: RealOrComplex) -> Transforms:
    leave, stay = (law.laplace(s), law.survival_laplace(s)) if law else (0 * s, 1 / s)
    if not (law and stationary):
        return Transforms(leave, stay, leave, stay)
    first_leave = stay / law.mean_duration()
    return Transforms(leave, stay, first_leave, (1 - first_leave) / s)


def _ellipse(focus: float, margin: float, size: int) -> tuple[RealOrComplex, RealOrComplex]:
    """Returns points and weights around the real numbers from -2 focus to 0."""
    count = int(48 * np.sqrt(1 + 6 * focus / margin))
    if count * size**3 > MOST_CONTOUR_WORK:
        raise NoTheory(
            "rotational diffusion is too fast beside the durations for the Laplace route"
        )
    major = focus + margin
    minor = np.sqrt(margin * (2 * focus + margin))
    angle = 2 * np.pi * (np.arange(count) + 0.5) / count
    points = -focus + major * np.cos(angle) + 1j * minor * np.sin(angle)
    return points, (minor * np.cos(angle) + 1j * major * np.sin(angle)) / count


def _circles(eigenvalues: RealOrComplex, margin: float) -> tuple[RealOrComplex, RealOrComplex]:
    """Returns one circle around them all if they are close together, else one around each."""
    centres = np.unique(eigenvalues)
    if np.abs(centres).max() < margin / 2:
        centres, radius = np.zeros(1), margin
    else:
        distances = np.abs(centres[:, None] - centres)[np.triu_indices(len(centres), 1)]
        radius = min(margin, distances.min() / 2.2)
    offsets = radius * np.exp(2j * np.pi * (np.arange(48) + 0.5) / 48)
    return np.add.outer(centres, offsets).ravel(), np.tile(offsets / 48, len(centres))


class _Contour:
    """Turns function(s) into function(s - G), by Cauchy's integral.

    The path lies `margin` outside G's eigenvalues. This needs no derivatives of the law, and has no
    trouble with eigenvalues that are equal or nearly so.
    """

    def __init__(self, s: RealOrComplex, generator: RealOrComplex, margin: float) -> None:
        eigenvalues = np.diagonal(generator)
        self._nilpotent = not eigenvalues.any()
        if eigenvalues.imag.any():
            self._z, self._weights = _circles(eigenvalues, margin)
        else:
            self._z, self._weights = _ellipse(-eigenvalues.real.min() / 2, margin, len(generator))
        self._generator, self._margin = generator, margin
        self.points = s[:, None] - self._z  # where the function is needed

    def integral(self, values: RealOrComplex) -> RealOrComplex:
        """Returns it by [s, 1, row, column], from the function's values at `points`."""
        values = values * self._weights
        z = self._z
        identity = np.eye(len(self._generator))
        if self._nilpotent:  # the resolvent is then a finite series
            powers = [identity]
            while powers[-1].any():
                powers.append(powers[-1] @ self._generator / self._margin)
            coefficients = values @ (
                np.vander(self._margin / z, len(powers) - 1, increasing=True) / z[:, None]
            )
            return np.tensordot(coefficients, powers[:-1], 1)[:, None]
        total = np.zeros((len(values), *identity.shape), complex)
        for part in np.array_split(np.arange(len(z)), len(z) // 256 + 1):  # bounds the memory
            resolvents = np.linalg.inv(z[part, None, None] * identity - self._generator)
            total += np.tensordot(values[:, part], resolvents, 1)
        return total[:, None]


def _matrix_transforms(
    law: DurationLaw | None, stationary: bool, s: RealOrComplex, generators: RealOrComplex
) -> Transforms:
    """Returns the transforms by [s, batch, row, column]."""
    if law is None:
        resolvent = np.linalg.inv(
            s[:, None, None, None] * np.eye(generators.shape[-1]) - generators
        )
        return Transforms(0 * resolvent, resolvent, 0 * resolvent, resolvent)
    if generators.shape[-1] == 1:
        return scalar_transforms(law, stationary, s[:, None, None, None] - generators)
    (generator,) = generators
    # Nearer the singularity a sharp law's transform grows so fast that it would swamp its own
    # value.
    margin = (s[0].real + law.tail_rate()) / (2 + law.sharpness() / 4)
    if law.has_edges:
        margin = law.tail_rate() / 4
    close = _Contour(s, generator, margin)
    wide = _Contour(s, generator, max(margin, s[0].real / 2))
    survival = law.survival_laplace(wide.points)
    leave = close.integral(law.laplace(close.points))
    stay = wide.integral(survival)
    if not stationary:
        return Transforms(leave, stay, leave, stay)
    mean = law.mean_duration()
    return Transforms(leave, stay, stay / mean, wide.integral((1 - survival / mean) / wide.points))


def transform(model: Model, system: System, s: RealOrComplex) -> RealOrComplex:
    """Returns the Laplace transform by [s, batch, state, component]. All s share one real part."""
    identity = np.eye(system.size)
    initial = system.initial[..., None]
    laws = [
        _matrix_transforms(state.duration, model.stationary and bool(start.any()), s, generators)
        for state, generators, start in zip(model.states, system.generators, initial, strict=True)
    ]
    lost = [
        (s[:, None, None, None] * identity - each) @ law.stay
        for each, law in zip(system.generators, laws, strict=True)
    ]
    first = [law.first_leave @ start for law, start in zip(laws, initial, strict=True)]
    entering = network.entering(
        model.transitions, list(system.turns[..., None]), [law.leave for law in laws], lost, first
    )
    present = [
        law.stay @ flux + law.first_stay @ start
        for law, flux, start in zip(laws, entering, initial, strict=True)
    ]
    return np.stack(present, axis=2)[..., 0]


def evolve(model: Model, system: System, times: Floats, quadrature: Quadrature) -> RealOrComplex:
    """Returns the vectors by [time, batch, state, component].

    They are NaN where the curves oscillate too fast to resolve.
    """
    initial = np.broadcast_to(system.initial, (system.turns.shape[1], *system.initial.shape))

    def summed(weights: RealOrComplex, s: RealOrComplex) -> RealOrComplex:
        total = np.zeros(initial.shape, complex)
        # which bound the memory
        parts = len(s) * initial.size * system.size // 2**21 + len(s) // 1024 + 1
        for part in np.array_split(np.arange(len(s)), min(parts, len(s))):
            budget.check()
            total += np.tensordot(weights[part], transform(model, system, s[part]), 1)
        return total

    def at(time: float) -> RealOrComplex:
        if time == 0:
            return initial
        terms = ringing(model, time)
        if terms > 2 * MOST_TERMS:
            return initial * np.nan
        s, weights = quadrature.nodes(time, terms)
        upper = summed(weights, s)
        return upper.real if system.is_real else (upper + summed(weights.conj(), s.conj())) / 2

    with np.errstate(all="ignore"):
        return np.array([at(time) for time in times])
