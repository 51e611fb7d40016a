"""All that stands between cells and their tracks, as one value."""

import dataclasses
import functools
import math

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.errors import InputError
from rtpsim.model import Model
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.summaries import robust_deviation
from rtpsim.tracks.measuring.pairs import lengths, steps_from

UNEVEN = 2  # times the noise of the best axis, above which an axis has a noise of its own
MOMENTS = 8  # in a blurred point. With fewer, a tumble would seem to begin and end too sharply


def noise_of(tracks: Tracks, chosen: Mask) -> Floats:
    """Returns by axis that of the `chosen` tracks, with whatever else roughens their paths."""
    sample, numbers = tracks.sample()
    if chosen[numbers].any():
        tracks, chosen = sample, chosen[numbers]
    bends = np.diff(steps_from(tracks))[:, chosen[tracks.track[1:]] & (np.diff(tracks.track) == 0)]
    bends = bends[:, np.isfinite(bends[0])]
    return robust_deviation(bends) / math.sqrt(6) if bends.size else np.zeros(tracks.dimensions)


@dataclasses.dataclass(frozen=True)
class Camera:
    """Its films have the frame interval, the lengths and the gaps of the `real` tracks, and begin
    where those are.
    """

    real: Tracks
    noise: Floats  # by axis
    exposure: float = 0.0
    depth: float | None = None  # of the slab in which it sees cells
    projected: bool = False  # whether cells swim in space, and it sees a plane
    averaged: int = 1  # frames in each point of the `real` tracks

    @classmethod
    def of(
        cls,
        real: Tracks,
        swims: Mask,
        exposure: float | None,
        depth: float | None,
        projected: bool,
        known: Model | None,
    ) -> "Camera":
        """A `known` model in space, of tracks in a plane, says that they are projected."""
        if exposure is not None and not 0 <= exposure <= real.interval * 1.001:
            raise InputError(
                f"--exposure must be from 0 to the time between points, {real.interval:g}, not "
                f"{exposure}"
            )
        if depth is not None and not 0 < depth < math.inf:
            raise InputError(f"--depth must be above 0, not {depth}")
        noise = noise_of(real, swims if swims.any() else ~swims)
        in_space = projected or depth is not None
        if known and known.dimensions < 3 and (depth or (in_space and not known.moves_freely)):
            raise InputError("--depth and --projected need a config with 'dimensions: 3'")
        in_space = in_space or bool(known and known.dimensions == 3)
        return cls(real, noise, exposure or 0.0, depth, real.dimensions == 2 and in_space)

    @property
    def dimensions(self) -> int:
        """In which cells swim."""
        return 3 if self.projected else self.real.dimensions

    @property
    def moments(self) -> Floats:
        """The times, from the start of a point's interval, whose mean place stands for it."""
        frames = min(self.averaged, MOMENTS)
        parts = MOMENTS // frames if self.exposure else 1
        starts = np.arange(frames)[:, None] / frames * self.real.interval
        return (starts + np.arange(parts) / parts * self.exposure).ravel()

    @functools.cached_property
    def is_uneven(self) -> bool:
        """Whether one axis is much noisier than another, and enough so to matter."""
        step = np.nanmedian(lengths(steps_from(self.real.sample()[0])))
        return bool(self.noise.max() > max(UNEVEN * self.noise.min(), step / 8))

    @property
    def is_beyond_theory(self) -> bool:
        return self.depth is not None or self.is_uneven

    def with_values(self, values: dict[str, float]) -> "Camera":
        """With the noise that a fit has found."""
        own = (
            values.get(f"{axis}_noise", values.get("localisation_noise"))
            for axis in "xyz"[: len(self.noise)]
        )
        noise = [
            known if found is None else found for found, known in zip(own, self.noise, strict=True)
        ]
        return dataclasses.replace(
            self, noise=np.array(noise), exposure=values.get("exposure", self.exposure)
        )
