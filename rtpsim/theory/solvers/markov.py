"""The matrix-exponential route, for durations made of exponential stages."""

import functools
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, RealOrComplex
from rtpsim.model import Model
from rtpsim.theory import budget
from rtpsim.theory.solvers.exponential import exponential
from rtpsim.theory.systems.linear import System


def phase_count(model: Model) -> int | None:
    """Returns the number of exponential stages in all; None if a duration is not made of them."""
    stages = [state.duration.stages() if state.duration else 1 for state in model.states]
    return None if None in stages else sum(count or 0 for count in stages)


class Phases(NamedTuple):
    """The exponential stages of all states, and the links between them."""

    state: Indices  # of each phase
    rate: Floats
    share: Floats  # of its state's starting walkers
    source: Indices  # of each link from one phase to another
    target: Indices
    flow: Floats

    @staticmethod
    @functools.lru_cache(maxsize=8)
    def of(model: Model) -> "Phases":
        counts = np.array(
            [(state.duration and state.duration.stages()) or 1 for state in model.states]
        )
        state = np.repeat(np.arange(len(counts)), counts)
        firsts = np.cumsum(counts) - counts
        rate = (counts / model.mean_durations)[state]
        is_first = np.diff(state, prepend=-1) != 0
        share = 1 / counts[state] if model.stationary else np.where(is_first, 1.0, 0.0)
        transitions = model.transitions
        inner = np.flatnonzero(~is_first)
        left, entered = np.nonzero(transitions)
        source = np.append(inner - 1, (firsts + counts - 1)[left])
        target = np.append(inner, firsts[entered])
        chance = np.append(np.ones(len(inner)), transitions[left, entered])
        return Phases(state, rate, share, source, target, chance * rate[source])

    def handovers(self, turns: RealOrComplex) -> RealOrComplex:
        """Returns each link's flow, times `turns[state]` where it enters a state."""
        by_link = (-1, *[1] * (turns.ndim - 1))
        entering = np.diff(self.state, prepend=-1)[self.target] != 0
        factors = np.where(entering.reshape(by_link), turns[self.state[self.target]], 1)
        return self.flow.reshape(by_link) * factors

    def generator(self, system: System) -> RealOrComplex:
        """Returns the generator by [batch, phase × component, phase × component]."""
        phases, size = len(self.state), system.size
        batch, identity = system.turns.shape[1], np.eye(size)
        matrix = np.zeros(
            (batch, phases, size, phases, size), np.result_type(system.generators, system.turns)
        )
        for source, target, handover in zip(
            self.source, self.target, self.handovers(system.turns), strict=True
        ):
            matrix[:, target, :, source] += handover[..., None] * identity
        for phase, (state, rate) in enumerate(zip(self.state, self.rate, strict=True)):
            matrix[:, phase, :, phase] -= rate * identity
            matrix[:, phase, :, phase] += system.generators[state]
        return matrix.reshape(batch, phases * size, phases * size)

    def propagator(
        self, system: System, time: float, generator: RealOrComplex | None = None
    ) -> RealOrComplex:
        """Returns exp(generator × time)."""
        phases, size = len(self.state), system.size
        budget.check(work(phases, system))
        decay = np.diagonal(system.generators, axis1=2, axis2=3)
        conserved = np.nonzero(
            np.all((decay == 0) & (system.turns == 1), axis=0) & (not system.coupling)
        )

        def mend(result: RealOrComplex) -> None:
            if system.coupling:
                result[np.abs(result) < 1e-100] = 0  # denormal numbers are slow
                return
            # These blocks are stochastic matrices. Left alone, their rounding would double with
            # each squaring.
            view = result.reshape(-1, phases, size, phases, size)
            blocks = view[conserved[0], :, conserved[1], :, conserved[1]]
            totals = blocks.sum(axis=1, keepdims=True)
            view[conserved[0], :, conserved[1], :, conserved[1]] = blocks / totals

        # A triangular system needs terms enough to get from any component to any other.
        terms = 18 if system.coupling else 20 + 3 * int(np.sqrt(size)) + 2 * min(phases, 24)
        norm = (2 * self.rate.max() + np.abs(decay).max() + system.coupling) * time
        if generator is None:
            generator = self.generator(system)
        return exponential(generator * time, norm, terms, mend)


def work(phases: int, system: System) -> float:
    return 40.0 * system.turns.shape[1] * (phases * system.size) ** 3 * (1 if system.is_real else 4)


def evolve(model: Model, system: System, times: Floats) -> RealOrComplex:
    """Returns the vectors by [time, batch, state, component]."""
    chain = Phases.of(model)
    initial = (system.initial[chain.state] * chain.share[:, None]).ravel()
    generator = chain.generator(system)
    phases = np.array([chain.propagator(system, time, generator) @ initial for time in times])
    phases = phases.reshape(len(times), -1, len(chain.state), system.size)
    return np.add.reduceat(phases, np.searchsorted(chain.state, range(len(model.states))), axis=2)
