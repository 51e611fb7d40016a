"""Moments m_ab = ⟨wᵃ w̄ᵇ⟩ of w, the displacement as seen from the heading. They close at a, b ≤ order."""

import functools

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.theory.solvers import markov, routes
from rtpsim.theory.systems.linear import System, turn_factors

MOST_ETAMSD_PHASES = 600


def moment_system(model: Model, order: int) -> System:
    """Components run from m_order,order down to m_00, which makes the generators upper triangular."""
    side = order + 1
    a, b = np.divmod(np.arange(side * side)[::-1], side)
    motion = a[:, None] * np.eye(side * side, k=side) + b[:, None] * np.eye(side * side, k=1)
    diffusion = (4 * a * b)[:, None] * np.eye(side * side, k=side + 1)
    generators = [
        state.speed * motion + state.diffusivity * diffusion - state.rotational_diffusivity * np.diag((a - b) ** 2)
        for state in model.states
    ]
    initial = np.outer(model.start_weights, (a == 0) & (b == 0))
    return System(np.array(generators)[:, None], turn_factors(model, b - a)[:, None], initial)


def _folded(system: System, side: int) -> tuple[System, Floats, Floats]:
    """Without chirality m_ab = m_ba, so one can stand for both. Also those kept, and where each one then is."""
    components = np.arange(system.size)
    if np.iscomplexobj(system.turns):
        return system, components, components
    kept, places = np.unique(np.minimum(components, components.reshape(side, side).T.ravel()), return_inverse=True)
    generators = system.generators[..., kept, :] @ np.eye(len(kept))[places]
    return System(generators, system.turns[..., kept], system.initial[..., kept]), kept, places


def _natural_size(result: Floats) -> Floats:
    """√(m_aa m_bb) over all states, which bounds m_ab."""
    side = round(result.shape[-1] ** 0.5)
    root = np.sqrt(np.abs(result.sum(axis=2)[..., :: side + 1]))
    return (root[..., :, None] * root[..., None, :]).reshape(len(result), 1, 1, -1)


@functools.lru_cache(maxsize=8)
def state_moments(model: Model, times: tuple[float, ...], order: int, rough: bool = False) -> Floats:
    """Re m_ab by [time, state, a, b]; each counts only the walkers now in that state."""
    system, kept, places = _folded(moment_system(model, order), order + 1)
    result = routes.evolve(model, system, np.array(times), lambda y: _natural_size(y[..., places])[..., kept], rough)
    return result.real[:, 0][..., places[::-1]].reshape(len(times), -1, order + 1, order + 1)


def even_moments(model: Model, times: tuple[float, ...], order: int, rough: bool = False) -> Floats:
    """⟨r^2μ⟩ by [time, μ], for μ from 0."""
    return np.diagonal(state_moments(model, times, order, rough).sum(axis=1), axis1=1, axis2=2)


def msd_growth(model: Model, moments: Floats) -> Floats:
    """d⟨r²⟩/dt = ⟨2 r·v + 4 D⟩, from `state_moments`."""
    return 2 * moments[..., 1, 0] @ model.speeds + 4 * moments[..., 0, 0] @ model.diffusivities


def extent(model: Model, time: float, tail: float) -> float:
    """A distance that at most the share `tail` of walkers exceeds, by Markov's inequality on ⟨r⁸⟩."""
    eighth = even_moments(model, (time,), 4, rough=True)[0, 4]
    reach = float(model.reach(np.array(time), np.sqrt(-2 * np.log(tail))))
    return min(reach, (eighth / tail) ** (1 / 8)) if eighth > 0 else reach


def etamsd(model: Model, interval: float, lags: Floats, windows: Floats) -> Floats:
    """By [lag, window], both given as whole numbers of intervals; NaN where the lag is the longer."""
    starts = windows - lags[:, None] + 1
    phases = markov.phase_count(model)
    if model.stationary or phases == 1:
        return np.where(starts > 0, even_moments(model, tuple(lags * interval), 1)[:, 1:], np.nan)
    if phases is None or phases > MOST_ETAMSD_PHASES:
        raise NoTheory(
            "ETAMSD is exact from a stationary start, or for exponential and whole-number Gamma durations "
            f"of up to {MOST_ETAMSD_PHASES} stages in all"
        )
    chain, system = markov.Chain.of(model), moment_system(model, 1)
    step = chain.propagator(moment_system(model, 0), interval)[0].real
    initial = model.start_weights[chain.state] * chain.share
    result = np.full(starts.shape, np.nan)
    for row, lag in enumerate(lags):
        msd_by_first_phase = chain.propagator(system, lag * interval)[0, ::4, 3::4].sum(axis=0).real
        for column in np.flatnonzero(starts[row] > 0):
            result[row, column] = msd_by_first_phase @ _mean_of_powers(step, int(starts[row, column]), initial)
    return result


def _mean_of_powers(matrix: Floats, count: int, vector: Floats) -> Floats:
    """The mean of matrixⁿ vector over n < count, by doubling."""
    total, run = np.zeros_like(vector), vector
    for bit in reversed(f"{count:b}"):
        if bit == "1":
            total = run + matrix @ total
        run, matrix = run + matrix @ run, matrix @ matrix
    return total / count
