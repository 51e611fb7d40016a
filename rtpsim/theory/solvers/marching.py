"""P̂(k, t) by marching the heading's modes through time, for durations made of exponential stages.

The work grows with the time, but only in proportion to the modes, so this suits many modes and few
events. A step is a series in the Faber polynomials of an ellipse that holds the generator's
numerical range. For a swimmer that ellipse is thin, and the series needs about a quarter of the
terms of Taylor's.
"""

import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, RealOrComplex
from rtpsim.lazy import sparse
from rtpsim.model import Model
from rtpsim.theory import budget
from rtpsim.theory.solvers import markov
from rtpsim.theory.systems.modes import Modes

MOST_GROWTH = 5  # of the logarithm on the ellipse, in one step. Rounding is magnified so much
SMALLEST_TERM = 1e-14  # of the exponential's largest value there, below which a term is rounding


class _Ellipse(NamedTuple):
    """An ellipse of rates, whose rim is centre + radius w + squash / w, for |w| = 1."""

    centre: float
    radius: float
    squash: float

    @classmethod
    def around(cls, model: Model, modes: Modes, wavenumber: float) -> "_Ellipse":
        chain = markov.Phases.of(model)
        flows = np.abs(chain.handovers(modes.turns)).max(axis=1, initial=0)
        handover = math.sqrt(
            math.prod(np.bincount(ends, flows, 1).max() for ends in (chain.source, chain.target))
        )
        decay = np.array([modes.decay(state, wavenumber) for state in range(len(model.states))])
        lowest = -(decay.real.max() + chain.rate.max() + handover)
        highest = handover - chain.rate.min()
        height = np.abs(decay.imag).max() + wavenumber * model.top_speed + handover
        # Of all ellipses through the corners of that rectangle, this one needs the fewest terms.
        sides = np.array([(highest - lowest) / 2, height]) ** (2 / 3)
        real, imaginary = sides * math.sqrt(sides.sum())
        return cls(
            (highest + lowest) / 2, max((real + imaginary) / 2, 1e-300), (real - imaginary) / 2
        )

    def steps(self, time: float) -> int:
        return max(math.ceil(time * (self.centre + self.radius + self.squash) / MOST_GROWTH), 1)

    def most_terms(self, step: float) -> int:
        return math.ceil(3 * self.radius * step) + 40

    def coefficients(self, step: float) -> Floats:
        """Returns those of exp(step × z), which are its Fourier coefficients along the rim."""
        count = self.most_terms(step)
        w = np.exp(2j * np.pi * np.arange(4 * count) / (4 * count))
        on_the_rim = np.exp(step * (self.centre + self.radius * w + self.squash / w))
        found = np.fft.fft(on_the_rim, norm="forward").real[:count]
        rounding = (
            SMALLEST_TERM
            * math.exp(step * (self.centre + self.radius + self.squash))
            * (1 + self.radius * step / 100)
        )
        return found[: max(np.flatnonzero(np.abs(found) > rounding).max(initial=0) + 1, 2)]


def work(model: Model, modes: Modes, wavenumbers: Floats, time: float) -> float:
    """Returns the operations of a dense matrix product that takes as long."""
    phases = markov.phase_count(model)
    if not phases:
        return math.inf
    numbers = phases * len(modes) * len(wavenumbers) * (3 if modes.chiral else 1)
    ellipse = _Ellipse.around(model, modes, wavenumbers.max())
    steps = ellipse.steps(time)
    return steps * ellipse.most_terms(time / steps) * (50.0 * numbers + 1e5)


def _generator(
    model: Model, chain: markov.Phases, modes: Modes, wavenumbers: Floats
) -> "sparse.csr_array":
    """Returns the generator, which acts on vectors by [wavenumber × phase × mode]."""
    rows, columns = (
        np.add.outer(ends * len(modes), np.arange(len(modes))).ravel()
        for ends in (chain.target, chain.source)
    )
    size = len(chain.state) * len(modes)
    handover = sparse.csr_array(
        (chain.handovers(modes.turns).ravel(), (rows, columns)), (size, size)
    )
    motion = sparse.kron(
        sparse.diags_array(model.speeds[chain.state]), sparse.csr_array(modes.rotation), "csr"
    )
    decay = np.stack([modes.decay(state, wavenumbers[:, None]) for state in chain.state], axis=1)
    return (
        sparse.kron(sparse.eye_array(len(wavenumbers)), handover, "csr")
        + sparse.kron(sparse.diags_array(wavenumbers), motion, "csr")
        - sparse.diags_array((decay + chain.rate[:, None]).ravel())
    )


def _series(
    reduced: "sparse.csr_array", ratio: float, coefficients: Floats, vector: RealOrComplex
) -> RealOrComplex:
    """Applies the sum of the polynomials, which follow from each other as Chebyshev's do."""
    earlier, later = 2 * vector, reduced @ vector
    total = coefficients[0] * vector + coefficients[1] * later
    for number, coefficient in enumerate(coefficients[2:]):
        if number % 50 == 0:
            budget.check()
            for each in (earlier, later):
                each[np.abs(each) < 1e-100] = 0  # denormal numbers are slow
        earlier *= -ratio
        earlier += reduced @ later
        earlier, later = later, earlier
        total += coefficient * later
    return total


def scattering(model: Model, modes: Modes, wavenumbers: Floats, time: float) -> Floats:
    chain = markov.Phases.of(model)
    ellipse = _Ellipse.around(model, modes, wavenumbers.max())
    generator = _generator(model, chain, modes, wavenumbers)
    steps = ellipse.steps(time)
    reduced = (generator - ellipse.centre * sparse.eye_array(generator.shape[0])) / ellipse.radius
    state = np.zeros((len(wavenumbers), len(chain.state), len(modes)), reduced.dtype)
    state[..., 0] = model.start_weights[chain.state] * chain.share
    coefficients = ellipse.coefficients(time / steps)
    vector = state.ravel()
    for _ in range(steps):
        vector = _series(reduced, ellipse.squash / ellipse.radius, coefficients, vector)
    return vector.reshape(state.shape)[..., 0].sum(axis=1).real
