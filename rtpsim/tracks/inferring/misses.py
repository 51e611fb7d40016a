"""Allows for the tumbles that the labelling misses, by labelling made-up cells whose tumbles are known.

The made-up cells have the real ones' speeds and noise, and their tumbles are adjusted until they look like the real
ones.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from rtpsim.basics.values import Floats
from rtpsim.tracks.inferring import labelling
from rtpsim.tracks.inferring.events import BEND_ORDERS, Events, bend_sums, cell_sums, resampled_totals
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.measuring.pairs import dots, lengths

CELLS, FRAMES, TICKS, ROUNDS = 500, 160, 4, 4  # a frame is worked out in so many ticks
# What real cells may differ by from made-up ones, in each statistic; for the rate, as a share.
MODEL_ERRORS = np.array([0.01, 0.02, 0.02, 0.02, 0.002, 0.004, 0.008, 0.016])


class Tumbles(NamedTuple):
    """In frames."""

    rate: float
    duration: float
    persistence: float

    @classmethod
    def seen(cls, totals: dict[str, Floats]) -> "Tumbles":
        rate, duration = totals["run_ends"] / totals["run_frames"], totals["tumble_frames"] / totals["tumble_ends"]
        return cls(rate, duration, totals["cosines"] / totals["turns"])  # type: ignore[arg-type]


class Scene(NamedTuple):
    """In frames, and in lengths."""

    dimensions: int
    steps: Floats  # of running cells
    noise: float
    wobble: float  # the rate at which a run loses its heading
    crawl: float  # a tumbling cell's speed over a running one's
    gaps: float  # the share of points that are missing


def _turned(random: np.random.Generator, headings: Floats, cosines: Floats) -> Floats:
    across = random.normal(size=headings.shape)
    across -= headings * dots(across, headings)
    return headings * cosines + across / lengths(across) * np.sqrt(1 - cosines**2)


def _cosines(random: np.random.Generator, dimensions: int, persistence: float) -> Floats:
    """Quantiles of von Mises's or Fisher's law with that mean."""
    grid = np.cos((np.arange(512) + 0.5) * np.pi / 512)
    weights = np.exp(np.outer(np.sinh(np.linspace(-6, 6, 400)), grid) - 200) * (1 - grid**2) ** (dimensions / 2 - 1)
    chosen = weights[np.argmin(np.abs(weights @ grid / weights.sum(axis=1) - persistence))]
    return grid[np.searchsorted(np.cumsum(chosen) / chosen.sum(), random.random(4096)).clip(0, 511)]


def film(scene: Scene, tumbles: Tumbles) -> Steps:
    """Always with the same random numbers, so that the adjustment settles."""
    random = np.random.default_rng(0)
    cosines, shape = _cosines(random, scene.dimensions, tumbles.persistence), (scene.dimensions, CELLS)
    heading = random.normal(size=shape)
    heading /= lengths(heading)
    pause, moved = np.zeros(CELLS), np.zeros((*shape, FRAMES))  # what remains of a tumble, in ticks
    for tick in range(FRAMES * TICKS):
        begins = (pause <= 0) & (random.random(CELLS) < -np.expm1(-tumbles.rate / TICKS))
        length = random.exponential(size=CELLS) * tumbles.duration * TICKS
        kept = np.where(begins, random.choice(cosines, CELLS), np.exp(-scene.wobble / TICKS))
        for second_half in (False, True):  # it turns between the two, so never just at a frame
            if second_half:
                heading, pause = _turned(random, heading, kept), np.where(begins, length, pause)
            moved[..., tick // TICKS] += heading * (1 - np.clip(2 * pause, 0, 1) * (1 - scene.crawl)) / (2 * TICKS)
            pause = pause - 0.5
    paths = np.cumsum(moved, axis=-1) * random.choice(scene.steps, CELLS)[:, None] + random.normal(
        0, scene.noise, moved.shape
    )
    cell, frame = np.nonzero(random.random((CELLS, FRAMES)) >= scene.gaps)
    return Steps.of(cell, frame, paths[:, cell, frame], np.ones(CELLS, bool))


def _statistics(totals: dict[str, Floats]) -> Floats:
    """Those of the labelled tumbles, and those of all bends, in which the unseen tumbles still show."""
    with np.errstate(all="ignore"):
        bends = (totals[f"bend_{order}"] / totals["bends"] for order in BEND_ORDERS)
        return np.nan_to_num([*Tumbles.seen(totals), totals["lost"] / totals["tumble_ends"], *bends])


def true_tumbles(
    steps: Steps, sums: dict[str, Floats], scene: Scene, tumbling: labelling.Tumbling
) -> tuple[Tumbles, Scene]:
    """Also the scene with its true wobble, as missed tumbles look like wobble. By Gauss and Newton's method."""
    resampled = resampled_totals(sums | bend_sums(steps))
    samples = _statistics(resampled)
    seen, wanted = Tumbles(*samples[:3, 0]), samples[:, 0]
    covariance = np.cov(samples) + np.diag((MODEL_ERRORS * [seen.rate, *[1] * 7]) ** 2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    units = np.array([seen.rate, 1, 1, scene.wobble + seen.rate / 10])

    def misfit(values: Floats) -> Floats:
        *tumbles, wobble = values * units
        steps = film(scene._replace(wobble=wobble), Tumbles(*tumbles))
        labels = labelling.label(steps, tumbling, rounds=4)[0] > 0.5
        sums = cell_sums(steps, labels, Events.of(steps, labels)) | bend_sums(steps)
        return whiten @ (_statistics({name: each.sum() for name, each in sums.items()}) - wanted)

    low, high = np.array([[0.5, 0, -0.99, 0], [5, np.inf, 0.9, 2]])
    values = np.clip([1.3, seen.duration - 1, seen.persistence + 0.15, 0.3], low, high)
    residuals = misfit(values)
    for _ in range(ROUNDS):
        nudges = np.diag([0.2, 0.15 + 0.1 * values[1], -0.1 if values[2] > 0 else 0.1, 0.1])
        slopes = np.transpose([(misfit(values + nudge) - residuals) / nudge.sum() for nudge in nudges])
        step = optimize.lsq_linear(slopes, -residuals, (low - values, high - values)).x
        for share in (1, 0.4):
            if np.linalg.norm(trial := misfit(values + share * step)) < np.linalg.norm(residuals):
                values, residuals = values + share * step, trial
                break
        else:
            break
        if np.linalg.norm(slopes @ step) < 2:
            break
    *tumbles, wobble = (values * units).tolist()
    return Tumbles(*tumbles), scene._replace(wobble=wobble)
