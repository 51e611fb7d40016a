"""Allows for the tumbles that labels miss, by labelling synthetic cells whose tumbles are known.

The synthetic cells have the real ones' speeds and noise. Their tumbles are the parameters of an
estimate, whose summaries are those of the labels.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.search.parameters import Parameter
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import labelling, turn_laws
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.candidates import Candidate, swimmer
from rtpsim.tracks.inferring.descent import Take, Values
from rtpsim.tracks.inferring.estimator import Solution, estimate
from rtpsim.tracks.inferring.events import (
    BASELINE,
    BEND_ORDERS,
    Seen,
    cell_sums,
    heading_decay_in_runs,
)
from rtpsim.tracks.inferring.motility import Mixture
from rtpsim.tracks.inferring.prediction import ByFilm
from rtpsim.tracks.inferring.segments import FEWEST_STEPS, Steps
from rtpsim.tracks.inferring.summaries import Summaries
from rtpsim.tracks.measuring.pairs import dots

# Synthetic cells have a noise and speeds that were themselves measured from the labels.
LABEL_DISCREPANCY = 0.015
ENOUGH_TUMBLES = 1100  # in a fine film, to know their statistics to 3 %
STOPPING = 0.6  # a step below this share of a running one has stopped, whether or not it turns


class Labels(NamedTuple):
    steps: Steps
    tumbling: Mask  # by step
    sums: dict[str, Floats]  # by cell

    @classmethod
    def of(cls, steps: Steps, tumbling: Mask) -> "Labels":
        return cls(steps, tumbling, cell_sums(steps, tumbling))

    def mean(self, name: str, count: str) -> float:
        return float(self.sums[name].sum() / max(self.sums[count].sum(), 1))

    def summaries(self, seen: Seen) -> Summaries:
        """Returns those of the tumbles, and of the bends in runs, in which unseen ones still show.

        The rate and the duration are relative to those that were `seen` in the real cells.
        """
        sums = self.sums
        terms = [
            ("counts", sums["run_ends"] / seen.rate, sums["run_frames"]),
            ("durations", sums["tumble_frames"] / seen.duration, sums["tumble_ends"]),
            ("counts", sums["cosines"], sums["turns"]),
            ("durations", sums["lost"] / seen.duration, sums["tumble_ends"]),
            *(("bends", sums[f"bend_{n}"] * BASELINE / n, sums["bends"]) for n in BEND_ORDERS),
        ]
        weights = np.bincount(self.steps.cell, minlength=self.steps.cells)
        return Summaries.of(terms, weights, LABEL_DISCREPANCY)


def _speed_in_tumbles(labels: Labels) -> float:
    """Returns a cell's speed deep inside its tumbles, over that in its runs."""
    chosen = labels.steps.sampled()
    steps, tumbling, sums = labels.steps.only(chosen), labels.tumbling[chosen], labels.sums
    is_deep = np.all([np.roll(tumbling, shift) for shift in (1, 0, -1, -2)], axis=0)
    rows = np.flatnonzero(is_deep & (steps.span == 1) & (sums["weight"][steps.cell] > 0))
    # Where tumbles are short, the few deep ones are two tumbles with a short run between.
    if rows.size <= max(2 * FEWEST_STEPS, tumbling.sum() / 10):
        return 0.0
    later = steps.vector.take(rows + 1, axis=1, mode="wrap")
    without_noise = (dots(steps.vector[:, rows], steps.vector[:, rows] + 2 * later)) / 3
    squares = without_noise / np.maximum(sums["step"][steps.cell[rows]], 1e-100) ** 2
    return math.sqrt(np.clip(np.median(squares), 0, 1))


class Synthetic(NamedTuple):
    """All that synthetic cells need to look like the real ones, but for their tumbles."""

    camera: Camera
    values: Values
    all_run: bool  # whether every real cell was seen to swim

    @classmethod
    def like(cls, tracks: Tracks, labels: Labels, averaged: int) -> "Synthetic":
        """Each point of the `tracks` is a mean over `averaged` frames."""
        decay, step = heading_decay_in_runs(labels.sums), labels.mean("steps", "weight")
        # In each coordinate, noise makes a step's square exceed its product with the next by three
        # times its variance.
        product = labels.mean("products_1", "pairs_1") * math.exp(decay * 2 / 3)
        excess = max(labels.mean("products_0", "pairs_0") - product, 0)
        noise = np.full(tracks.dimensions, math.sqrt(excess / (3 * tracks.dimensions)))
        exposure = tracks.interval * math.sqrt(1 - averaged**-2)
        camera = Camera(tracks.only(np.unique(labels.steps.sample().cell)), noise, exposure)
        variance = labels.mean("squares", "weight") / max(step, 1e-100) ** 2 - 1
        values = {
            "speed": step / tracks.interval,
            "speed_spread": math.sqrt(max(variance, 1e-8)),
            "rotational_diffusivity": decay / ((tracks.dimensions - 1) * tracks.interval),
            "tumble_speed": _speed_in_tumbles(labels) * step / tracks.interval,
        }
        return cls(camera, values, bool(labels.sums["weight"].all()))

    def candidate(self, parameters: tuple[Parameter, ...] = ()) -> Candidate:
        dimensions = self.camera.dimensions
        turn = turn_laws.DEFAULTS[dimensions][0]
        build = functools.partial(swimmer, turn=turn, dimensions=dimensions)
        return Candidate("synthetic cells", parameters, build, fixed=self.values)

    def predictor(self, seen: Seen, tumbling: labelling.Tumbling) -> ByFilm:
        """Returns what films and labels these cells, for any tumbles."""
        interval = self.camera.real.interval
        rate, duration = seen.rate / interval, seen.duration * interval
        rotational = self.values["rotational_diffusivity"] + rate / 10
        parameters = (
            Parameter("tumble_rate", 1.3 * rate, rate / 4, 5 * rate),
            Parameter(
                "tumble_duration",
                max(duration - interval, interval / 4),
                0,
                4 * duration,
                1,
                duration,
            ),
            Parameter("persistence", min(seen.persistence + 0.1, 0.9), -0.99, 0.9, 1, 0.5),
            Parameter("rotational_diffusivity", 0.3 * rotational, 0, 3 * rotational, 1, rotational),
        )

        def measure(tracks: Tracks) -> Summaries:
            # Cells that are never seen to swim are left out, as the real ones were.
            swims = (
                np.ones(len(tracks.names), bool) if self.all_run else Mixture.of(tracks).swimmers()
            )
            steps = Steps.of(tracks, swims if swims.any() else ~swims)
            return Labels.of(steps, labelling.label(steps, tumbling)[0] > 0.5).summaries(seen)

        points = int(np.clip(ENOUGH_TUMBLES * (1 / seen.rate + seen.duration), 25_000, 80_000))
        return ByFilm(self.candidate(parameters), self.camera, measure, points)


def are_real(labels: Labels, synthetic: Synthetic, tumbling: labelling.Tumbling) -> bool:
    """Says whether the events turn or stop, and are twice as many as where cells never tumble."""
    seen = Seen.of(labels.sums)
    if labels.sums["turns"].sum() < 3 or not seen.rate * seen.duration:
        return False
    predict = synthetic.predictor(seen, tumbling)
    never = synthetic.values | {
        "tumble_duration": 0.0,
        "persistence": predict.candidate.guesses["persistence"],
    }
    never["tumble_rate"] = 1e-8 / synthetic.camera.real.interval
    false_share = predict.measure(predict.tracks(never, Take.FINE)).values[0]
    decay = heading_decay_in_runs(labels.sums)
    noise = synthetic.camera.noise[0] / labels.mean("steps", "weight")
    bent = 1 - math.exp(-decay * (seen.duration + 3)) + noise**2 / 2
    turns = 1 - seen.persistence > 3 * bent
    return bool(false_share < 0.5 and (turns or tumbling.slow[0] < STOPPING))


def true_tumbles(labels: Labels, synthetic: Synthetic, tumbling: labelling.Tumbling) -> Solution:
    """Also estimates the true rotational diffusion, which unseen tumbles mimic."""
    seen = Seen.of(labels.sums)
    predict = synthetic.predictor(seen, tumbling)
    return estimate(predict, labels.summaries(seen), predict.candidate.parameters)
