"""Synthetic cells, which have the real ones' speeds and camera, and are labelled as those were."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.search.parameters import Parameter
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import labelling, turn_laws
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.candidates import Candidate, swimmer
from rtpsim.tracks.inferring.descent import Take, Values
from rtpsim.tracks.inferring.events import (
    Seen,
    heading_decay_in_runs,
    speed_wander,
)
from rtpsim.tracks.inferring.film import POINTS
from rtpsim.tracks.inferring.labels import Labels
from rtpsim.tracks.inferring.motility import Mixture
from rtpsim.tracks.inferring.prediction import ByFilm
from rtpsim.tracks.inferring.segments import FEWEST_STEPS, Steps
from rtpsim.tracks.inferring.summaries import CLEAR, Summaries
from rtpsim.tracks.inferring.weights import USUAL_DISCREPANCY
from rtpsim.tracks.measuring.pairs import dots


def _speed_in_tumbles(labels: Labels, diffused: float) -> float:
    """Returns a cell's speed deep inside its tumbles, over that in its runs."""
    chosen = labels.steps.sampled()
    steps, tumbling, sums = labels.steps.only(chosen), labels.tumbling[chosen], labels.sums
    # Blur lets a run reach into two steps of a tumble.
    is_deep = np.all([np.roll(tumbling, shift) for shift in range(-3, 3)], axis=0)
    rows = np.flatnonzero(is_deep & (steps.span == 1) & (sums["weight"][steps.cell] > 0))
    # Where tumbles are short, the few deep ones are two tumbles with a short run between.
    if rows.size <= max(2 * FEWEST_STEPS, tumbling.sum() / 10):
        return 0.0
    later = steps.vector.take(rows + 1, axis=1, mode="wrap")
    without_noise = (dots(steps.vector[:, rows], steps.vector[:, rows] + 2 * later) - diffused) / 3
    squares = without_noise / np.maximum(sums["step"][steps.cell[rows]], 1e-100) ** 2
    return math.sqrt(np.clip(np.median(squares), 0, 1))


def _wander(labels: Labels, interval: float) -> Values:
    """Returns that of the running speed, or nothing if it is too slight to change a label.

    A change that hardly outlasts a tumble is a part of one.
    """
    chosen = labels.steps.sampled()
    size, steps = speed_wander(labels.steps.only(chosen), labels.tumbling[chosen])
    is_slight = size**2 < labelling.LEAST_VARIANCE or steps < 2 * Seen.of(labels.sums).duration
    return {} if is_slight else {"speed_wander": size, "wander_duration": steps * interval}


class Synthetic(NamedTuple):
    """All that synthetic cells need to look like the real ones, but for their tumbles."""

    camera: Camera
    values: Values
    wander: Values  # of the speed. Films have it, since a slow stretch may pass for a tumble
    all_run: bool  # whether every real cell was seen to swim
    tumbling: labelling.Tumbling  # by which the real ones were labelled
    seen: Seen  # in those

    @classmethod
    def like(cls, camera: Camera, labels: Labels, tumbling: labelling.Tumbling) -> "Synthetic":
        """The `camera` has the tracks that were labelled. Its noise is measured here."""
        tracks, axes = camera.real, camera.dimensions
        step, diffused = labels.mean("steps", "weight"), labels.diffused()
        if diffused < axes * labelling.LEAST_VARIANCE * step**2 / CLEAR:  # it changes no label
            diffused = 0.0
        # Blur moves a share of the diffusion from a step's square into its product with the next.
        blurred = np.abs(np.subtract.outer(camera.moments, camera.moments)).mean() / tracks.interval
        variance = max(labels.roughness()[0] - (1 - blurred) * diffused, 0) / (2 * axes)
        sample = tracks.only(np.unique(labels.steps.sample().cell))
        camera = dataclasses.replace(camera, real=sample, noise=np.full(axes, math.sqrt(variance)))
        spread = labels.mean("squares", "weight") / max(step, 1e-100) ** 2 - 1
        speed = math.sqrt(max(step**2 - diffused / 3, step**2 / 4)) / tracks.interval
        values = {
            "speed": speed,
            "speed_spread": math.sqrt(max(spread, 1e-8)),
            "diffusivity": diffused / (2 * axes * tracks.interval),
            "rotational_diffusivity": heading_decay_in_runs(labels.sums)
            / ((axes - 1) * tracks.interval),
            "tumble_speed": _speed_in_tumbles(labels, diffused) * speed,
        }
        all_run = bool(labels.sums["weight"].all())
        wander = _wander(labels, tracks.interval)
        return cls(camera, values, wander, all_run, tumbling, Seen.of(labels.sums))

    def candidate(self, parameters: tuple[Parameter, ...] = ()) -> Candidate:
        dimensions = self.camera.dimensions
        turn = turn_laws.usual_in(dimensions)[0]
        build = functools.partial(swimmer, turn=turn, dimensions=dimensions)
        return Candidate("synthetic cells", parameters, build, fixed=self.values)

    def parameters(self) -> tuple[Parameter, ...]:
        """Returns those of the tumbles, and the rotational diffusion that unseen ones mimic."""
        seen, interval = self.seen, self.camera.real.interval
        rate, duration = seen.rate / interval, seen.duration * interval
        unblurred = max(duration - interval, interval / 4)
        rotational = self.values["rotational_diffusivity"] + rate / 10
        return (
            Parameter("tumble_rate", 1.3 * rate, rate / 4, 5 * rate),
            Parameter("tumble_duration", unblurred, 0, 4 * duration, 1, duration),
            Parameter("persistence", min(seen.persistence + 0.1, 0.9), -0.99, 0.9, 1, 0.5),
            Parameter("rotational_diffusivity", 0.3 * rotational, 0, 3 * rotational, 1, rotational),
        )

    def film(self, values: Values) -> Labels:
        """Returns the labels of a fine one, with the guess for each parameter that has no value."""
        candidate = self.candidate(self.parameters())
        return self.labels_of(
            self.predictor(candidate).tracks(candidate.guesses | values, Take.FINE)
        )

    def with_true_wander(self) -> "Synthetic":
        """Labels hide some of it, as the slowest runs pass for tumbles. A film shows how much."""
        if not self.wander:
            return self
        labels, seen = self.film({}), self.wander["speed_wander"]
        share = np.clip(speed_wander(labels.steps, labels.tumbling)[0] / seen, 0.5, 1)
        return self._replace(wander=self.wander | {"speed_wander": seen / float(share)})

    def labels_of(self, film: Tracks) -> Labels:
        """Cells that are never seen to swim are left out, as the real ones were."""
        swims = np.ones(len(film.names), bool) if self.all_run else Mixture.of(film).swimmers()
        steps = Steps.of(film, swims if swims.any() else ~swims)
        return Labels.of(steps, labelling.label(steps, self.tumbling)[0] > 0.5)

    def predictor(self, candidate: Candidate) -> ByFilm:
        """Returns what films and labels these cells, for any tumbles."""

        def measure(film: Tracks) -> Summaries:
            return self.labels_of(film).summaries(self.seen, candidate.guesses)

        # The two fine films together then know the tumbles as well as the model is trusted.
        tumbles = USUAL_DISCREPANCY**-2 / 2
        points = np.clip(tumbles * (1 / self.seen.rate + self.seen.duration), POINTS / 4, POINTS)
        candidate = candidate._replace(fixed=self.values | self.wander)
        return ByFilm(candidate, self.camera, measure, int(points))
