"""The summaries of free cells, for which there is theory.

The MSD says how far cells get, and the scattering function how that is distributed. The memory of
the heading in its first three moments tells tumbles from rotational diffusion: that erases the
higher ones much faster, and a tumble does not.
"""

import dataclasses

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.errors import InputError
from rtpsim.observables.orientation import heading_polynomials
from rtpsim.theory.quantities.straight import isotropic_wave
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.summaries import FEWEST_TRACKS, Summaries, pooled
from rtpsim.tracks.measuring.pairs import (
    dots,
    lengths,
    log_spaced_lags,
    pairs_at,
    steps_from,
    typical_distance,
)

PHASES = np.array([0.7, 1.6, 2.8, 4.5, 7.0])  # wavenumber × the typical distance at the lag
LAGS = 7
LONGEST_LAG = 4  # at least
ORDERS, FIRST_MEMORY_LAG = np.array([1, 2, 3]), 2  # steps that far apart share no noise and no blur


@dataclasses.dataclass(frozen=True)
class Statistics:
    dimensions: int
    interval: float
    times: Floats
    wavenumbers: Floats  # [lag, q]
    memory_times: Floats  # the first is the one to which `memory` is relative
    msd: Floats
    scattering: Floats  # [lag, q]
    memory: Floats  # [later lag, order]; NaN where noise hides it
    by_track: Floats  # what each adds to the error of `vector`
    weights: Floats  # by track, the number of its pairs
    farthest: Floats
    still_share: float  # of the points, of cells that do not swim beside some that do
    speeds: Floats  # roughly, of each cell; 0 for those that do not swim
    circling: float  # roughly, the size of the swimmers' angular speed

    def vector(self, msd: Floats, scattering: Floats, memory: Floats) -> Floats:
        """All in units in which 0.01 is one per cent."""
        log_msd = np.log(np.maximum(msd, 1e-9 * self.msd))
        return np.concatenate([log_msd, scattering.ravel(), memory[np.isfinite(self.memory)]])

    def split(self, vector: Floats) -> tuple[Floats, Floats, Floats]:
        log_msd, scattering, known = np.split(
            vector, np.cumsum([self.msd.size, self.scattering.size])
        )
        memory = self.memory.copy()
        memory[np.isfinite(memory)] = known
        return log_msd, scattering.reshape(self.scattering.shape), memory

    @property
    def value(self) -> Floats:
        return self.vector(self.msd, self.scattering, self.memory)

    @property
    def summaries(self) -> Summaries:
        kinds = ("free motion",) * len(self.by_track)
        return Summaries(self.value, self.by_track, self.weights, kinds)

    @property
    def large_diffusivity(self) -> float:
        """That which would make all of the first MSD."""
        return float(self.msd[0] / (2 * self.dimensions * self.times[0]))


def waves_of(distances: Floats, dimensions: int, phases: Floats = PHASES) -> list[Floats]:
    """Returns the terms of the scattering function, for `distances` over the typical one."""
    return [isotropic_wave(dimensions, phase * distances) for phase in phases]


def _memory(tracks: Tracks, lags: Indices, swimmers: Mask) -> tuple[Floats, Floats]:
    """⟨aˡ bˡ Y_l(a, b)⟩ of two steps a and b, over its value at the first lag, with each track's
    part in its error.

    With these weights the sum is a harmonic polynomial in each step, whose mean no isotropic noise
    can shift.
    """
    steps, single = steps_from(tracks), pairs_at(tracks, 1)
    own = single.sums(lengths(steps)[single.first] ** 2) / np.maximum(single.counts, 1)
    scales = np.sqrt(own + 0.2 * np.average(own, weights=single.counts))  # or fast cells would rule
    steps = steps / scales[tracks.track]
    sizes, sums, counts = lengths(steps), [], []
    for pairs in (pairs_at(tracks, lag) for lag in lags):
        product = dots(steps.take(pairs.first, axis=1), steps.take(pairs.second, axis=1))
        size = sizes[pairs.first] * sizes[pairs.second]
        cosine = np.divide(product, size, out=np.zeros_like(size), where=size > 0)
        modes = heading_polynomials(cosine, ORDERS[-1], tracks.dimensions)
        weight = np.minimum(np.nan_to_num(size), 4)  # the cap is for wrong links
        sums.append([pairs.sums(weight**order * modes[order - 1]) for order in ORDERS])
        counts.append([pairs.sums(np.isfinite(size))])
    # Cells that do not swim add only noise.
    mean, parts = pooled(np.array(sums) * swimmers, np.array(counts) * swimmers)
    clear = mean[0] > 6 * np.linalg.norm(parts[0], axis=-1)
    clear = clear & (np.count_nonzero(counts, axis=-1)[1:] >= FEWEST_TRACKS)
    first = np.where(mean[0] > 0, mean[0], 1)
    memory = mean[1:] / first
    return np.where(clear, memory, np.nan), (
        (parts[1:] - memory[..., None] * parts[0]) / first[:, None]
    )[clear]


def _circling(tracks: Tracks, swimmers: Mask) -> float:
    (x, y, *_), pairs = np.nan_to_num(steps_from(tracks)), pairs_at(tracks, FIRST_MEMORY_LAG)
    turns = (x + 1j * y)[pairs.second] * (x - 1j * y)[pairs.first]
    angles = np.arctan2(pairs.sums(turns.imag), pairs.sums(turns.real))[swimmers]
    return (
        float(np.median(np.abs(angles))) / (FIRST_MEMORY_LAG * tracks.interval)
        if angles.size
        else 0.0
    )


def collect(tracks: Tracks, swimmers: Mask, coarse: Tracks) -> Statistics:
    """Every lag uses the same starting points, or else the cells that stay longest in view would
    rule the long lags.

    `swimmers` is by track. Headings are taken from the `coarse` tracks, whose steps are clear of
    the noise.
    """
    spans = np.sort(tracks.spans)
    typical = int(np.median(spans[spans >= min(2 * LONGEST_LAG, spans[-1])]))
    longest = min(max(typical // 3, LONGEST_LAG), spans[-min(len(spans), FEWEST_TRACKS)] // 2)
    if len(spans) < FEWEST_TRACKS or longest < LONGEST_LAG:
        raise InputError(
            f"a fit needs at least {FEWEST_TRACKS} tracks that span {2 * LONGEST_LAG} frames or "
            "more"
        )
    lags = log_spaced_lags(longest, LAGS)
    lags = lags[[pairs_at(tracks, lag, longest).differences(tracks.position).any() for lag in lags]]
    if len(lags) < 3:
        raise InputError("the tracks do not move, or are too full of gaps to fit")
    sums, counts, distances = [], [], []
    for pairs in (pairs_at(tracks, lag, longest) for lag in lags):
        distance = lengths(pairs.differences(tracks.position))
        # Many cells that stand still would put the wavenumbers beyond the swimmers' own.
        of_swimmers = distance[swimmers[tracks.track[pairs.first]]]
        distances.append(np.sqrt(np.mean((of_swimmers if of_swimmers.any() else distance) ** 2)))
        waves = waves_of(distance / distances[-1], tracks.dimensions)
        sums.append([pairs.sums(each) for each in (distance**2, *waves)])
        counts.append([pairs.counts])
    weight, persistent = np.array(counts).sum(axis=(0, 1)).astype(float), swimmers.any()
    mean, parts = pooled(np.array(sums), np.array(counts))
    last_memory_lag = max(longest * tracks.interval / coarse.interval, LONGEST_LAG)
    memory_lags = np.unique(np.geomspace(FIRST_MEMORY_LAG, last_memory_lag, 6).round().astype(int))
    memory, memory_parts = _memory(coarse, memory_lags, swimmers)
    parts = np.vstack(
        [parts[:, 0] / mean[:, :1], parts[:, 1:].reshape(-1, len(weight)), memory_parts]
    )
    steps = pairs_at(coarse, 1)
    speeds = steps.sums(lengths(steps.differences(coarse.position))) / (
        np.maximum(steps.counts, 1) * coarse.interval
    )
    return Statistics(
        dimensions=tracks.dimensions,
        interval=tracks.interval,
        times=lags * tracks.interval,
        wavenumbers=PHASES / np.array(distances)[:, None],
        memory_times=memory_lags * coarse.interval,
        msd=mean[:, 0],
        scattering=mean[:, 1:],
        memory=memory,
        by_track=parts,
        weights=weight,
        farthest=np.array([typical_distance(tracks, lag, 0.999) for lag in lags]),
        circling=_circling(coarse, swimmers),
        still_share=float(np.mean(~swimmers[tracks.track])) if persistent else 0.0,
        speeds=np.where(swimmers, speeds, 0),
    )
