"""Holds the model that a report ends with against the tracks that it came from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.model import Model
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import expected as theory
from rtpsim.tracks.inferring.descent import Values
from rtpsim.tracks.inferring.statistics import LAGS, LONGEST_LAG
from rtpsim.tracks.inferring.time_scale import MOST_IN_A_MEMORY
from rtpsim.tracks.measuring.pairs import dots, log_spaced_lags, pairs_at, steps_from

LARGEST_MISS = 0.2


def _products(tracks: Tracks, lags: Indices, apart: Indices, frames: int) -> Floats:
    """Returns the sums and the numbers of some products.

    They are the squared displacements at `lags`, and then those of two steps over so many `frames`
    that begin `apart`.
    """
    moves = (pairs_at(tracks, lag).differences(tracks.position) for lag in lags)
    products = [dots(each, each) for each in moves]
    steps = steps_from(tracks, frames)
    for first, second, _ in (pairs_at(tracks, lag) for lag in apart):
        products.append(dots(steps.take(first, axis=1), steps.take(second, axis=1)))
    return np.transpose([(np.nansum(each), np.isfinite(each).sum()) for each in products])


class Measured(NamedTuple):
    """Means over all pairs of points, as `analyze` gives them."""

    dimensions: int
    times: Floats
    msd: Floats
    step_time: float  # over which a velocity is taken
    # between velocities, as times. They are two steps or more, so that noise and blur drop out
    lags: Floats
    correlation: Floats

    @classmethod
    def of(cls, tracks: Tracks, frames: int) -> "Measured":
        """Velocities are taken over so many `frames`."""
        typical = np.median(tracks.spans[tracks.track])
        # Beyond that the heading is lost, few tracks are left, and those are not typical.
        farthest = MOST_IN_A_MEMORY * frames
        longest = int(np.clip(typical // 3, min(LONGEST_LAG, tracks.spans.max()), farthest))
        lags = log_spaced_lags(longest, LAGS)
        apart = frames * (log_spaced_lags(longest // frames - 1, LAGS) + 1)
        sums, counts = np.sum([_products(each, lags, apart, frames) for each in tracks.chunks()], 0)
        msd, products = np.split(sums / np.maximum(counts, 1), [len(lags)])
        moves, is_known = msd > 0, counts[len(lags) :] > 0
        step_time = frames * tracks.interval
        return cls(
            dimensions=tracks.dimensions,
            times=lags[moves] * tracks.interval,
            msd=msd[moves],
            step_time=step_time,
            lags=apart[is_known] * tracks.interval,
            correlation=products[is_known] / step_time**2,
        )


class Check(NamedTuple):
    """A model as the camera would see it, beside what was `measured`."""

    measured: Measured
    msd: Floats
    correlation: Floats
    swims: bool

    @classmethod
    def of(cls, measured: Measured, model: Model, values: Values) -> "Check":
        step, lags = measured.step_time, measured.lags
        times = np.concatenate([measured.times, lags - step, lags, lags + step])
        msd, around = np.split(
            theory.expected_msd(model, values, times, measured.dimensions), [len(measured.times)]
        )
        before, at, after = around.reshape(3, -1)
        return cls(measured, msd, (before - 2 * at + after) / (2 * step**2), model.top_speed > 0)

    @classmethod
    def filmed(cls, measured: Measured, tracks: Tracks, frames: int) -> "Check":
        """From a film of the model."""
        own = Measured.of(tracks, frames)
        msd = np.exp(
            np.interp(np.log(measured.times), np.log(own.times), np.log(own.msd), right=np.nan)
        )
        correlation = (
            np.interp(measured.lags, own.lags, own.correlation)
            if len(own.lags)
            else np.nan * measured.lags
        )
        return cls(measured, msd, correlation, True)

    @property
    def msd_miss(self) -> float:
        """The largest, as a share of the measured value."""
        return float(np.nanmax(np.abs(self.msd / self.measured.msd - 1), initial=0))

    @property
    def correlation_miss(self) -> float:
        """The largest, as a share of the highest measured value.

        NaN if nothing swims: there is then no such scale.
        """
        measured = self.measured.correlation
        if not (self.swims and measured.any()):
            return np.nan
        return float(np.abs(self.correlation - measured).max() / np.abs(measured).max())

    def __str__(self) -> str:
        velocity = f", and the velocity autocorrelation within {self.correlation_miss:.0%}"
        return (
            f"Up to a lag of {self.measured.times.max(initial=0):.3g}, the config gives the "
            "measured MSD within "
            f"{self.msd_miss:.0%}{velocity if np.isfinite(self.correlation_miss) else ''}."
        )

    def diagnostics(self) -> Iterator[str]:
        for name, miss in (
            ("MSD", self.msd_miss),
            ("velocity autocorrelation", self.correlation_miss),
        ):
            if miss > LARGEST_MISS:
                yield (
                    f"the config misses the measured {name} by up to {miss:.0%}, so it does not "
                    "describe these cells"
                )
