"""The matrix-exponential route, for durations made of exponential stages."""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.model import Model
from rtpsim.theory.systems.linear import System


def phase_count(model: Model) -> int | None:
    stages = [state.duration.stages() if state.duration else 1 for state in model.states]
    return None if None in stages else sum(count or 0 for count in stages)


class Chain(NamedTuple):
    """The stages of all states, in a ring."""

    state: Floats  # of each phase
    rate: Floats
    share: Floats  # of its state's starting walkers

    @classmethod
    def of(cls, model: Model) -> "Chain":
        phases = []
        for index, state in enumerate(model.states):
            count = (state.duration and state.duration.stages()) or 1
            for stage in range(count):
                share = 1 / count if model.stationary else float(stage == 0)
                phases.append((index, count / state.mean_duration, share))
        return cls(*map(np.array, zip(*phases, strict=True)))

    def arrivals(self, turns: Floats) -> Floats:
        """By phase, the rate at which the one before feeds it, times `turns[state]` where that enters a state."""
        by_phase = (-1, *[1] * (turns.ndim - 1))
        entering = np.diff(self.state, prepend=-1) != 0
        return np.roll(self.rate, 1).reshape(by_phase) * np.where(entering.reshape(by_phase), turns[self.state], 1)

    def generator(self, system: System) -> Floats:
        """By [batch, phase × component, phase × component]."""
        phases, size = len(self.state), system.size
        batch, identity = system.turns.shape[1], np.eye(size)
        matrix = np.zeros((batch, phases, size, phases, size), np.result_type(system.generators, system.turns))
        arrivals = self.arrivals(system.turns)
        for phase, (state, rate) in enumerate(zip(self.state, self.rate, strict=True)):
            matrix[:, phase, :, phase] -= rate * identity
            matrix[:, phase, :, phase - 1] += arrivals[phase, ..., None] * identity
            matrix[:, phase, :, phase] += system.generators[state]
        return matrix.reshape(batch, phases * size, phases * size)

    def propagator(self, system: System, time: float) -> Floats:
        """exp(generator × time), with small entries as accurate, relatively, as large ones.

        A Taylor series does not mind how the components are scaled, as a Padé solve would.
        """
        phases, size, generator = len(self.state), system.size, self.generator(system)
        decay = np.diagonal(system.generators, axis1=2, axis2=3)
        norm = (2 * self.rate.max() + np.abs(decay).max() + system.coupling) * time
        squarings = int(np.ceil(np.log2(max(norm, 1))))
        step, identity = generator * (time / 2**squarings), np.eye(phases * size)
        # A triangular system needs terms enough to get from any component to any other.
        terms = 18 if system.coupling else 18 + 2 * int(np.sqrt(size)) + 2 * min(phases, 24)
        result = _taylor(step, terms, identity)
        conserved = np.nonzero(np.all((decay == 0) & (system.turns == 1), axis=0) & (not system.coupling))
        for _ in range(squarings):
            result = result @ result
            # These blocks are stochastic matrices. Left alone, their rounding would double with each squaring.
            view = result.reshape(-1, phases, size, phases, size)
            blocks = view[conserved[0], :, conserved[1], :, conserved[1]]
            view[conserved[0], :, conserved[1], :, conserved[1]] = blocks / blocks.sum(axis=1, keepdims=True)
            if system.coupling:
                result[np.abs(result) < 1e-100] = 0  # denormal numbers are slow
        return result


def _taylor(step: Floats, terms: int, identity: Floats) -> Floats:
    """Horner's rule, four terms at a time."""
    square = step @ step
    cube, fourth = square @ step, square @ square
    result = None
    for n in reversed(range(0, terms, 4)):
        rest = 0 if result is None else fourth @ result / (n + 4)
        result = identity + (step + (square + (cube + rest) / (n + 3)) / (n + 2)) / (n + 1)
    return np.asarray(result)


def evolve(model: Model, system: System, times: Floats) -> Floats:
    """By [time, batch, state, component]."""
    chain = Chain.of(model)
    initial = (system.initial[chain.state] * chain.share[:, None]).ravel()
    phases = np.array([chain.propagator(system, time) @ initial for time in times])
    phases = phases.reshape(len(times), -1, len(chain.state), system.size)
    return np.add.reduceat(phases, np.searchsorted(chain.state, range(len(model.states))), axis=2)
