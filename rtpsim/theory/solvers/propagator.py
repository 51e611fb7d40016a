"""P̂(k, s), the Fourier-Laplace transform of the density of displacements, for any duration law."""

import functools
import math

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.errors import NoTheory
from rtpsim.model import Model, State
from rtpsim.theory.solvers.renewal import Transforms, scalar_transforms
from rtpsim.theory.systems.modes import Modes, heading_modes


def surviving_modes(model: Model, modes: Modes, tolerance: float) -> int:
    """How many modes survive the turns on the way from one moving state to the next."""
    surviving: Floats = np.ones(len(modes))
    width = 1
    for lap, state in enumerate(model.states * 2):
        surviving = surviving * np.abs(modes.turns[lap % len(model.states)])
        if state.speed:
            if lap >= len(model.states):
                width = max(width, int(np.flatnonzero(surviving > tolerance)[-1]) + 1)
            surviving = np.ones(len(modes))
    return width


def _real_product(vectors: Floats, matrix: Floats) -> Floats:
    """matrix @ vectors along their first axis; half the work when the matrix is real."""
    flat = np.ascontiguousarray(vectors, complex).reshape(len(vectors), -1)
    product = (matrix @ flat.view(float)).view(complex) if np.isrealobj(matrix) else matrix @ flat
    return product.reshape(-1, *vectors.shape[1:])


class _Sojourn:
    """The transforms of one state, as operators on the lowest modes. Vectors are indexed by [mode, s, column]."""

    def __init__(self, model: Model, state: State, modes: Modes, wavenumber: float, s: Floats, width: int) -> None:
        decay = modes.decay(state, wavenumber)
        self._bases: tuple[Floats, Floats] | None = None
        if not state.speed:
            rates = -decay[:width]
        elif not state.rotational_diffusivity:
            cosines, basis = modes.directions
            rates = 1j * wavenumber * state.speed * cosines - decay
            self._bases = basis[:width].T.copy(), basis[:width]
        else:
            rates, basis = np.linalg.eig(1j * wavenumber * state.speed * modes.coupling - np.diag(decay))
            inverse = np.linalg.inv(basis)
            if np.abs(inverse).max() > 1e5:
                raise NoTheory("weak rotational diffusion with non-exponential durations is too ill-conditioned here")
            self._bases = inverse[:, :width], basis[:width]
        self.laws = scalar_transforms(state.duration, model.stationary, (s - rates[:, None])[..., None])
        if self._bases and width == 1:  # each operator is then one number for each s
            weights = self._bases[1] * self._bases[0].T
            self.laws, self._bases = Transforms(*(_real_product(each, weights) for each in self.laws)), None

    def apply(self, values: Floats, vectors: Floats) -> Floats:
        if self._bases is None:
            return values * vectors
        return _real_product(values * _real_product(vectors, self._bases[0]), self._bases[1])


def cycles_needed(model: Model, s: Floats, tolerance: float) -> float:
    damping = np.array([s.real.min() + 0j])
    survives = math.prod(state.duration.laplace(damping)[0].real if state.duration else 0 for state in model.states)
    return math.log(tolerance) / math.log(min(max(survives, 1e-300), 1 - 1e-15)) + 1


def transform(model: Model, modes: Modes, wavenumber: float, s: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """P̂(k, s) in two parts: of walkers in their first sojourn, by [state, s], and of all others."""
    width, count = surviving_modes(model, modes, tolerance), len(model.states)
    sojourns = [_Sojourn(model, state, modes, wavenumber, s, width) for state in model.states]
    turns = np.roll(modes.turns, -1, axis=0)[:, :width, None, None]  # the turn that follows each state
    uniform: Floats = np.eye(width)[:, :1, None] * np.ones((len(s), 1))
    initial = [weight * uniform for weight in model.start_weights]
    sources = [turns[i] * sojourns[i].apply(sojourns[i].laws.first_leave, initial[i]) for i in range(count)]

    def onward(state: int, vectors: Floats) -> Floats:
        return turns[state] * sojourns[state].apply(sojourns[state].laws.leave, vectors)

    def cycle(vectors: Floats) -> Floats:
        return functools.reduce(lambda carried, state: onward(state, carried), range(count), vectors)

    entering = 0 * uniform
    for state in range(count):
        entering = onward(state, entering) + sources[state]
    cycles = cycles_needed(model, s, tolerance)
    if cycles < width:
        term = entering
        for _ in range(math.ceil(cycles)):
            term = cycle(term)
            entering = entering + term
    else:
        identity = np.eye(width)[:, None] * np.ones((len(s), 1))
        entering = np.linalg.solve((identity - cycle(identity)).swapaxes(0, 1), entering.swapaxes(0, 1)).swapaxes(0, 1)
    later = np.zeros(len(s), complex)
    for state, sojourn in enumerate(sojourns):
        later += sojourn.apply(sojourn.laws.stay, entering)[0, :, 0]
        entering = onward(state, entering) + sources[state]
    first = [sojourns[i].apply(sojourns[i].laws.first_stay, initial[i])[0, :, 0] for i in range(count)]
    return np.array(first), later


def propagator(model: Model, wavenumber: float, s: complex) -> complex:
    """For Re s > 0, with as many modes as it takes."""
    last = complex(np.nan)
    for highest in (8, 16, 32, 64, 128, 256, 512, 1024):
        first, later = transform(model, heading_modes(model, highest), wavenumber, np.array([s], complex), 1e-16)
        value = complex(first.sum() + later[0])
        if abs(value - last) <= 1e-10 * abs(value):
            return value
        last = value
    raise NoTheory("the sum over the heading's modes does not converge at so large a wavenumber")
