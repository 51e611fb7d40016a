"""Which cells swim: a mixture of swimmers and of cells that cannot.

Swimming shows in how well one displacement predicts a later one. With a frame between them they
share neither noise nor blur, so nothing else aligns them.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.labelling import SETTLED
from rtpsim.tracks.inferring.summaries import Ratio
from rtpsim.tracks.inferring.time_scale import doubling_spans
from rtpsim.tracks.measuring.pairs import dots, lengths, pairs_at, steps_from

BLUR_ALIGNMENT = 0.35  # the most that an open shutter gives neighbouring steps of diffusion


def _alignment_sums(tracks: Tracks, span: int, apart: int) -> Floats:
    steps, pairs = np.nan_to_num(steps_from(tracks, span)), pairs_at(tracks, apart)
    first, second = (steps.take(rows, axis=1) for rows in (pairs.first, pairs.second))
    sizes = lengths(first), lengths(second)
    cosines = dots(first, second) / np.maximum(sizes[0] * sizes[1], 1e-300)
    weights = np.minimum(*sizes) ** 2
    single = pairs_at(tracks, span)
    way = single.sums(lengths(single.differences(tracks.position)))
    # Two hops between the same two pixels may align, but they do not add up to a way.
    across = pairs.differences(tracks.position) + second
    gained = np.minimum(weights, dots(across, across) * (span / (span + apart)) ** 2)
    weighted = map(pairs.sums, (weights * cosines, weights, weights**2, weights * gained))
    return np.array([*weighted, way / np.where(single.counts, single.counts, np.nan)])


class Alignment(NamedTuple):
    """By track, how two displacements over some span agree.

    A pair counts by the square of the shorter one. So a cell is judged by the times when it moves,
    and a wrong link does not count.
    """

    cosine: Floats
    precision: Floats  # 1 over the variance of that, for a cell without direction
    size: Floats  # of a displacement; NaN if there is none

    @classmethod
    def of(cls, tracks: Tracks, span: int, apart: int) -> Self:
        chunks = [_alignment_sums(each, span, apart) for each in tracks.chunks()]
        cosines, weights, squares, gained, mean_size = np.concatenate(chunks, axis=1)
        pairs = weights**2 / np.maximum(squares, 1e-300)
        weights = np.maximum(weights, 1e-300)
        size = np.maximum(np.sqrt(gained / weights), mean_size)
        return cls(cosines / weights, pairs * tracks.dimensions / span, size)

    def excess(self, level: float) -> float:
        """Returns by how many standard errors the cells are aligned beyond `level`.

        It is 0 if that may be due to a single one among many.
        """
        mean = Ratio.of(self.cosine * self.precision, self.precision)
        is_general = mean.value > 2 * np.linalg.norm(mean.parts)
        return is_general * (mean.value - level) * math.sqrt(self.precision.sum())


def _telling_span(tracks: Tracks) -> int | None:
    """Returns the frames over which swimming shows best, or None if it does not show."""
    spans = doubling_spans(tracks)
    # A stage that shakes aligns the steps of still cells a little.
    excesses = {span: Alignment.of(tracks, span, span + 1).excess(0.02) for span in spans}
    if max(excesses.values()) > 4:
        return max(spans, key=excesses.__getitem__)
    # Cells that turn within a few frames are aligned only from one step to the next.
    return 1 if Alignment.of(tracks, 1, 1).excess(BLUR_ALIGNMENT) > 4 else None


def _normal_law(values: Floats, weights: Floats, least_variance: float) -> tuple[float, float]:
    mean = np.average(values, weights=weights + 1e-12)
    variance = np.average((values - mean) ** 2, weights=weights + 1e-12)
    return float(mean), max(float(variance), least_variance)


def _log_normal(values: Floats, mean: float, variance: Floats | float) -> Floats:
    return -((values - mean) ** 2 / variance + np.log(variance)) / 2


def _evidence(seen: Alignment, chances: Floats) -> Floats:
    """Returns each track's log odds of running, after fitting both classes to those `chances`."""
    noise = 1 / np.maximum(seen.precision, 1e-3)
    mean, variance = _normal_law(seen.cosine, chances * np.minimum(seen.precision, 60), 0.01)
    if_running = _log_normal(np.minimum(seen.cosine, mean), mean, variance + noise)
    by_alignment = if_running - _log_normal(np.maximum(seen.cosine, 0), 0, noise + 0.002)

    has_size = np.isfinite(seen.size)
    size = np.log(np.fmax(seen.size, 1e-3 * np.nanmean(seen.size)))
    running = chances * (seen.precision > 0)  # a cell that never moves twice tells of no run
    fast, slow = (_normal_law(size, has_size * each, 0.04) for each in (running, 1 - chances))
    if slow[0] >= fast[0]:  # longer steps must never count against swimming
        return by_alignment
    size = np.clip(size, slow[0], fast[0])
    return by_alignment + has_size * (_log_normal(size, *fast) - _log_normal(size, *slow))


class Mixture(NamedTuple):
    """Non-motile cells never run. A swimmer may also fail to, for as long as it is filmed."""

    evidence: Floats  # by track, the log likelihood that it runs, less that of its never running
    span: int = 1  # the frames of a displacement

    @classmethod
    def of(cls, tracks: Tracks) -> Self:
        """Fits both classes by expectation-maximisation."""
        sample, _ = tracks.sample()
        span = _telling_span(sample) or (None if sample is tracks else _telling_span(tracks))
        if span is None:
            return cls(np.full(len(tracks.names), -np.inf))
        seen = Alignment.of(tracks, span, span + 1)
        chances = special.expit(seen.cosine * np.sqrt(seen.precision) - 1.5)
        for _ in range(100):
            evidence = _evidence(seen, chances)
            prior = special.logit(np.clip(chances.mean(), 1e-3, 1 - 1e-3))
            last, chances = chances, special.expit(prior + evidence)
            if np.abs(chances - last).max() < SETTLED:
                break
        return cls(evidence, span)

    def chance_of_no_run(self, frames: Indices, rate: float, duration: float) -> Floats:
        """Returns that of a swimmer which is filmed for so many `frames`. Times are in frames."""
        running = 1 / (1 + rate * duration)
        # One pair of displacements may align by chance, so it takes three with frames between.
        lasts_until_seen = math.exp(-rate * (3 * self.span + 2))
        return (1 - running * lasts_until_seen) * np.exp(-frames * lasts_until_seen / duration)

    def swimmers(self, chance_of_no_run: Floats | float = 0.0) -> Mask:
        """Says by track which class is the more likely.

        There are non-motile cells only if their share earns its parameter, by Schwarz's criterion.
        """
        if np.isneginf(self.evidence).all():
            return np.zeros(len(self.evidence), bool)
        ratios = np.exp(np.clip(self.evidence, -50, 50))
        ratios = (1 - chance_of_no_run) * ratios + chance_of_no_run

        def cost(share: float) -> float:
            return -float(np.log(share + (1 - share) * ratios).sum())

        best = optimize.minimize_scalar(cost, bounds=(0, 1), method="bounded")
        share = best.x if cost(0) - best.fun > math.log(len(ratios)) / 2 else 0
        return (1 - share) * ratios > share
