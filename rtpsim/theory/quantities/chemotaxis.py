"""Instant taxis in a uniform gradient.

The rates then depend on the heading alone, so its modes still close.
"""

from collections.abc import Callable

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.errors import NoTheory
from rtpsim.laws import graph
from rtpsim.model import Instant, Kept, Model
from rtpsim.theory import budget
from rtpsim.theory.solvers import markov
from rtpsim.theory.solvers.exponential import exponential
from rtpsim.theory.systems.linear import is_chiral
from rtpsim.theory.systems.modes import heading_modes
from rtpsim.theory.systems.speed_factors import speed_quadrature

ACCURACY = 1e-5  # of the top speed


def _gradient(model: Model) -> Floats:
    gradient = model.attractant.uniform_gradient() if model.attractant else None
    simple = all(type(law) is Instant and not law.saturation for law in model.taxis_laws)
    if gradient is None or not (simple and model.taxis_laws and gradient.any()):
        raise NoTheory(
            "only instant taxis in a linear gradient, without saturation, has an exact drift"
        )
    if model.lost(Kept.CLIMBING) or is_chiral(model, 8) or not markov.phase_count(model):
        raise NoTheory(
            "the drift of taxis is exact for exponential stages, without walls, resets, a trap "
            "or chirality"
        )
    return gradient


def _system(model: Model, highest: int) -> tuple[Floats, Floats]:
    """Returns the generator on [phase × mode], and the row for the mean velocity uphill."""
    chain = markov.Phases.of(model)
    modes = heading_modes(model, highest)
    steepness = np.linalg.norm(_gradient(model))
    (cosines, basis) = modes.directions
    size = len(modes)
    count = len(chain.state)
    budget.check(40.0 * (size * count) ** 3)
    gains = np.array([getattr(state.taxis, "gain", 0) for state in model.states])
    gains = gains * model.speeds * steepness
    factors = [basis * np.maximum(1 - gain * cosines, 0) @ basis.T for gain in gains]
    matrix = np.zeros((count, size, count, size))
    for source, target, handover in zip(
        chain.source, chain.target, chain.handovers(modes.turns), strict=True
    ):
        matrix[target, :, source] += handover[:, None] * factors[chain.state[source]]
    for phase, state in enumerate(chain.state):
        leaving = chain.rate[phase] * factors[state]
        matrix[phase, :, phase] -= leaving + np.diag(modes.decay(state, 0.0))
    velocity = np.outer(model.speeds[chain.state], modes.coupling[0]).ravel()
    return matrix.reshape(count * size, -1), velocity


def _limit_of(
    model: Model, function: Callable[[Model, int], Floats], scale: Floats | float
) -> Floats:
    """Returns the limit for many modes and many speed factors; NaN where it is not reached."""
    last: Floats = np.array(np.nan)
    for highest, nodes in ((16, 6), (40, 10), (100, 16)):
        factors, weights = speed_quadrature(model.speed_spread, nodes)
        found = np.tensordot(
            weights, [function(model.with_speed_factor(factor), highest) for factor in factors], 1
        )
        agreed = np.abs(found - last) <= ACCURACY * model.top_speed * scale
        if agreed.all():
            break
        last = found
    return np.where(agreed, found, np.nan)


def steady_drift(model: Model) -> float:
    """Returns the speed up the gradient, in the long run."""

    def drift(model: Model, highest: int) -> Floats:
        matrix, velocity = _system(model, highest)
        size = len(velocity) // len(markov.Phases.of(model).state)
        _, singular, rows = np.linalg.svd(matrix)
        if singular[-2] < 1e-11 * singular[0] or len(graph.closed_classes(model.transitions)) > 1:
            raise NoTheory("the headings have no single steady state")
        return velocity @ rows[-1] / rows[-1, ::size].sum()

    found = float(_limit_of(model, drift, 1.0))
    if np.isnan(found):
        raise NoTheory("the sum over the heading's modes does not converge at so high a gain")
    return found


def mean_position(model: Model, times: Floats) -> Floats:
    """Returns it by [time, axis]."""
    up = _gradient(model) / np.linalg.norm(_gradient(model))
    if model.heading and model.dimensions > 1:
        raise NoTheory("with taxis, the mean position is exact from a uniform heading only")

    def climbed(model: Model, highest: int) -> Floats:
        (matrix, velocity) = _system(model, highest)
        chain = markov.Phases.of(model)
        first = np.eye(len(velocity) // len(chain.state))[0]
        first[1] = 0 if model.first_heading is None else model.first_heading @ up
        whole = np.block([[np.zeros((1, 1)), velocity], [np.zeros((len(matrix), 1)), matrix]])
        initial = np.append(0, np.outer(model.start_weights[chain.state] * chain.share, first))
        norm = np.abs(matrix).sum(axis=0).max()
        budget.check(40.0 * len(times) * len(whole) ** 3)
        return np.array([exponential(whole * time, norm * time)[0] @ initial for time in times])

    return (
        model.origin
        + np.outer(_limit_of(model, climbed, times), up)
        + np.outer(times, model.affine_drift[0])
    )
