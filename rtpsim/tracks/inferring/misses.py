"""Allows for the tumbles that the labelling misses, by labelling made-up cells whose tumbles are known.

The made-up cells have the real ones' speeds and noise, and their tumbles are adjusted until they look like the real
ones.
"""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.tracks.inferring import labelling
from rtpsim.tracks.inferring.events import Events, cell_sums, run_wobble
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.measuring.pairs import dots, lengths

CELLS, FRAMES, TICKS, ROUNDS = 500, 160, 4, 10  # a frame is worked out in so many ticks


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
        pause = np.where(begins, random.exponential(size=CELLS) * tumbles.duration * TICKS, pause)
        kept = np.where(begins, random.choice(cosines, CELLS), np.exp(-scene.wobble / TICKS))
        heading, resting = _turned(random, heading, kept), np.clip(pause, 0, 1)
        moved[..., tick // TICKS] += heading * (1 - resting * (1 - scene.crawl)) / TICKS
        pause -= 1
    paths = np.cumsum(moved, axis=-1) * random.choice(scene.steps, CELLS)[:, None] + random.normal(
        0, scene.noise, moved.shape
    )
    cell, frame = np.nonzero(random.random((CELLS, FRAMES)) >= scene.gaps)
    return Steps.of(cell, frame, paths[:, cell, frame], np.ones(CELLS, bool))


def true_tumbles(seen: Tumbles, scene: Scene, tumbling: labelling.Tumbling) -> tuple[Tumbles, Scene]:
    """Also the scene with its true wobble, as missed tumbles look like wobble."""
    guess, wobble = seen, scene.wobble
    scene = scene._replace(wobble=wobble / 2)
    for _ in range(ROUNDS):
        steps = film(scene, guess)
        labels = labelling.label(steps, tumbling, rounds=4)[0] > 0.5
        sums = cell_sums(steps, labels, Events.of(steps, labels))
        totals = {name: values.sum() for name, values in sums.items()}
        if not totals["turns"]:
            break
        found = Tumbles.seen(totals)
        scene = scene._replace(wobble=max(scene.wobble + 0.7 * (wobble - run_wobble(sums)), 0))
        # The more are missed, the less the persistence that is seen responds to the true one.
        gain = float(np.clip(guess.rate / found.rate, 1, 2))
        persistence = float(np.clip(guess.persistence + gain * (seen.persistence - found.persistence), -0.99, 0.9))
        # Tumbles that are seen are those that turn far, so their rate goes roughly with 1 - persistence.
        slighter = ((1 - guess.persistence) / (1 - persistence)) ** (gain - 1)
        guess = Tumbles(
            rate=float(np.clip(guess.rate * slighter * seen.rate / found.rate, seen.rate / 2, 5 * seen.rate)),
            duration=max(guess.duration + seen.duration - found.duration, 0.0),
            persistence=persistence,
        )
    return guess, scene
