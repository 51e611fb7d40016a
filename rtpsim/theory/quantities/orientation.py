"""Statistics of Θ, the angle between the heading and the first heading."""

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask, RealOrComplex
from rtpsim.errors import NoTheory
from rtpsim.lazy import special
from rtpsim.model import Model
from rtpsim.theory.solvers import routes
from rtpsim.theory.solvers.series import Binned, sum_series
from rtpsim.theory.systems.lattice import lattice_size
from rtpsim.theory.systems.linear import System, orientation_system, raised_share

MOST_ORDERS = 5000
_ON_AN_EDGE = "a sharp angle lies on the edge of a bin; choose another number of bins"


def _evolve(model: Model, times: Floats, system: System) -> RealOrComplex:
    """Returns the modes by [time, order, state]."""
    return routes.evolve(model, system, times, lambda _: float(system.initial.sum()))[..., 0]


def _without_decay(
    model: Model, times: Floats, turns: RealOrComplex, weights: Floats
) -> RealOrComplex:
    return _evolve(
        model, times, System(np.zeros((*turns.shape, 1, 1)), turns[..., None], weights[:, None])
    )


def orientation_moments(model: Model, times: Floats, orders: Indices) -> RealOrComplex:
    """Returns ⟨exp(i l Θ)⟩, or in space ⟨P_l(cos Θ)⟩, by [time, order]."""
    return _evolve(model, times, orientation_system(model, orders, model.start_weights)).sum(axis=2)


def orientation_squares(model: Model, times: Floats, orders: Indices) -> Floats:
    """Returns the means of the squares of cos lΘ, or in space of P_l(cos Θ)."""
    if model.dimensions < 3:
        return (1 + orientation_moments(model, times, 2 * orders).real) / 2
    even = np.arange(0, 2 * orders.max() + 1, 2)
    nodes, weights = np.polynomial.legendre.leggauss(2 * orders.max() + 1)
    squares = special.eval_legendre(orders[:, None], nodes) ** 2
    modes = special.eval_legendre(even[:, None], nodes)
    return orientation_moments(model, times, even) @ (
        (even[:, None] + 0.5) * (modes * weights) @ squares.T
    )


def speed_weighted(model: Model, times: Floats, orders: Indices, power: int) -> Floats:
    """Returns the moments, weighted by each walker's first and present speed to that power."""
    speeds = model.speeds**power
    # a moment of the speed factor, which is Gamma distributed
    factor = np.prod(1 + np.arange(2 * power) * model.speed_spread**2)
    system = orientation_system(model, orders, model.start_weights * speeds)
    return factor * _evolve(model, times, system).real @ speeds


def velocity_autocorrelation(model: Model, times: Floats) -> tuple[Floats, Floats]:
    """Returns the means of v(0)·v(t) and of its square."""
    up = float(raised_share(model.dimensions, np.array(1)))
    mean = speed_weighted(model, times, np.array([1]), 1)[:, 0]
    square = speed_weighted(model, times, np.array([0, 2]), 2) @ [1 - up, up]
    return mean, square


def first_sojourn_survival(model: Model, times: Floats) -> Floats:
    """Returns the share of walkers that have had no event yet, by [time, state]."""
    shares = np.zeros((len(times), len(model.states)))
    for index in np.flatnonzero(model.start_weights):
        alone = model.states[index].model_copy(update={"next": None})
        single = model.model_copy(
            update={"states": (alone,), "start": model.start if model.stationary else alone.name}
        )
        found = _without_decay(single, times, np.zeros((1, 1)), model.start_weights[[index]])
        shares[:, index] = found[:, 0, 0]
    return shares


def _atom_moments(model: Model, time: float, orders: Indices) -> RealOrComplex:
    """Returns the part of ⟨exp(i l Θ)⟩ due to walkers that only sharp turns have turned.

    In space only turns by 0 and π count, since any other is spread out by its azimuth.
    """
    if model.dimensions == 1:
        return orientation_moments(model, np.array([time]), orders)[0]
    still = (model.rotational_diffusivities == 0) & (model.angular_speeds == 0)
    if not model.start_weights[still].any():
        return np.zeros(len(orders))
    turns = []
    for angles, weights in (state.turn.atoms() for state in model.states):
        counted = np.where((model.dimensions == 2) | (np.abs(np.sin(angles)) < 1e-9), weights, 0)
        turns.append(np.exp(1j * np.outer(orders, angles)) @ counted)
    sharp = np.where(still[:, None], turns, 0)
    starting = np.where(still, model.start_weights, 0)
    return _without_decay(model, np.array([time]), sharp, starting)[0].sum(axis=1)


def _lattice(model: Model) -> int:
    size = 2 if model.dimensions == 3 else lattice_size(model)
    if not size:
        raise NoTheory(
            "the discrete turning angles are not all multiples of one angle of 0.1° or more"
        )
    return size


def atom_at_zero(model: Model, time: float) -> float:
    """Returns the probability that Θ is exactly 0."""
    return float(_atom_moments(model, time, np.arange(_lattice(model))).mean().real)


def _is_on_an_edge(angles: Floats, edges: Floats) -> Mask:
    place = (angles - edges[0]) / (edges[1] - edges[0])
    return np.abs(place - np.round(place)) < 1e-3


def _bins_on_the_circle(model: Model, time: float, edges: Floats) -> Binned:
    size = _lattice(model)
    width = edges[1] - edges[0]
    bins = len(edges) - 1
    on_lattice = _atom_moments(model, time, np.arange(size))
    angles = 2 * np.pi * np.arange(size) / size
    masses = np.fft.fft(on_lattice).real / size
    # A circler that has had no event yet has turned by exactly ω t.
    circling = (model.angular_speeds != 0) & (model.rotational_diffusivities == 0)
    circled = np.zeros(len(circling))
    if circling.any():
        circled[circling] = first_sojourn_survival(model, np.array([time]))[0, circling]
    arcs = model.angular_speeds * time
    angles = np.append(angles, arcs)
    masses = np.append(masses, circled)
    if np.any(_is_on_an_edge(angles, edges) & (masses > 1e-9)):
        raise NoTheory(_ON_AN_EDGE)
    atoms = np.bincount(
        ((angles - edges[0]) % (2 * np.pi) / width).astype(int) % bins, masses, bins
    )

    def terms(orders: Indices) -> tuple[Floats, float]:
        smooth = orientation_moments(model, np.array([time]), orders)[0] - on_lattice[orders % size]
        smooth = smooth - np.exp(1j * np.outer(orders, arcs)) @ circled
        coefficients = 1j * smooth / (np.pi * orders)
        integrals = coefficients[:, None] * np.exp(-1j * np.outer(orders, edges))
        return np.diff(integrals.real, axis=1), 0.0

    return sum_series(atoms + (1 - masses.sum()) / bins, terms, width / 2, MOST_ORDERS)


def _bins_on_the_sphere(model: Model, time: float, edges: Floats) -> Binned:
    sharp = np.concatenate([state.turn.atoms()[0] for state in model.states])
    sharp = np.arccos(np.cos(sharp[np.abs(np.sin(sharp)) > 1e-9]))
    if _is_on_an_edge(sharp, edges).any() and not model.rotational_diffusivities.all():
        raise NoTheory(_ON_AN_EDGE)
    poles = _atom_moments(model, time, np.arange(2)).real
    cosines = np.cos(edges)
    constant = (1 - poles[0]) * -np.diff(cosines) / 2
    constant[[0, -1]] += (poles[0] + poles[1]) / 2, (poles[0] - poles[1]) / 2

    def terms(orders: Indices) -> tuple[Floats, float]:
        smooth = orientation_moments(model, np.array([time]), orders)[0] - poles[orders % 2]
        below, above = (special.eval_legendre(orders[:, None] + step, cosines) for step in (-1, 1))
        return smooth[:, None] * np.diff(below - above, axis=1) / 2, 0.0

    return sum_series(constant, terms, edges[1] - edges[0], MOST_ORDERS)


def angle_bins(model: Model, time: float, edges: Floats) -> Binned:
    """Returns the probabilities of equal bins that cover all angles, atoms included."""
    if model.dimensions == 3:
        return _bins_on_the_sphere(model, time, edges)
    return _bins_on_the_circle(model, time, edges)
