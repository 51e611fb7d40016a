"""A hidden Markov model of runs and tumbles, fitted by expectation-maximisation.

A step shows its length, as a share of its own cell's running step, and its angle from the step
before. In a run both scatter narrowly about 1 and 0, with heavy tails. In a tumble, and on leaving
one, they have broad laws of their own. A run's scatter is the cell's own and the camera's noise,
which counts for more in a slow cell.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from rtpsim.basics.arrays import Floats
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.inferring.summaries import CLEAR

RUN, TUMBLE = 0, 1
HEAVIEST_TAIL = 4  # degrees of freedom of the runs' Student laws; fewer leave no kurtosis
PRIOR_STEPS = 20  # how much the other cells count in one cell's scatter
SETTLED = 2e-4  # the mean change of the chances at which the rounds stop
OUTLIERS = 5e-4  # the density of the length of a wrong link, beside a running step
# These keep the two states apart where tracks were smoothed, and runs would seem perfectly
# straight.
LEAST_VARIANCE, MOST_CONCENTRATION = 0.003, 4


def _student(size: Floats, variance: Floats, axes: int, tail: float) -> Floats:
    """The density of a vector of that size, over the space of such vectors."""
    constant = np.exp(special.gammaln((tail + axes) / 2) - special.gammaln(tail / 2)) / (
        tail * np.pi
    ) ** (axes / 2)
    return (
        constant
        / variance ** (axes / 2)
        * (1 + size**2 / (tail * variance)) ** (-(tail + axes) / 2)
    )


class Runners(NamedTuple):
    """Each cell's running step, and the variances of its length and angle."""

    step: Floats
    length_variance: Floats
    angle_variance: Floats

    @classmethod
    def guessed(cls, steps: Steps, variances: tuple[float, float]) -> "Runners":
        straight = np.nan_to_num(np.cos(steps.angle / 2) ** 8, nan=0.1) * steps.length + 1e-300
        step = steps.by_cell(straight * steps.length) / np.maximum(steps.by_cell(straight), 1e-300)
        step = np.maximum(step, 1e-3 * steps.length.mean())
        return cls(step, *(np.full(len(step), each) for each in variances))


@dataclasses.dataclass(frozen=True)
class Tumbling:
    """What all cells share."""

    switches: Floats  # the chance of each state, by the state a frame before
    slow: tuple[float, float]  # the mean and the variance of a tumbling step's length
    # of a tumbling step's direction about the one before, in the share that is not `scattered`
    concentration: float
    scattered: float
    tail: float
    variances: tuple[float, float]  # of a running step's length and angle, in a typical cell
    noise: float  # of localisation, in one coordinate

    @classmethod
    def guessed(cls, steps: Steps, noise: float) -> "Tumbling":
        return cls(
            switches=np.array([[0.95, 0.05], [0.4, 0.6]]),
            slow=(0.5, 0.08),
            concentration=2,
            scattered=0.5,
            tail=20,
            variances=(0.03, float(np.nanmedian(steps.angle)) ** 2 + 1e-4),
            noise=noise,
        )

    def _turns(self, steps: Steps) -> tuple[Floats, Floats]:
        """The two parts of the density of a tumbling step's direction."""
        kappa, aligned = self.concentration, np.exp(self.concentration * (np.cos(steps.angle) - 1))
        in_space = len(steps.position) == 3
        aligned *= (
            kappa / (2 * np.pi * -np.expm1(-2 * kappa))
            if in_space
            else 1 / (2 * np.pi * special.i0e(kappa))
        )
        return (1 - self.scattered) * aligned, np.full(
            1, self.scattered / (4 * np.pi if in_space else 2 * np.pi)
        )

    def _slow_density(self, share: Floats) -> Floats:
        """Returns that of a tumbling step's length, which has a Gamma law."""
        shape, scale = self.slow[0] ** 2 / self.slow[1], self.slow[1] / self.slow[0]
        low = np.maximum(share, 0.02) / scale
        return np.exp((shape - 1) * np.log(low) - low - special.gammaln(shape)) / scale + OUTLIERS

    def _refitted_tail(self, steps: Steps, cells: Runners, weights: Floats) -> float:
        """Returns the most likely one of the runs' angles, among laws that have today's median."""
        axes, known = len(steps.position) - 1, np.isfinite(steps.angle)
        sizes, weights = steps.angle[known], weights[known]
        medians = cells.angle_variance[steps.cell[known]] * special.fdtri(axes, self.tail, 0.5)

        def cost(heaviness: float) -> float:
            variances = medians / special.fdtri(axes, 1 / heaviness, 0.5)
            return -float(
                weights @ np.log(_student(sizes, variances, axes, 1 / heaviness) + 1e-300)
            )

        bounds, precision = (0, 1 / HEAVIEST_TAIL), {"xatol": 0.01}
        return 1 / optimize.minimize_scalar(cost, bounds=bounds, options=precision).x

    def links(self, steps: Steps, cells: Runners) -> Floats:
        share, axes = steps.length / cells.step[steps.cell], len(steps.position) - 1
        running = _student(share - 1, cells.length_variance[steps.cell], 1, self.tail) + OUTLIERS
        slow = self._slow_density(share)
        # A step across a gap is one measurement, and a blurred one.
        bridged = np.flatnonzero(steps.span > 1)
        for each in (running, slow):
            each[bridged] **= 1 / steps.span[bridged]
        straight = _student(steps.angle, cells.angle_variance[steps.cell], axes, self.tail)
        straight, turned = (
            np.nan_to_num(each, nan=1.0) for each in (straight, np.add(*self._turns(steps)))
        )
        links = np.array([[running * straight, slow * turned], [running * turned, slow * turned]])
        steady = self.switches[::-1].diagonal() / np.trace(self.switches[::-1])
        first = links[:, :, steps.begins] * steady[:, None]
        links *= self.switches[..., None]
        links[:, :, steps.begins] = first
        return links + 1e-300

    def refitted(self, steps: Steps, cells: Runners, pairs: Floats) -> "Tumbling":
        counts = pairs @ ~steps.begins + 0.5
        share = steps.length / cells.step[steps.cell]
        is_no_outlier = 1 - OUTLIERS / self._slow_density(share)
        weights = (steps.span == 1) * is_no_outlier * (pairs[0, TUMBLE] + pairs[1, TUMBLE]) + 1e-12
        mean = min(np.average(share, weights=weights), 1.0)
        variance = np.clip(np.average((share - mean) ** 2, weights=weights), 0.01, mean**2)
        known = np.isfinite(steps.angle)
        aligned, scattered = self._turns(steps)
        turning = (1 - pairs[RUN, RUN, known]) + 1e-12
        near = turning * (aligned / (aligned + scattered))[known] + 1e-300
        kappa = (len(steps.position) - 1) / (
            2 * np.average(1 - np.cos(steps.angle[known]), weights=near)
        )
        return dataclasses.replace(
            self,
            tail=self._refitted_tail(steps, cells, pairs[RUN, RUN]),
            switches=counts / counts.sum(axis=1, keepdims=True),
            slow=(float(mean), float(variance)),
            variances=(
                float(np.median(cells.length_variance[steps.cell])),
                float(np.median(cells.angle_variance[steps.cell])),
            ),
            concentration=float(np.clip(kappa, 0.1, MOST_CONCENTRATION)),
            scattered=float(np.clip(1 - near.sum() / turning.sum(), 0.05, 0.95)),
        )


def _refitted_cells(steps: Steps, cells: Runners, pairs: Floats, tumbling: Tumbling) -> Runners:
    def scatter(
        sizes: Floats, variance: Floats, axes: int, weights: Floats, of_noise: Floats
    ) -> tuple[Floats, Floats]:
        weights, squares = np.where(np.isfinite(sizes), weights, 0), np.nan_to_num(sizes) ** 2
        robust = weights * (tumbling.tail + axes) / (tumbling.tail + squares / variance[steps.cell])
        sums, counts = steps.by_cell(robust * squares) / axes, steps.by_cell(weights)
        excess = (sums.sum() - counts @ of_noise) / max(counts.sum(), 1e-300)
        # Where there is less scatter than the noise would make, the noise was overestimated.
        usual = of_noise + excess if excess >= 0 else of_noise * sums.sum() / (counts @ of_noise)
        shrunk = (sums + PRIOR_STEPS * usual) / (counts + PRIOR_STEPS)
        return np.maximum(shrunk, LEAST_VARIANCE), robust

    # A step has the noise of two points, and the angle between two has that of a second difference.
    noise = np.minimum(tumbling.noise / cells.step, 1 / CLEAR) ** 2
    running = (pairs[0, RUN] + pairs[1, RUN]) / steps.span + 1e-12
    excesses = steps.length / cells.step[steps.cell] - 1
    length_variance, robust = scatter(excesses, cells.length_variance, 1, running, 2 * noise)
    axes = len(steps.position) - 1
    angle_variance, _ = scatter(steps.angle, cells.angle_variance, axes, pairs[RUN, RUN], 6 * noise)
    step = steps.by_cell(robust * steps.length) / np.maximum(steps.by_cell(robust), 1e-300)
    return Runners(np.maximum(step, 1e-3 * steps.length.mean()), length_variance, angle_variance)


def _maximise(
    steps: Steps, tumbling: Tumbling, rounds: int, is_known: bool
) -> tuple[Floats, Runners, Tumbling]:
    """Labels and refits in turn. What cells share is refitted only unless it `is_known`."""
    cells = Runners.guessed(steps, tumbling.variances)
    chances = np.zeros(len(steps.row))
    for left in reversed(range(rounds)):
        pairs = steps.posterior(tumbling.links(steps, cells))
        last, chances = chances, pairs[0, TUMBLE] + pairs[1, TUMBLE]
        if not left or np.abs(chances - last).mean() < SETTLED:
            break
        refitted = tumbling if is_known else tumbling.refitted(steps, cells, pairs)
        cells = _refitted_cells(steps, cells, pairs, tumbling)
        tumbling = refitted
    return chances, cells, tumbling


def fit_shared(steps: Steps, noise: float) -> Tumbling:
    """The `noise` is that of one coordinate of a point."""
    return _maximise(steps, Tumbling.guessed(steps, noise), rounds=25, is_known=False)[2]


def label(steps: Steps, tumbling: Tumbling) -> tuple[Floats, Floats]:
    """Returns each step's chance of being a tumble's, and each cell's running step."""
    chances, cell_steps = [], np.ones(steps.cells)
    for _, chunk in steps.chunks():
        own, cells, _ = _maximise(chunk, tumbling, rounds=7, is_known=True)
        chances.append(own)
        cell_steps[chunk.cell] = cells.step[chunk.cell]
    return np.concatenate(chances), cell_steps
