"""The Laplace route, for any duration law: within a state, ψ̂(s) becomes the matrix function ψ̂(s - G)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtpsim.errors import NoTheory
from rtpsim.model import DurationLaw, Model
from rtpsim.model.values import Floats
from rtpsim.theory.inversion import Rule, ringing
from rtpsim.theory.system import System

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


def _cauchy(function: Callable[[Floats], Floats], s: Floats, generator: Floats, margin: float) -> Floats:
    """function(s - G) by [s, row, column], from Cauchy's integral on an ellipse `margin` outside G's eigenvalues.

    This needs no derivatives of the law, and has no trouble with eigenvalues that are equal or nearly so.
    """
    focus = -np.diagonal(generator).real.min() / 2
    count = int(48 * np.sqrt(1 + 6 * focus / margin))
    if count * len(generator) ** 3 > MOST_CONTOUR_WORK:
        raise NoTheory("rotational diffusion is too fast beside the durations for the Laplace route")
    major, angle = focus + margin, 2 * np.pi * (np.arange(count) + 0.5) / count
    minor = np.sqrt(margin * (2 * focus + margin))
    z = -focus + major * np.cos(angle) + 1j * minor * np.sin(angle)
    weights = (minor * np.cos(angle) + 1j * major * np.sin(angle)) / count
    total = np.zeros((len(s), *generator.shape), complex)
    for part in np.array_split(np.arange(count), count // 256 + 1):  # bounds the memory
        resolvents = np.linalg.inv(z[part, None, None] * np.eye(len(generator)) - generator)
        total += np.tensordot(function(s[:, None] - z[part]) * weights[part], resolvents, 1)
    return total


def _matrix_transforms(law: DurationLaw | None, stationary: bool, s: Floats, generators: Floats) -> Transforms:
    """By [s, batch, row, column]."""
    if generators.shape[-1] == 1 or law is None:
        return scalar_transforms(law, stationary, s[:, None, None, None] - generators)
    (generator,) = generators
    # Nearer the singularity a sharp law's transform grows so fast that it would swamp its own value.
    close = (s[0].real + law.tail_rate()) / (2 + law.sharpness() / 4)
    wide = max(close, s[0].real / 2)
    leave = _cauchy(law.laplace, s, generator, close)[:, None]
    stay = _cauchy(law.survival_laplace, s, generator, wide)[:, None]
    if not stationary:
        return Transforms(leave, stay, leave, stay)
    mean = law.mean_duration()
    first_stay = _cauchy(lambda z: (1 - law.survival_laplace(z) / mean) / z, s, generator, wide)[:, None]
    return Transforms(leave, stay, stay / mean, first_stay)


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
    entering, cycle, complement = 0 * initial[0], identity, 0 * identity
    for state in range(count):
        lost = (s[:, None, None, None] * identity - system.generators[state]) @ laws[state].stay
        complement = complement + ((1 - turns[state]) * identity + turns[state] * lost) @ cycle
        cycle = turns[state] * (laws[state].leave @ cycle)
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
