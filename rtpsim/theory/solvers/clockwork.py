"""A cycle whose durations are all fixed.

Its curves have kinks for ever, which no Laplace inversion resolves.
"""

import itertools

import numpy as np

from rtpsim.basics.arrays import Floats, RealOrComplex
from rtpsim.model import Fixed, Model
from rtpsim.theory import budget
from rtpsim.theory.solvers.exponential import exponential
from rtpsim.theory.systems.linear import System


def applies(model: Model) -> bool:
    return model.is_cycle and all(isinstance(state.duration, Fixed) for state in model.states)


def work(model: Model, system: System, time: float) -> float:
    nodes = 12 + system.coupling * model.cycle_duration if model.stationary else 1
    return 200.0 * len(model.states) ** 2 * nodes * system.turns.shape[1] * system.size**3


def evolve(model: Model, system: System, times: Floats) -> RealOrComplex:
    """Returns the vectors by [time, batch, state, component].

    At the very time of a turn, the turn has been made.
    """
    lengths = model.mean_durations
    count = len(model.states)
    period = model.cycle_duration
    ends = np.cumsum(lengths)
    norms = (
        np.abs(np.diagonal(system.generators, axis1=2, axis2=3)).max(axis=(1, 2)) + system.coupling
    )

    def within(state: int, spans: Floats) -> RealOrComplex:
        return exponential(
            np.multiply.outer(spans, system.generators[state]), norms[state] * spans.max(), 28
        )

    turns = np.roll(system.turns, -1, axis=0)[..., None]  # the turn that follows each state
    whole = [turns[state] * within(state, lengths[[state]])[0] for state in range(count)]

    def walk(first: int, ages: Floats, time: float) -> tuple[int, RealOrComplex]:
        """Walks from several ages in the first state, which all lead to one sojourn at `time`."""
        vectors: RealOrComplex = system.initial[first][:, None]
        places = ends[first] - lengths[first] + ages + time
        laps, rest = divmod(places.mean() * (1 + 1e-14), period)
        last = min(int(np.searchsorted(ends, rest, side="right")), count - 1)
        if not laps and last == first:
            return last, within(first, np.full(len(ages), time)) @ vectors
        vectors = turns[first] * (within(first, lengths[first] - ages) @ vectors)
        cycles, more = divmod(int(laps) * count + last - first - 1, count)
        order = [whole[(first + 1 + step) % count] for step in range(count)]
        cycle = order[0]
        for matrix in order[1:]:
            cycle = matrix @ cycle
        for matrix in (np.linalg.matrix_power(cycle, cycles), *order[:more]):
            vectors = matrix @ vectors
        last_ages = np.maximum(places - laps * period - ends[last] + lengths[last], 0)
        return last, within(last, last_ages) @ vectors

    def starts(first: int, time: float) -> list[tuple[Floats, Floats]]:
        """Returns ages and weights: a Gauss rule between each two changes of last sojourn."""
        if not model.stationary:
            return [(np.zeros(1), np.ones(1))]
        changes = (ends - ends[first] + lengths[first] - time) % period
        breaks = np.unique(np.clip([0, lengths[first], *changes], 0, lengths[first]))
        nodes, weights = np.polynomial.legendre.leggauss(
            int(min(12 + norms.max() * lengths[first], 2000))
        )
        return [
            (a + (b - a) * (nodes + 1) / 2, weights * (b - a) / (2 * lengths[first]))
            for a, b in itertools.pairwise(breaks)
        ]

    result = np.zeros(
        (len(times), system.turns.shape[1], count, system.size),
        float if system.is_real else complex,
    )
    for row, time in enumerate(times):
        budget.check(work(model, system, time))
        for first in np.flatnonzero(system.initial.any(axis=1)).tolist():
            for ages, weights in starts(first, time):
                last, vectors = walk(first, ages, time)
                result[row, :, last] += np.tensordot(weights, vectors[..., 0], 1)
    return result
