"""P̂(k, t) and P̂(k, s), from the Fourier modes of the heading. Motion couples each mode to its neighbours."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.errors import NoTheory
from rtpsim.lazy import special
from rtpsim.model import Model, State
from rtpsim.model.values import Floats
from rtpsim.theory import markov, moments
from rtpsim.theory.inversion import FINE, ROUGH, Rule, ringing
from rtpsim.theory.orientation import first_sojourn_survival
from rtpsim.theory.renewal import scalar_transforms
from rtpsim.theory.system import System, turn_factors

MOST_MODES = 512
_SCATTERING_TAIL = 1e-11


class Modes(NamedTuple):
    """Sorted by |n|. Without chirality n and -n are alike, and one mode stands for both."""

    orders: Floats
    coupling: Floats  # multiplication by cos θ
    turns: Floats  # [state, mode]
    directions: Floats  # the eigenvalues of `coupling`
    basis: Floats  # and its eigenvectors


@functools.lru_cache(maxsize=8)
def heading_modes(model: Model, highest: int) -> Modes:
    orders = np.arange(highest + 1)
    if np.iscomplexobj(turn_factors(model, orders)):
        orders = np.stack([orders, -orders], axis=1).ravel()[1:]
        angles = np.pi * np.arange(1, len(orders) + 1) / (len(orders) + 1)
        basis = np.sin(np.outer(orders + highest + 1, angles))
    else:
        angles = np.pi * (orders + 0.5) / len(orders)
        basis = np.cos(np.outer(orders, angles))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    neighbours = np.abs(orders[:, None] - orders) == 1
    coupling = (basis * np.cos(angles)) @ basis.T * neighbours
    return Modes(orders, coupling, turn_factors(model, orders), np.cos(angles), basis)


def highest_mode(model: Model, wavenumber: float, distance: float) -> int:
    """A mode n matters only if a walker can keep its heading over a distance of 2 n / k."""
    phase = wavenumber * distance
    highest = phase / 2 + 3 * phase ** (1 / 3) + 3
    moving = [state for state in model.states if state.speed]
    if all(state.rotational_diffusivity for state in moving):
        persistence = max((state.speed / state.rotational_diffusivity for state in moving), default=0)
        highest = min(highest, (40 * wavenumber * persistence) ** (1 / 3) + 6)
    return 8 * math.ceil(highest / 8)


def _decay(state: State, modes: Modes, wavenumber: Floats | float) -> Floats:
    return state.diffusivity * wavenumber**2 + state.rotational_diffusivity * modes.orders**2


def mode_system(model: Model, modes: Modes, wavenumbers: Floats, paces: Floats | float = 1.0) -> System:
    """A batch of one for each wavenumber, in which all speeds are multiplied by its entry of `paces`."""
    # Taking iⁿ out of mode n makes the generator real.
    rotation = np.multiply.outer(wavenumbers * paces, modes.coupling * np.sign(modes.orders[:, None] - modes.orders))
    identity = np.eye(len(modes.orders))
    generators = [
        state.speed * rotation - _decay(state, modes, wavenumbers[:, None, None]) * identity for state in model.states
    ]
    turns = np.repeat(modes.turns[:, None], len(wavenumbers), axis=1)
    initial = np.outer(model.start_weights, modes.orders == 0)
    return System(np.array(generators), turns, initial, max(np.max(wavenumbers * paces) * model.top_speed, 1e-300))


def _width(model: Model, modes: Modes, tolerance: float) -> int:
    """How many modes survive the turns on the way from one moving state to the next."""
    surviving: Floats = np.ones(len(modes.orders))
    width = 1
    for lap, state in enumerate(model.states * 2):
        surviving = surviving * np.abs(modes.turns[lap % len(model.states)])
        if state.speed:
            if lap >= len(model.states):
                width = max(width, int(np.flatnonzero(surviving > tolerance)[-1]) + 1)
            surviving = np.ones(len(modes.orders))
    return width


def _real_product(vectors: Floats, matrix: Floats) -> Floats:
    """matrix @ vectors along their first axis; half the work when the matrix is real."""
    flat = np.ascontiguousarray(vectors, complex).reshape(len(vectors), -1)
    product = (matrix @ flat.view(float)).view(complex) if np.isrealobj(matrix) else matrix @ flat
    return product.reshape(-1, *vectors.shape[1:])


class _Sojourn:
    """The transforms of one state, as operators on the lowest modes. Vectors are indexed by [mode, s, column]."""

    def __init__(self, model: Model, state: State, modes: Modes, wavenumber: float, s: Floats, width: int) -> None:
        decay = _decay(state, modes, wavenumber)
        self._bases: tuple[Floats, Floats] | None = None
        if not state.speed:
            rates = -decay[:width]
        elif not state.rotational_diffusivity:
            rates = 1j * wavenumber * state.speed * modes.directions - decay
            self._bases = modes.basis[:width].T.copy(), modes.basis[:width]
        else:
            rates, basis = np.linalg.eig(1j * wavenumber * state.speed * modes.coupling - np.diag(decay))
            inverse = np.linalg.inv(basis)
            if np.abs(inverse).max() > 1e5:
                raise NoTheory("weak rotational diffusion with non-exponential durations is too ill-conditioned here")
            self._bases = inverse[:, :width], basis[:width]
        self.laws = scalar_transforms(state.duration, model.stationary, (s - rates[:, None])[..., None])

    def apply(self, values: Floats, vectors: Floats) -> Floats:
        if self._bases is None:
            return values * vectors
        return _real_product(values * _real_product(vectors, self._bases[0]), self._bases[1])


def _cycles_needed(model: Model, s: Floats, tolerance: float) -> float:
    damping = np.array([s.real.min() + 0j])
    survives = math.prod(state.duration.laplace(damping)[0].real if state.duration else 0 for state in model.states)
    return math.log(tolerance) / math.log(min(max(survives, 1e-300), 1 - 1e-15)) + 1


def _transform(model: Model, modes: Modes, wavenumber: float, s: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """P̂(k, s) in two parts: of walkers in their first sojourn, by [state, s], and of all others."""
    width, count = _width(model, modes, tolerance), len(model.states)
    sojourns = [_Sojourn(model, state, modes, wavenumber, s, width) for state in model.states]
    turns = np.roll(modes.turns, -1, axis=0)[:, :width, None, None]  # the turn that follows each state
    uniform: Floats = np.eye(width)[:, :1, None] * np.ones((len(s), 1))
    initial = [weight * uniform for weight in model.start_weights]
    sources = [turns[i] * sojourns[i].apply(sojourns[i].laws.first_leave, initial[i]) for i in range(count)]

    def onward(state: int, vectors: Floats) -> Floats:
        return turns[state] * sojourns[state].apply(sojourns[state].laws.leave, vectors)

    def cycle(vectors: Floats) -> Floats:
        return functools.reduce(lambda carried, state: onward(state, carried), range(count), vectors)

    entering = functools.reduce(
        lambda carried, state: onward(state, carried) + sources[state], range(count), 0 * uniform
    )
    cycles = _cycles_needed(model, s, tolerance)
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
    first = [
        sojourn.apply(sojourn.laws.first_stay, start)[0, :, 0] for sojourn, start in zip(sojourns, initial, strict=True)
    ]
    return np.array(first), later


def straight_shares(model: Model, time: float) -> Floats:
    """By state, the walkers that have had no event and have hardly wobbled. They make P's singularities.

    They are taken out as if they ran straight, and put back so: what they do wobble stays in the rest.
    """
    straight = [not state.speed or state.rotational_diffusivity * time < 0.003 for state in model.states]
    return first_sojourn_survival(model, np.array([time]))[0] * straight


def _straight_part(model: Model, wavenumber: float, time: float, shares: Floats) -> float:
    return shares @ (special.j0(wavenumber * model.speeds * time) * np.exp(-model.diffusivities * wavenumber**2 * time))


def bent_part(
    model: Model, wavenumber: float, time: float, distance: float, rule: Rule, shares: Floats
) -> tuple[float, float]:
    """P̂(k, t) without the `straight_shares`, for walkers that stay within `distance`, and the work that it took."""
    distance = min(distance, model.top_speed * time)
    modes = heading_modes(model, highest_mode(model, wavenumber, distance))
    s, weights = rule.nodes(time, 1.05 * wavenumber * distance / np.pi + ringing(model, time))
    size, phases, tolerance = len(modes.orders), markov.phase_count(model), math.exp(-0.8 * rule.damping)
    width, moving = _width(model, modes, tolerance), np.count_nonzero(model.speeds)
    passes = min(width, _cycles_needed(model, s, tolerance)) + 4
    work = len(s) * size * moving * (passes * (8 * width + 100) + (600 if phases == len(model.states) else 3000))
    wobbles = [bool(state.speed and state.rotational_diffusivity) for state in model.states]
    matrix_work = 40 * (size * phases) ** 3 * (4 if np.iscomplexobj(modes.turns) else 1) if phases else math.inf
    if matrix_work < work or (any(wobbles) and matrix_work < 1e11):
        whole = markov.evolve(model, mode_system(model, modes, np.array([wavenumber])), np.array([time]))
        return whole[0, 0, :, 0].sum().real - _straight_part(model, wavenumber, time, shares), matrix_work
    part = max(1, int(2e6 / (size * width if passes >= width else size)))  # bounds the memory
    total = 0.0
    for begin in range(0, len(s), part):
        first, later = _transform(model, modes, wavenumber, s[begin : begin + part], tolerance)
        total += (weights[begin : begin + part] @ (later + first[wobbles].sum(axis=0))).real
    return total - _straight_part(model, wavenumber, time, shares * wobbles), work


def quick_scattering(model: Model, time: float, wavenumbers: Floats, paces: Floats, distance: float) -> Floats:
    """⟨J₀(k r)⟩ to about 1e-6, for fitting: by [k, pace], a pace being a factor on all speeds."""
    phases = markov.phase_count(model)
    if phases and phases <= 6:
        modes = heading_modes(model, min(math.ceil(wavenumbers.max() * distance / 2) + 3, 40))
        system = mode_system(model, modes, np.repeat(wavenumbers, len(paces)), np.tile(paces, len(wavenumbers)))
        return markov.evolve(model, system, np.array([time]))[0, :, :, 0].sum(axis=1).real.reshape(-1, len(paces))
    shares, found = straight_shares(model, time), []
    for pace in paces:
        paced = model.model_copy(
            update={"states": tuple(s.model_copy(update={"speed": s.speed * pace}) for s in model.states)}
        )
        found.append(
            [
                bent_part(paced, k, time, distance, ROUGH, shares)[0] + _straight_part(paced, k, time, shares)
                for k in wavenumbers
            ]
        )
    return np.array(found).T


def scattering(model: Model, time: float, wavenumbers: Floats) -> Floats:
    """⟨J₀(k r)⟩; NaN where k is too large for MOST_MODES to resolve."""
    if time == 0:
        return np.ones(len(wavenumbers))
    shares, reach = straight_shares(model, time), model.top_speed * time
    distance = min(moments.extent(model, time, _SCATTERING_TAIL), reach)

    def at(k: float) -> float:
        if highest_mode(model, k, distance) <= MOST_MODES // 4:
            return bent_part(model, k, time, distance, FINE, shares)[0]
        # Once the ballistic front has died out, fewer modes may do: two resolutions must then agree.
        last = np.nan
        for phase in (MOST_MODES / 4, MOST_MODES / 2, MOST_MODES) if distance < reach else ():
            value = bent_part(model, k, time, min(distance, phase / k), FINE, shares)[0]
            if abs(value - last) < 1e-9:
                return value
            last = value
        resolved = highest_mode(model, k, distance) <= MOST_MODES
        return bent_part(model, k, time, distance, FINE, shares)[0] if resolved else np.nan

    return np.array([at(k) + _straight_part(model, k, time, shares) for k in wavenumbers])


def propagator(model: Model, wavenumber: float, s: complex) -> complex:
    """P̂(k, s), the Fourier-Laplace transform of the density of displacements, for Re s > 0."""
    last = complex(np.nan)
    for highest in (8, 16, 32, 64, 128, 256, 512, 1024):
        first, later = _transform(model, heading_modes(model, highest), wavenumber, np.array([s], complex), 1e-16)
        value = complex(first.sum() + later[0])
        if abs(value - last) <= 1e-10 * abs(value):
            return value
        last = value
    raise NoTheory("the sum over the heading's modes does not converge at so large a wavenumber")
