"""Statistics of Θ, the angle between the heading and the first heading."""

import math
from fractions import Fraction

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.theory.solvers import routes
from rtpsim.theory.solvers.series import Binned, sum_series
from rtpsim.theory.systems.linear import System, turn_factors

FINEST_LATTICE = 3600
MOST_ORDERS = 5000


def _evolve(model: Model, times: Floats, decay: Floats, turns: Floats, weights: Floats) -> Floats:
    """By [time, order, state], given rates of decay and turn factors by [state, order]."""
    system = System(-decay[..., None, None], turns[..., None], weights[:, None])
    return routes.evolve(model, system, times, lambda _: float(weights.sum()))[..., 0]


def _wobble(model: Model, orders: Floats) -> Floats:
    return np.outer(model.rotational_diffusivities, orders**2)


def orientation_moments(model: Model, times: Floats, orders: Floats) -> Floats:
    """⟨exp(i n Θ)⟩ by [time, order]."""
    return _evolve(model, times, _wobble(model, orders), turn_factors(model, orders), model.start_weights).sum(axis=2)


def velocity_autocorrelation(model: Model, times: Floats) -> tuple[Floats, Floats]:
    """The means of v(0)·v(t) and of its square."""

    def weighted(orders: Floats, speeds: Floats) -> Floats:
        weights = model.start_weights * speeds
        return _evolve(model, times, _wobble(model, orders), turn_factors(model, orders), weights).real @ speeds

    return weighted(np.array([1]), model.speeds)[:, 0], weighted(np.array([0, 2]), model.speeds**2).mean(axis=1)


def first_sojourn_survival(model: Model, times: Floats) -> Floats:
    """The share of walkers that have had no event yet, by [time, state]."""
    nothing = np.zeros((len(model.states), 1))
    return _evolve(model, times, nothing, nothing, model.start_weights)[:, 0]


def _atom_moments(model: Model, time: float, orders: Floats) -> Floats:
    """The part of ⟨exp(i n Θ)⟩ due to walkers that have made only turns of sharp angles, and never wobbled."""
    still = model.rotational_diffusivities == 0
    atoms = (state.turn.atoms() for state in model.states)
    turns = np.array([np.exp(1j * np.outer(orders, angles)) @ weights for angles, weights in atoms])
    if not (still * model.start_weights).any():
        return np.zeros(len(orders))
    by_state = _evolve(model, np.array([time]), 0 * turns.real, turns * still[:, None], model.start_weights * still)
    return by_state[0].sum(axis=1)


def _lattice(model: Model) -> int:
    """The least q such that all sharp turns are multiples of 2π / q."""
    turns = [angle / (2 * np.pi) for state in model.states for angle in state.turn.atoms()[0]]
    fractions = [Fraction(turn).limit_denominator(FINEST_LATTICE) for turn in turns]
    size = math.lcm(*(fraction.denominator for fraction in fractions))
    if size > FINEST_LATTICE or not np.allclose(np.array(fractions, float), turns, rtol=0, atol=1e-9):
        raise NoTheory("the discrete turning angles are not all multiples of one angle of 0.1° or more")
    return size


def atom_at_zero(model: Model, time: float) -> float:
    """The probability that Θ is exactly 0."""
    return float(_atom_moments(model, time, np.arange(_lattice(model))).mean().real)


def angle_bins(model: Model, time: float, edges: Floats) -> Binned:
    """The probabilities of equal bins that go once round the circle, atoms included."""
    size, width = _lattice(model), edges[1] - edges[0]
    on_lattice = _atom_moments(model, time, np.arange(size))
    masses = np.fft.fft(on_lattice).real / size
    place = (2 * np.pi * np.arange(size) / size - edges[0]) % (2 * np.pi) / width
    if np.any((np.abs(place - np.round(place)) < 1e-3) & (masses > 1e-9)):
        raise NoTheory("a discrete turning angle lies on the edge of a bin; choose another number of bins")
    atoms = np.bincount(place.astype(int) % (len(edges) - 1), masses, len(edges) - 1)

    def terms(orders: Floats) -> tuple[Floats, float]:
        smooth = orientation_moments(model, np.array([time]), orders)[0] - on_lattice[orders % size]
        integrals = (1j * smooth / (np.pi * orders))[:, None] * np.exp(-1j * np.outer(orders, edges))
        return np.diff(integrals.real, axis=1), 0.0

    constant = atoms + (1 - on_lattice[0].real) / (len(edges) - 1)
    return sum_series(constant, terms, width / 2, MOST_ORDERS)
