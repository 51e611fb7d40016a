"""P̂(k, t) by marching the heading's modes through time, for durations made of exponential stages.

The work grows with the time, but only in proportion to the modes, so this suits many modes and few events.
"""

import math
from typing import Any

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.lazy import sparse
from rtpsim.model import Model
from rtpsim.theory import budget
from rtpsim.theory.solvers import markov
from rtpsim.theory.systems.modes import Modes

STRIDE, TERMS = 12, 48  # the generator's norm × one step; Taylor terms, which leave at most 2e-10 a step


def _steps(model: Model, modes: Modes, wavenumber: float, time: float) -> int:
    decay = max(np.abs(modes.decay(state, wavenumber)).max() for state in range(len(model.states)))
    norm = 2 * markov.Chain.of(model).rate.max() + math.hypot(decay, wavenumber * model.top_speed)
    return max(math.ceil(norm * time / STRIDE), 1)


def work(model: Model, modes: Modes, wavenumbers: Floats, time: float) -> float:
    """As the operations of a dense matrix product that takes as long."""
    if not (phases := markov.phase_count(model)):
        return math.inf
    numbers = phases * len(modes) * len(wavenumbers) * (3 if modes.chiral else 1)
    return TERMS * _steps(model, modes, wavenumbers.max(), time) * (50.0 * numbers + 1e5)


def _generator(model: Model, chain: markov.Chain, modes: Modes, wavenumbers: Floats) -> Any:
    """A sparse matrix, on vectors by [wavenumber × phase × mode]."""
    rows, columns = (
        np.add.outer(ends * len(modes), np.arange(len(modes))).ravel() for ends in (chain.target, chain.source)
    )
    size = len(chain.state) * len(modes)
    handover = sparse.csr_array((chain.handovers(modes.turns).ravel(), (rows, columns)), (size, size))
    motion = sparse.kron(sparse.diags_array(model.speeds[chain.state]), sparse.csr_array(modes.rotation), "csr")
    decay = np.stack([modes.decay(state, wavenumbers[:, None]) for state in chain.state], axis=1)
    return (
        sparse.kron(sparse.eye_array(len(wavenumbers)), handover, "csr")
        + sparse.kron(sparse.diags_array(wavenumbers), motion, "csr")
        - sparse.diags_array((decay + chain.rate[:, None]).ravel())
    )


def scattering(model: Model, modes: Modes, wavenumbers: Floats, time: float) -> Floats:
    chain, steps = markov.Chain.of(model), _steps(model, modes, wavenumbers.max(), time)
    step = _generator(model, chain, modes, wavenumbers) * (time / steps)
    state = np.zeros((len(wavenumbers), len(chain.state), len(modes)), step.dtype)
    state[..., 0] = model.start_weights[chain.state] * chain.share
    total = state.reshape(-1)
    for _ in range(steps):
        budget.check()
        term = total
        for n in range(1, TERMS + 1):
            term = step @ term
            term *= 1 / n
            total += term
        total[np.abs(total) < 1e-100] = 0  # denormal numbers are slow
    return state[..., 0].sum(axis=1).real
