"""P̂(k, s), the Fourier-Laplace transform of the density of displacements, for any duration law."""

import functools
import math

import numpy as np

from rtpsim.basics.arrays import Complexes, Floats, RealOrComplex
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.theory import budget
from rtpsim.theory.solvers import network
from rtpsim.theory.solvers.renewal import Transforms, scalar_transforms
from rtpsim.theory.systems.modes import Modes


def surviving_modes(model: Model, modes: Modes, tolerance: float) -> int:
    """Returns how many modes survive the turns from one moving state to the next."""
    moving, linked = model.speeds > 0, model.transitions > 0
    leaving = np.outer(moving, np.ones(len(modes)))
    for _ in range(np.count_nonzero(~moving) + 1):
        from_sources = [leaving[sources].max(axis=0, initial=0) for sources in linked.T]
        arriving = np.abs(modes.turns) * from_sources
        leaving[~moving] = arriving[~moving]
    survives = arriving[moving].max(axis=0, initial=0) > tolerance
    return int(np.flatnonzero(survives).max(initial=0)) + 1


def _real_product(vectors: RealOrComplex, matrix: RealOrComplex) -> RealOrComplex:
    """Returns matrix @ vectors along their first axis, with half the work for a real matrix."""
    flat = np.ascontiguousarray(vectors, complex).reshape(len(vectors), -1)
    product = (matrix @ flat.view(float)).view(complex) if np.isrealobj(matrix) else matrix @ flat
    return product.reshape(-1, *vectors.shape[1:])


class _SojournOperators:
    """The transforms of one state, as operators on the lowest modes.

    Vectors are indexed by [mode, s, column].
    """

    def __init__(
        self, model: Model, index: int, modes: Modes, wavenumber: float, s: Complexes, width: int
    ) -> None:
        state = model.states[index]
        decay = modes.decay(index, wavenumber)
        self._bases: tuple[RealOrComplex, RealOrComplex] | None = None
        if not state.speed:
            rates = -decay[:width]
        elif state.straight:
            cosines, basis = modes.directions
            rates = 1j * wavenumber * state.speed * cosines - decay
            self._bases = basis[:width].T.copy(), basis[:width]
        else:
            budget.check(100.0 * len(modes) ** 3)
            rates, basis = np.linalg.eig(
                1j * wavenumber * state.speed * modes.coupling - np.diag(decay)
            )
            inverse = np.linalg.inv(basis)
            if np.abs(inverse).max() > 1e5:
                raise NoTheory(
                    "weak rotational diffusion with non-exponential durations is too "
                    "ill-conditioned here"
                )
            self._bases = inverse[:, :width], basis[:width]
        self.laws = scalar_transforms(
            state.duration, model.stationary, (s - rates[:, None])[..., None]
        )
        if self._bases and width == 1:  # each operator is then one number for each s
            weights = self._bases[1] * self._bases[0].T
            self.laws = Transforms(*(_real_product(each, weights) for each in self.laws))
            self._bases = None

    def apply(self, values: RealOrComplex, vectors: RealOrComplex) -> RealOrComplex:
        if self._bases is None:
            return values * vectors
        return _real_product(values * _real_product(vectors, self._bases[0]), self._bases[1])


def sweeps_needed(model: Model, s: Complexes, tolerance: float) -> float:
    """Returns how many sweeps over all states leave less than `tolerance` still to come."""
    damping = np.array([s.real.min() + 0j])
    leaving = [
        state.duration.laplace(damping)[0].real if state.duration else 0 for state in model.states
    ]
    links = model.transitions.T * leaving
    sweep = np.linalg.solve(np.eye(len(links)) - np.tril(links, -1), np.triu(links))
    survives = np.clip(np.abs(np.linalg.eigvals(sweep)).max(), 1e-300, 1 - 1e-15)
    spare = 2 if model.is_cycle else len(links) + 3
    return math.log(tolerance) / math.log(survives) + spare


def transform(
    model: Model, modes: Modes, wavenumber: float, s: Complexes, tolerance: float
) -> tuple[RealOrComplex, RealOrComplex]:
    """Returns P̂(k, s) of the walkers in their first sojourn, by [state, s], and of all others."""
    width = surviving_modes(model, modes, tolerance)
    states = range(len(model.states))
    transitions = model.transitions
    sojourns = [_SojournOperators(model, state, modes, wavenumber, s, width) for state in states]
    turns = modes.turns[:, :width]
    uniform: Floats = np.eye(width)[:, :1, None] * np.ones((len(s), 1))
    initial = [weight * uniform for weight in model.start_weights]
    first = [
        each.apply(each.laws.first_leave, start)
        for each, start in zip(sojourns, initial, strict=True)
    ]
    sweeps = sweeps_needed(model, s, tolerance)
    if sweeps < width:
        leaving, entering = list(first), list(first)
        for state in [*states] * math.ceil(sweeps):
            budget.check()
            arriving = sum(
                (p * leaving[i] for i, p in enumerate(transitions[:, state]) if p), 0 * uniform
            )
            entering[state] = turns[state, :, None, None] * arriving
            sojourn = sojourns[state]
            leaving[state] = first[state] + sojourn.apply(sojourn.laws.leave, entering[state])
    else:
        identity = np.eye(width)[:, None] * np.ones((len(s), 1))
        leave = [each.apply(each.laws.leave, identity).swapaxes(0, 1) for each in sojourns]
        lost = [np.eye(width) - each for each in leave]
        sources = [each.swapaxes(0, 1) for each in first]
        fluxes = network.entering(transitions, list(turns[..., None]), leave, lost, sources)
        entering = [each.swapaxes(0, 1) for each in fluxes]
    later = [
        each.apply(each.laws.stay, flux)[0, :, 0]
        for each, flux in zip(sojourns, entering, strict=True)
    ]
    unturned = [
        each.apply(each.laws.first_stay, start)[0, :, 0]
        for each, start in zip(sojourns, initial, strict=True)
    ]
    return np.array(unturned), functools.reduce(np.add, later)
