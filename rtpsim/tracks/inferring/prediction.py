"""The two ways to predict a candidate's summaries: by theory, and by a film."""

import dataclasses
from collections.abc import Callable

import numpy as np

from rtpsim.basics import activity
from rtpsim.errors import InputError
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import expected
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.candidates import Candidate
from rtpsim.tracks.inferring.descent import Take, Values
from rtpsim.tracks.inferring.film import POINTS, film
from rtpsim.tracks.inferring.statistics import Statistics
from rtpsim.tracks.inferring.summaries import FEWEST_TRACKS, Summaries


@dataclasses.dataclass(frozen=True)
class ByTheory:
    candidate: Candidate
    data: Statistics

    def __call__(self, values: Values, take: Take) -> Summaries:
        values = {**self.candidate.fixed, **values}
        with activity.doing(f"fitting {self.candidate.name}"):
            found = expected.expected(self.candidate.model(values), values, self.data)
        return Summaries.exactly(np.where(np.isfinite(found), found, self.data.value + 1))


@dataclasses.dataclass(frozen=True)
class ByFilm:
    candidate: Candidate
    camera: Camera
    measure: Callable[[Tracks], Summaries]
    points: int = POINTS  # of a fine film

    def tracks(self, values: Values, take: Take) -> Tracks:
        # At exactly 0 a model would be another, with a kernel of its own to compile.
        least = {each.name: 1e-4 * each.size for each in self.candidate.parameters}
        values = dict(self.candidate.fixed) | {name: values[name] or least[name] for name in least}
        points = round(self.points * take.size)
        camera = self.camera.with_values(values)
        return film(self.candidate.model(values), camera, points, int(take), values)

    def __call__(self, values: Values, take: Take) -> Summaries:
        with activity.doing(f"filming {self.candidate.name}, {take.name.lower()} take"):
            tracks = self.tracks(values, take)
            if len(tracks.names) < FEWEST_TRACKS:
                raise InputError(
                    "the camera would see next to no cell of this model; check --depth, and the "
                    "config's values"
                )
            return self.measure(tracks)
