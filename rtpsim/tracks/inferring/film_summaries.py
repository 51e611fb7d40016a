"""What a real film and a simulated one are compared by.

One function measures both, on scales that the real one sets.

Every summary is a mean of something smooth and bounded, so that a wrong link does no harm and a
search sees no steps.
"""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.model import Model
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import scene, time_scale
from rtpsim.tracks.inferring.events import BEND_ORDERS, STOPPED
from rtpsim.tracks.inferring.statistics import PHASES, waves_of
from rtpsim.tracks.inferring.summaries import Summaries, Term
from rtpsim.tracks.measuring.pairs import (
    Pairs,
    dots,
    lengths,
    pairs_at,
    steps_from,
    typical_distance,
)

LAYERS = (0.4, 1.5, 6)  # distances from a surface, in steps
FILM_DISCREPANCY = 3e-4  # since a film has the real lengths and gaps only roughly


def _by_track(pairs: Pairs, name: str, values: Floats, weights: Floats | float = 1.0) -> Term:
    """Of a value for each of the `pairs`, of which NaN are left out."""
    is_known = np.isfinite(values)
    return name, pairs.sums(np.where(is_known, values * weights, 0)), pairs.sums(is_known * weights)


class _Steps(NamedTuple):
    """From each point, as the fluid sees it and in typical steps.

    They are NaN where there is none.
    """

    tracks: Tracks
    vector: Floats
    heading: Floats
    share: Floats  # of its cell's own typical step
    slow: list[Floats]  # from 0 to 1, whether it stands still and whether it has stopped
    gap: Floats  # to the nearest surface
    flow: Floats


def _of_turns_and_stops(steps: _Steps, lags: Iterable[int]) -> Iterator[Term]:
    """Away from surfaces, so that they hardly depend on what those do."""
    tracks, heading, slow, weight = (
        steps.tracks,
        steps.heading,
        steps.slow,
        1.01 - np.exp(-(steps.gap**2)),
    )
    yield from (_by_track(pairs_at(tracks, 0), "stops", each, weight) for each in slow)
    for lag in lags:
        first, second, _ = pairs = pairs_at(tracks, lag)
        cosine, both = (
            dots(heading.take(first, 1), heading.take(second, 1)),
            weight[first] * weight[second],
        )
        running = (1 - slow[1][first]) * (1 - slow[1][second])
        if lag <= 4:
            yield from (
                _by_track(pairs, f"stops {lag}", each[first] * each[second], both) for each in slow
            )
        if lag == 4:
            yield _by_track(
                pairs, "turns at stops", running * cosine * slow[1][(first + second) // 2], both
            )
        if lag >= 4:  # a speed that wanders
            change = np.minimum((steps.share[first] - steps.share[second]) ** 2, 0.5)
            yield _by_track(pairs, f"changes of speed {lag}", running * change, both)
        orders = BEND_ORDERS[1:] if lag <= 4 else BEND_ORDERS[1:-1]
        for kept in (cosine, *(np.exp(order**2 * (cosine - 1)) for order in orders)):
            yield _by_track(pairs, f"turns {lag}", running * kept, both)


@dataclasses.dataclass(frozen=True)
class Measure:
    frames: int  # that are averaged into one point
    distances: dict[int, float]  # by lag between such points, the typical one
    roughness: Floats  # by axis, the typical change of a step from frame to frame
    model: Model  # whose surroundings say which places and directions to tell apart
    # the mean and the spread of each of its fields, where the real cells were
    sizes: dict[str, tuple[float, float]]

    @classmethod
    def of(cls, real: Tracks, frames: int, noise: Floats, model: Model) -> "Measure":
        coarse = time_scale.averaged(real, frames)
        longest = max(np.median(coarse.spans[coarse.track]) / 3, 4)
        distances = {
            lag: typical_distance(coarse, lag) for lag in (1, 2, 4, 8, 16, 32, 64) if lag <= longest
        }
        distances = {lag: each for lag, each in distances.items() if each}
        measure = cls(frames, distances, 3 * noise + distances[1] / 50, model, {})
        fields = dict(measure._fields(measure._steps(coarse)))
        sizes = {name: (each.mean(), each.std()) for name, each in fields.items()}
        return dataclasses.replace(
            measure, sizes={name: own for name, own in sizes.items() if own[1] > 1e-6 * abs(own[0])}
        )

    def _steps(self, coarse: Tracks) -> _Steps:
        flow = scene.flow(self.model, coarse.position) * coarse.interval / self.distances[1]
        vector = steps_from(coarse) / self.distances[1] - flow
        size = lengths(vector)
        _, squares, counts = _by_track(pairs_at(coarse, 0), "", np.minimum(size, 3) ** 2)
        share = size / np.sqrt((squares + 1) / (counts + 1))[coarse.track]
        slow: list[Floats] = [
            0.5 - 0.5 * np.tanh(5 * (share - each)) for each in (STOPPED / 2, STOPPED)
        ]
        gap = np.clip(scene.clearance(self.model, coarse.position) / self.distances[1], 0, 100)
        # A cell that stands still has no heading. Else the least noise would give it a whole one.
        heading = vector / np.maximum(size, STOPPED / 4)
        return _Steps(coarse, vector, heading, share, slow, gap, flow)

    def _fields(self, steps: _Steps) -> Iterator[tuple[str, Floats]]:
        for number, layer in enumerate(LAYERS if self.model.surfaces else (), 1):
            yield f"near a wall {number}", np.exp(-steps.gap / layer)
        for number, pattern in enumerate(scene.patterns(self.model, steps.tracks.position), 1):
            yield f"in pattern {number}", pattern

    def _directions(self, steps: _Steps) -> Iterator[tuple[str, Floats]]:
        """The fields that have one."""
        model, places = self.model, steps.tracks.position
        if not model.moves_freely:
            yield from (
                (f"along {axis}", each[:, None])
                for axis, each in zip("xyz", np.eye(len(places)), strict=False)
            )
        if model.curved_drifts or model.affine_drift[1]:
            yield "along the flow", steps.flow
        is_curved = model.attractant and model.attractant.uniform_gradient() is None
        if is_curved and (rise := scene.uphill(model, places, self.distances[1])) is not None:
            yield "uphill", rise / np.maximum(lengths(rise), 1e-300)

    def _of_distances(self, tracks: Tracks, coarse: Tracks) -> Iterator[Term]:
        bends, points = (
            np.diff(steps_from(tracks), append=np.nan) / self.roughness[:, None],
            pairs_at(tracks, 0),
        )
        for axis, each in zip("xyz", bends, strict=False):
            yield _by_track(points, f"noise {axis}", np.exp(-each * each))
        for lag, typical in self.distances.items():
            pairs = pairs_at(coarse, lag)
            distance = lengths(pairs.differences(coarse.position)) / typical
            yield f"distance {lag}", pairs.sums(np.minimum(distance * distance, 9)), pairs.counts
            for wave in waves_of(distance, tracks.dimensions, PHASES if lag <= 2 else PHASES[1::2]):
                yield f"distance {lag}", pairs.sums(wave), pairs.counts

    def _of_surroundings(self, steps: _Steps) -> Iterator[Term]:
        """How many cells there are, and how they move, stop and turn, by place and by heading."""
        points = pairs_at(steps.tracks, 0)
        remaining = steps.tracks.remaining
        heading = steps.heading
        slow = steps.slow[1]
        soon_slow = np.where(remaining > 2, np.roll(slow, -2), np.nan) * (1 - slow)
        later = np.where(remaining > 4, np.roll(heading, -4, axis=1), np.nan)
        by_place = (
            1.0,
            np.minimum(lengths(steps.vector), 3) - 1,
            slow,
            soon_slow,
            1 - dots(heading, later),
        )
        for name, field in self._fields(steps):
            if name in self.sizes:
                field = (field - self.sizes[name][0]) / (2 * self.sizes[name][1])
                yield from (_by_track(points, name, field * each) for each in by_place)
        for name, direction in self._directions(steps):
            cosine, moved = dots(heading, direction), np.clip(dots(steps.vector, direction), -5, 5)
            by_heading = (
                moved,
                cosine,
                cosine * cosine,
                cosine * soon_slow,
                cosine * dots(later - heading, direction),
            )
            yield from (_by_track(points, name, each) for each in by_heading)

    def __call__(self, tracks: Tracks) -> Summaries:
        steps = self._steps(coarse := time_scale.averaged(tracks, self.frames))
        terms = (
            *self._of_distances(tracks, coarse),
            *_of_turns_and_stops(steps, self.distances),
            *self._of_surroundings(steps),
        )
        by_kind = ((name.rstrip(" 0123456789"), sums, counts) for name, sums, counts in terms)
        return Summaries.of(by_kind, np.bincount(tracks.track), FILM_DISCREPANCY)
