"""What a fit is held to: the scattering function of the tracks, and its covariance from track to track."""

import dataclasses

import numpy as np
from scipy import special

from rtpsim.basics.values import Floats
from rtpsim.errors import InputError
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.measuring.pairs import pairs_at, spread_lags, typical_distance

PHASES = np.array([0.7, 1.6, 2.8, 4.5, 7.0])  # wavenumber × the typical distance at the lag
LAGS, FEWEST_TRACKS, LONGEST_LAG = 7, 5, 4


@dataclasses.dataclass(frozen=True)
class Statistics:
    times: Floats
    wavenumbers: Floats  # [lag, q]
    value: Floats  # [lag, q]
    covariance: Floats
    tracks: float  # their effective number, given their unequal lengths
    msd: Floats
    msd_error: Floats
    farthest: Floats
    persistent: bool  # whether displacements show directed motion of the cells' own

    @property
    def error(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariance)).reshape(self.value.shape)


def _pooled(sums: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The mean over all pairs, and what each track adds to its error. Both arguments are by [track, ...]."""
    mean, tracks = sums.sum(axis=0) / counts.sum(axis=0), len(sums)
    return mean, (sums - mean * counts) / counts.sum(axis=0) * np.sqrt(tracks / (tracks - 1))


def _is_persistent(tracks: Tracks, lags: Floats) -> bool:
    """Whether, at some lag, a displacement clearly predicts the next: ⟨r²(2t)⟩ exceeds 2⟨r²(t)⟩ by a tenth.

    Diffusion, confinement and noise cannot do that. A drift common to all tracks could, so it is taken out.
    """
    for lag in lags[: max(1, np.searchsorted(lags, lags[-1] / 2, side="right"))]:
        both = [pairs_at(tracks, each, 2 * lag) for each in (lag, 2 * lag)]
        used = both[1].counts > 0
        if used.sum() < FEWEST_TRACKS or not len(both[0].first):
            continue
        moved = [pairs.differences(tracks.position) for pairs in both]
        sums = np.array([pairs.sums(np.abs(each - each.mean()) ** 2) for pairs, each in zip(both, moved, strict=True)])
        (single, double), parts = _pooled(sums.T[used], np.array([pairs.counts for pairs in both]).T[used])
        if double - 2 * single > max(3 * np.linalg.norm(parts @ [-2, 1]), 0.2 * single):
            return True
    return False


def collect(tracks: Tracks) -> Statistics:
    """Every lag uses the same starting points, or else the cells that stay longest in view would rule the long lags."""
    spans = np.sort(tracks.spans)
    typical = int(np.median(spans[spans >= min(2 * LONGEST_LAG, spans[-1])]))
    longest = min(max(typical // 3, LONGEST_LAG), spans[-min(len(spans), FEWEST_TRACKS)] // 2)
    if len(spans) < FEWEST_TRACKS or longest < LONGEST_LAG:
        raise InputError(f"a fit needs at least {FEWEST_TRACKS} tracks that span {2 * LONGEST_LAG} frames or more")
    lags = spread_lags(longest, LAGS)
    lags = lags[[pairs_at(tracks, lag, longest).differences(tracks.position).any() for lag in lags]]
    if len(lags) < 3:
        raise InputError("the tracks do not move, or are too full of gaps to fit")
    sums, counts, distances = [], [], []
    for lag in lags:
        pairs = pairs_at(tracks, lag, longest)
        distance = np.abs(pairs.differences(tracks.position))
        distances.append(np.sqrt(np.mean(distance**2)))
        sums.append([pairs.sums(distance**2), *(pairs.sums(special.j0(q * distance)) for q in PHASES / distances[-1])])
        counts.append([pairs.counts])
    weight = np.array(counts).sum(axis=(0, 1))
    mean, parts = _pooled(*(np.moveaxis(np.array(each), 2, 0)[weight > 0] for each in (sums, counts)))
    scattering = parts[:, :, 1:].reshape(len(parts), -1)
    return Statistics(
        times=lags * tracks.interval,
        wavenumbers=PHASES / np.array(distances)[:, None],
        value=mean[:, 1:],
        covariance=scattering.T @ scattering + 1e-12 * np.eye(scattering.shape[1]),
        tracks=weight.sum() ** 2 / (weight.astype(float) ** 2).sum(),
        msd=mean[:, 0],
        msd_error=np.linalg.norm(parts[:, :, 0], axis=0),
        farthest=np.array([typical_distance(tracks, lag, 0.999) for lag in lags]),
        persistent=_is_persistent(tracks, lags),
    )
