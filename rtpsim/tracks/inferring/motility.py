"""Whether cells swim, and which of them do, from how well one displacement predicts a later one."""

import numpy as np
import pandas
from scipy import special

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.time_scale import doubling_spans
from rtpsim.tracks.measuring.pairs import dots, lengths, pairs_at, steps_from

BLUR_CORRELATION = 0.25  # the most that an open shutter gives neighbouring steps of diffusion
NEARLY = 0.6  # of the best alignment
# in log-likelihood, for cells that cannot swim. Without any, chance gives it 1 time in 40
EVIDENCE = 2
ROUNDS = 40  # of expectation-maximisation
FEWEST_RUNNING = 3  # clear steps. A cell that runs for fewer is not seen to swim
# a product of two displacements over its median size. Diffusion gives that less than once in 1e6
BURST = 20


def alignment(tracks: Tracks, span: int, apart: int) -> tuple[Floats, Floats]:
    """By track: the summed cosines between displacements over `span` frames that begin `apart`, and
    their number.
    """
    steps, pairs = steps_from(tracks, span), pairs_at(tracks, apart)
    with np.errstate(invalid="ignore", divide="ignore"):
        directions = steps / lengths(steps)
    cosines = dots(directions.take(pairs.first, axis=1), directions.take(pairs.second, axis=1))
    return pairs.sums(np.nan_to_num(cosines)), pairs.sums(np.isfinite(cosines))


def _exceeds(sums: Floats, counts: Floats, span: int, dimensions: int, level: float) -> bool:
    """By four standard errors of what cells without direction would give, or by three of the cells'
    own.
    """
    total, cells = counts.sum(), np.count_nonzero(counts)
    if cells < 2:
        return bool(total and sums.sum() / total > level + 5 * np.sqrt(span / (dimensions * total)))
    mean = sums.sum() / total
    own = np.linalg.norm(sums - mean * counts) / total * np.sqrt(cells / (cells - 1))
    return bool(mean > level + 4 * np.sqrt(span / (dimensions * total)) and mean > 2 * own)


def swims(tracks: Tracks) -> bool:
    """Displacements with a frame between them share neither noise nor blur, so only swimming aligns
    them.
    """
    spans = (
        span
        for span in (1, 3, 9, 27, 81, 243)
        if 6 * span <= max(float(np.quantile(tracks.spans, 0.9)), 6)
    )
    tests = [(1, 1, BLUR_CORRELATION), *((span, span + 1, 0.02) for span in spans)]
    return any(
        _exceeds(*alignment(tracks, span, apart), span, tracks.dimensions, level)
        for span, apart, level in tests
    )


def _telling_span(tracks: Tracks) -> int:
    """The fewest frames over which displacements align nearly as well as they ever do."""
    spans = doubling_spans(tracks)
    alignments = (alignment(tracks, span, span + 1) for span in spans)
    means = np.array([sums.sum() / max(counts.sum(), 1) for sums, counts in alignments])
    return spans[np.argmax(means >= NEARLY * means.max())]


def swimming_chances(tracks: Tracks, span: int) -> Floats:
    """By track, from a mixture of cells without direction and cells with one, each kind with its
    own size of step.
    """
    sums, counts = alignment(tracks, span, span + 1)
    aligned, noise = (
        sums / np.maximum(counts, 1),
        span / (tracks.dimensions * np.maximum(counts, 1e-3)),
    )
    pairs = pairs_at(tracks, span)
    mean_step = pairs.sums(lengths(pairs.differences(tracks.position))) / np.maximum(
        pairs.counts, 1
    )
    size = np.log(np.maximum(mean_step, 1e-3 * mean_step.mean()))
    chance = special.expit(aligned / np.sqrt(noise) - 1.5) if counts.any() else np.ones(len(size))

    def fit(values: Floats, weights: Floats, least: float) -> tuple[np.floating, float]:
        mean = np.average(values, weights=weights + 1e-12)
        return mean, max(np.average((values - mean) ** 2, weights=weights + 1e-12), least)

    def log_normal(values: Floats, mean: np.floating | float, variance: Floats | float) -> Floats:
        return -((values - mean) ** 2 / variance + np.log(variance)) / 2

    has_size = pairs.counts > 0
    for _ in range(ROUNDS):
        mean, variance = fit(aligned, chance * np.minimum(counts, 30), 0.01)
        if_directed = log_normal(np.minimum(aligned, mean), mean, variance + noise)
        if_not = log_normal(np.maximum(aligned, 0), 0, noise + 0.002)
        odds = special.logit(np.clip(chance.mean(), 1e-3, 1 - 1e-3)) + if_directed - if_not
        fast, fast_variance = fit(size, np.where(has_size, chance, 0), 0.04)
        slow, slow_variance = fit(size, np.where(has_size, 1 - chance, 0), 0.04)
        if slow < fast:  # longer steps must never count against swimming
            bounded = np.clip(size, slow, fast)
            by_size = log_normal(bounded, fast, fast_variance) - log_normal(
                bounded, slow, slow_variance
            )
            odds += np.where(has_size, by_size, 0)
        chance = special.expit(odds)
    return chance


def _swims_at_times(tracks: Tracks, span: int, others: Mask) -> Mask:
    """By track, whether it once goes on nearly as the `others` do, and far beyond its own usual
    motion.
    """
    steps, pairs = steps_from(tracks, span), pairs_at(tracks, span + 1)
    products, cells = (
        pandas.Series(dots(steps[:, pairs.first], steps[:, pairs.second])),
        tracks.track[pairs.first],
    )
    best = products.groupby(cells).max().reindex(range(len(others)))
    usual = products.abs().groupby(cells).median().reindex(best.index)
    return ((best > best[others].median() / 4) & (best > BURST * usual)).to_numpy()


def pausing(tracks: Tracks, swims: Mask, rate: float, duration: float) -> Mask:
    """By track: not seen to swim, but more likely in one long tumble than a cell that cannot.

    Times are in frames.
    """
    tumbling = rate * duration / (1 + rate * duration)
    run_is_seen = np.exp(-rate * FEWEST_RUNNING)
    unseen_at_first = 1 - (1 - tumbling) * run_is_seen
    # for a swimmer
    throughout = unseen_at_first * np.exp(-tracks.spans[~swims] * run_is_seen / duration)
    shares = np.linspace(0, np.mean(~swims), 101)[:, None]  # of cells that cannot swim
    likelihood = np.log(shares + (1 - shares) * throughout + 1e-300).sum(
        axis=1
    ) + swims.sum() * np.log1p(-shares[:, 0])
    share = shares[np.argmax(likelihood), 0] if likelihood.max() - likelihood[0] > EVIDENCE else 0.0
    found = np.zeros_like(swims)
    found[~swims] = (1 - share) * throughout > share
    return found


def swimmers(tracks: Tracks) -> Mask:
    """By track, whether it swims."""
    sample, _ = tracks.sample()
    if not (swims(sample) or (sample is not tracks and swims(tracks))):
        return np.zeros(len(tracks.names), bool)
    span = _telling_span(sample)
    mostly = swimming_chances(tracks, span) > 0.5
    return (
        mostly | _swims_at_times(tracks, 2 * span, mostly)
        if mostly.any() and not mostly.all()
        else mostly
    )
