"""What is found out about a film once, before any model: `fit` and `tumbles` both start here."""

import copy
import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics import activity
from rtpsim.basics.arrays import Floats, Mask
from rtpsim.model import Model
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import labelling, scene, statistics, time_scale
from rtpsim.tracks.inferring.camera import UNEVEN, Camera
from rtpsim.tracks.inferring.checking import Measured
from rtpsim.tracks.inferring.diagnostics import diagnose
from rtpsim.tracks.inferring.drift import without_drift
from rtpsim.tracks.inferring.events import Seen
from rtpsim.tracks.inferring.labels import Labels
from rtpsim.tracks.inferring.motility import Mixture
from rtpsim.tracks.inferring.segments import FEWEST_STEPS, Steps
from rtpsim.tracks.inferring.summaries import CLEAR, Ratio
from rtpsim.tracks.measuring.pairs import dots, pairs_at, typical_distance


class Setup(NamedTuple):
    """What the user says about an experiment."""

    known: Model | None = None  # a model that has the cells' surroundings
    depth: float | None = None
    projected: bool = False
    keep_drift: bool = False
    exposure: float | None = None

    @property
    def is_surrounded(self) -> bool:
        return self.known is not None and not self.known.moves_freely


def _without_flow(tracks: Tracks, known: Model) -> Tracks:
    """Returns the tracks as the fluid sees them."""
    flow = scene.flow(known, tracks.position)
    elapsed = np.maximum(np.diff(tracks.frame), 0) * tracks.interval
    carried = np.cumsum((flow[:, 1:] + flow[:, :-1]) / 2 * elapsed, axis=1)
    carried = np.pad(carried, ((0, 0), (1, 0)))
    carried -= carried[:, tracks.frame == 0][:, tracks.track]
    return dataclasses.replace(tracks, position=tracks.position - carried)


def _smooth_noisy_axes(tracks: Tracks, noise: Floats) -> Tracks:
    """Averages those axes along each track, so that their noise makes no turns."""
    position = tracks.position.copy()
    lowest, highest = np.searchsorted(tracks.track, [tracks.track, tracks.track + 1])
    rows = np.arange(len(tracks.track))
    to_an_end = np.minimum(rows - lowest, highest - 1 - rows)
    for axis in np.flatnonzero(noise > UNEVEN * noise.min()):
        reach = np.minimum(to_an_end, min(noise[axis] / noise.min() // 2, 4)).astype(int)
        totals = np.r_[0, np.cumsum(position[axis] - position[axis, lowest])]
        means = (totals[rows + reach + 1] - totals[rows - reach]) / (2 * reach + 1)
        position[axis] = position[axis, lowest] + means
    return dataclasses.replace(tracks, position=position)


class Recording:
    """Tracks with their drift, their camera, their time scale and their cells that do not swim.

    Attributes:
        tracks: The cells' own motion, without any flow or drift.
        camera: Its `real` tracks are those that a model must match. Surroundings fix the frame of
            reference, so among them those are as they were measured.
        runs: By track, whether it is seen to swim.
    """

    def __init__(self, measured: Tracks, setup: Setup) -> None:
        self.setup = setup
        known = setup.known
        tracks = _without_flow(measured, known) if known and known.drift else measured
        tracks, self.drift = (tracks, None) if setup.keep_drift else without_drift(tracks)
        self._mixture = Mixture.of(tracks)
        self.runs = self._mixture.swimmers()
        real = measured if setup.is_surrounded else tracks
        self.camera = Camera.of(
            real, self.runs, setup.exposure, setup.depth, setup.projected, known
        )
        if self.camera.is_uneven:
            tracks = _smooth_noisy_axes(tracks, self.camera.noise)
        self.tracks = tracks
        self._average(least_frames=1)

    def _average(self, least_frames: int) -> None:
        self.scale = time_scale.scale_of(self.tracks, self.runs, least_frames)
        self.coarse = self.coarse_in_place = time_scale.averaged(self.tracks, self.scale.frames)
        if self.camera.real is not self.tracks:
            self.coarse_in_place = time_scale.averaged(self.camera.real, self.scale.frames)

    def coarser(self, factor: float) -> "Recording":
        """Returns it with so many times the frames in a point, and with the same swimmers."""
        other = copy.copy(self)
        other.swims = self.swims
        for name in ("is_free", "steps", "tumbling", "sample_labels", "statistics", "curves"):
            vars(other).pop(name, None)
        other._average(math.ceil(factor * self.scale.frames))
        return other

    @functools.cached_property
    def is_free(self) -> Mask:
        """By coarse point, whether it is too far from the walls to be held by them."""
        known = self.setup.known
        if not (known and known.surfaces):
            return np.ones(len(self.coarse.track), bool)
        margin = CLEAR * self.scale.noise + typical_distance(self.coarse, 1) / 4
        return scene.clearance(known, self.coarse_in_place.position) > margin

    @functools.cached_property
    def steps(self) -> Steps:
        """The coarse steps that can be labelled."""
        return Steps.of(self.coarse, self.runs, self.is_free)

    @functools.cached_property
    def tumbling(self) -> labelling.Tumbling | None:
        """The hidden Markov model of runs and tumbles, or None if there are too few steps."""
        sample = self.steps.sample()
        if np.isfinite(sample.angle).sum() < FEWEST_STEPS:
            return None
        with activity.doing("labelling runs and tumbles"):
            return labelling.fit_shared(sample, self.scale.noise / math.sqrt(self.scale.frames))

    @functools.cached_property
    def sample_labels(self) -> Labels | None:
        """Those of enough steps to know what the cells share."""
        if self.tumbling is None:
            return None
        steps = self.steps.sample()
        return Labels.of(steps, labelling.label(steps, self.tumbling)[0] > 0.5)

    @property
    def brownian_share(self) -> float:
        """The variance that diffusion adds to a coordinate in a running step, over its square."""
        labels = self.sample_labels
        if labels is None or not labels.mean("steps", "weight"):
            return 0.0
        return labels.diffused() / self.coarse.dimensions / labels.mean("steps", "weight") ** 2

    @functools.cached_property
    def swims(self) -> Mask:
        """By track, whether it is seen to swim or is more likely in one long tumble than unable."""
        if self.runs.all() or not self.sample_labels:
            return self.runs
        seen = Seen.of(self.sample_labels.sums)
        if not seen.rate * seen.duration:
            return self.runs
        frames = self.scale.frames
        rate, duration = seen.rate / frames, seen.duration * frames
        paused = self._mixture.chance_of_no_run(self.tracks.spans, rate, duration)
        return self.runs | self._mixture.swimmers(paused)

    @property
    def still_share(self) -> Ratio:
        """The share of the cells in view at one time that do not swim."""
        points = np.bincount(self.tracks.track)
        return Ratio.of(points * ~self.swims, points)

    def still_cells(self) -> dict[str, float]:
        """Returns their share, diffusivity and noise, from their MSD over one and two frames."""

        def half_variance(lag: int) -> float:
            pairs = pairs_at(still, lag)
            moves = pairs.differences(still.position)
            return dots(moves, moves).sum() / max(len(pairs.first), 1) / (2 * still.dimensions)

        if self.swims.all():
            return {}
        still = self.tracks.only(np.flatnonzero(~self.swims))
        one, two = half_variance(1), half_variance(2)
        diffused = float(np.clip(two - one, 0, one))
        return {
            "non_motile_share": self.still_share.value,
            "non_motile_diffusivity": diffused / still.interval,
            "localisation_noise": math.sqrt(one - diffused),
        }

    @functools.cached_property
    def statistics(self) -> statistics.Statistics:
        return statistics.collect(self.camera.real, self.swims, self.coarse_in_place)

    @functools.cached_property
    def curves(self) -> Measured:
        """Those by which a model is checked."""
        return Measured.of(self.camera.real, self.scale.frames)

    def diagnostics(self) -> dict[str, str]:
        """Returns a warning for each cause that the tracks show signs of."""
        return dict(diagnose(self.coarse_in_place, self.setup.known, self.camera.projected))
