"""The Laplace route, for any duration law: within a state, ψ̂(s) becomes the matrix function ψ̂(s - G)."""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.errors import NoTheory
from rtpsim.model import DurationLaw, Model
from rtpsim.theory.solvers.inversion import Rule, ringing
from rtpsim.theory.systems.linear import System

MOST_CONTOUR_WORK = 2e8  # nodes × size³


class Transforms(NamedTuple):
    """Of the density of a sojourn's length, and of its survival: for a later sojourn, and for the first."""

    leave: Floats
    stay: Floats
    first_leave: Floats
    first_stay: Floats


def scalar_transforms(law: DurationLaw | None, stationary: bool, s: Floats) -> Transforms:
    leave, stay = (law.laplace(s), law.survival_laplace(s)) if law else (0 * s, 1 / s)
    if not (law and stationary):
        return Transforms(leave, stay, leave, stay)
    first_leave = stay / law.mean_duration()
    return Transforms(leave, stay, first_leave, (1 - first_leave) / s)


class _Contour:
    """Turns function(s) into function(s - G), by Cauchy's integral on an ellipse `margin` outside G's eigenvalues.

    This needs no derivatives of the law, and has no trouble with eigenvalues that are equal or nearly so.
    """

    def __init__(self, s: Floats, generator: Floats, margin: float) -> None:
        focus = -np.diagonal(generator).real.min() / 2
        count = int(48 * np.sqrt(1 + 6 * focus / margin))
        if count * len(generator) ** 3 > MOST_CONTOUR_WORK:
            raise NoTheory("rotational diffusion is too fast beside the durations for the Laplace route")
        major, angle = focus + margin, 2 * np.pi * (np.arange(count) + 0.5) / count
        minor = np.sqrt(margin * (2 * focus + margin))
        self._z = -focus + major * np.cos(angle) + 1j * minor * np.sin(angle)
        self._weights = (minor * np.cos(angle) + 1j * major * np.sin(angle)) / count
        self._generator, self._margin, self._nilpotent = generator, margin, not focus
        self.points = s[:, None] - self._z  # where the function is needed

    def integral(self, values: Floats) -> Floats:
        """By [s, 1, row, column], from the function's values at `points`."""
        values, z, identity = values * self._weights, self._z, np.eye(len(self._generator))
        if self._nilpotent:  # the resolvent is then a finite series
            powers = [identity]
            while powers[-1].any():
                powers.append(powers[-1] @ self._generator / self._margin)
            coefficients = values @ (np.vander(self._margin / z, len(powers) - 1, increasing=True) / z[:, None])
            return np.tensordot(coefficients, powers[:-1], 1)[:, None]
        total = np.zeros((len(values), *identity.shape), complex)
        for part in np.array_split(np.arange(len(z)), len(z) // 256 + 1):  # bounds the memory
            total += np.tensordot(values[:, part], np.linalg.inv(z[part, None, None] * identity - self._generator), 1)
        return total[:, None]


def _matrix_transforms(law: DurationLaw | None, stationary: bool, s: Floats, generators: Floats) -> Transforms:
    """By [s, batch, row, column]."""
    if generators.shape[-1] == 1 or law is None:
        return scalar_transforms(law, stationary, s[:, None, None, None] - generators)
    (generator,) = generators
    # Nearer the singularity a sharp law's transform grows so fast that it would swamp its own value.
    margin = (s[0].real + law.tail_rate()) / (2 + law.sharpness() / 4)
    close, wide = _Contour(s, generator, margin), _Contour(s, generator, max(margin, s[0].real / 2))
    survival = law.survival_laplace(wide.points)
    leave, stay = close.integral(law.laplace(close.points)), wide.integral(survival)
    if not stationary:
        return Transforms(leave, stay, leave, stay)
    mean = law.mean_duration()
    return Transforms(leave, stay, stay / mean, wide.integral((1 - survival / mean) / wide.points))


def transform(model: Model, system: System, s: Floats) -> Floats:
    """The Laplace transform by [s, batch, state, component]. All s share one real part."""
    count, identity = len(model.states), np.eye(system.size)
    laws = [
        _matrix_transforms(state.duration, model.stationary, s, generators)
        for state, generators in zip(model.states, system.generators, strict=True)
    ]
    initial = system.initial[..., None]
    turns = np.roll(system.turns, -1, axis=0)[..., None]  # the turn that follows each state

    def onward(state: int, entering: Floats) -> Floats:
        return turns[state] * (laws[state].leave @ entering + laws[state].first_leave @ initial[state])

    # I - (one whole cycle), from survival transforms, because the plain difference cancels at small s.
    entering, complement = 0 * initial[0], 0 * identity
    for state in range(count):
        lost = (s[:, None, None, None] * identity - system.generators[state]) @ laws[state].stay
        if state:
            lost += laws[state].leave @ complement
        complement = (1 - turns[state]) * identity + turns[state] * lost
        entering = onward(state, entering)
    entering = np.linalg.solve(complement, entering)
    present = []
    for state in range(count):
        present.append(laws[state].stay @ entering + laws[state].first_stay @ initial[state])
        entering = onward(state, entering)
    return np.stack(present, axis=2)[..., 0]


def evolve(model: Model, system: System, times: Floats, rule: Rule) -> Floats:
    """By [time, batch, state, component]."""

    def at(time: float) -> Floats:
        if time == 0:
            return np.broadcast_to(system.initial, (system.turns.shape[1], *system.initial.shape))
        s, weights = rule.nodes(time, ringing(model, time))
        upper = np.tensordot(weights, transform(model, system, s), 1)
        if np.isrealobj(system.turns):
            return upper.real
        return (upper + np.tensordot(weights.conj(), transform(model, system, s.conj()), 1)) / 2

    with np.errstate(all="ignore"):
        return np.array([at(time) for time in times])
