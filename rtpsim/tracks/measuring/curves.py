"""Observables of measured tracks, with errors from resampling whole tracks."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.errors import InputError
from rtpsim.observables.orientation import heading_polynomials
from rtpsim.results.curve import Curve, Extra
from rtpsim.theory.quantities.straight import isotropic_wave
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.measuring.pairs import (
    dots,
    lengths,
    log_spaced_lags,
    pairs_at,
    steps_from,
    typical_distance,
)

RESAMPLES, BINS, ORDERS, FEWEST_TRACKS = 300, 48, 4, 5
NO_MODEL = "measured tracks have no model; see 'rtpsim fit'"


class Lags(NamedTuple):
    """Lags and windows count frames."""

    lags: Indices
    step_lags: Indices
    windows: Indices
    scattering_lags: Indices
    wavenumbers: Floats
    histogram_lags: Indices
    ranges: Floats


def choose_grid(
    tracks: Tracks, lags: Sequence[float] | None, wavenumbers: Sequence[float] | None
) -> Lags:
    longest = int(tracks.spans.max())
    if lags is None:
        chosen = np.union1d(np.arange(1, min(longest, 20) + 1), log_spaced_lags(longest, 32))
    else:
        chosen = np.unique(np.asarray(lags, float))
        if not (
            0 < len(chosen) <= 10_000 and np.all(chosen == np.clip(np.floor(chosen), 1, longest))
        ):
            raise InputError(
                f"lags are whole numbers of frames, from 1 to the longest track's {longest}"
            )
        chosen = chosen.astype(int)
    usual = max(1, min(int(chosen[-1]), int(np.quantile(tracks.spans, 0.9)) // 2))
    few = log_spaced_lags(usual, 3)
    if wavenumbers is None:
        near, far = (typical_distance(tracks, lag) or 1 for lag in (1, usual))
        wavenumbers = [float(f"{q:.2g}") for q in np.geomspace(1 / max(near, far), 3 / near, 6)]
    if not (len(wavenumbers) and all(0 < q < np.inf for q in wavenumbers)):
        raise InputError("wavenumbers must be above 0")
    ranges = [float(f"{1.2 * (typical_distance(tracks, lag, 0.999) or 1):.2g}") for lag in few]
    step_lags = (
        np.union1d(np.arange(5), log_spaced_lags(2 * usual, 12))
        if lags is None
        else np.append(0, chosen)
    )
    step_lags = step_lags[step_lags < longest]
    return Lags(
        lags=chosen,
        step_lags=step_lags,
        windows=log_spaced_lags(longest, 6)[-4:],
        scattering_lags=log_spaced_lags(usual, 6),
        wavenumbers=np.unique(wavenumbers),
        histogram_lags=few,
        ranges=np.array(ranges),
    )


def _displacement_sums(tracks: Tracks, grid: Lags) -> Iterator[tuple[str, Floats | Indices | Mask]]:
    shape = len(tracks.names), len(grid.windows)
    # the first window with the point
    cell = tracks.track * shape[1] + np.searchsorted(grid.windows, tracks.frame)
    for lag in grid.lags:
        pairs = pairs_at(tracks, lag)
        moved, ends = pairs.differences(tracks.position), cell.take(pairs.second)
        r2 = dots(moved, moved)
        counts = np.bincount(ends, minlength=shape[0] * shape[1]).reshape(shape).cumsum(axis=1)
        sums = np.bincount(ends, r2, shape[0] * shape[1]).reshape(shape).cumsum(axis=1)
        yield from (("pairs", pairs.counts), ("r2", sums[:, -1]), ("r4", pairs.sums(r2 * r2)))
        yield from (("tamsd", sums / np.maximum(counts, 1)), ("tamsd_tracks", counts > 0))
    for lag in grid.scattering_lags:
        pairs = pairs_at(tracks, lag)
        distance = lengths(pairs.differences(tracks.position))
        waves = (isotropic_wave(tracks.dimensions, q * distance) for q in grid.wavenumbers)
        yield "scattering", np.stack([pairs.sums(each) for each in waves], axis=1)
        yield "scattering_pairs", pairs.counts[:, None]
    for lag, limit in zip(grid.histogram_lags, grid.ranges, strict=True):
        pairs = pairs_at(tracks, lag)
        moved = pairs.differences(tracks.position) / limit
        for name, place in (
            ("x_histogram", np.floor(moved[0] * BINS / 2) + BINS // 2),
            ("radial_histogram", lengths(moved) * BINS),
        ):
            bins = np.where((place >= 0) & (place < BINS), place, BINS).astype(int)
            index = tracks.track[pairs.first] * (BINS + 1) + bins
            yield (
                name,
                np.bincount(index, minlength=len(tracks.names) * (BINS + 1)).reshape(-1, BINS + 1),
            )


def _step_sums(tracks: Tracks, grid: Lags) -> Iterator[tuple[str, Floats | Indices | Mask]]:
    velocity = steps_from(tracks) / tracks.interval
    speed = lengths(velocity)
    for lag in grid.step_lags:
        pairs = pairs_at(tracks, lag)
        product = dots(velocity.take(pairs.first, axis=1), velocity.take(pairs.second, axis=1))
        known, sizes = np.isfinite(product), speed.take(pairs.first) * speed.take(pairs.second)
        yield "velocity", pairs.sums(np.where(known, product, 0))
        yield "velocity_pairs", pairs.sums(known)
        directed = sizes > 0  # a step of length zero has no direction
        cosine = np.divide(product, sizes, out=np.zeros_like(product), where=directed)
        modes = heading_polynomials(cosine, ORDERS, tracks.dimensions)
        yield (
            "orientation",
            np.stack([pairs.sums(np.where(directed, each, 0)) for each in modes], axis=1),
        )
        yield "orientation_pairs", pairs.sums(directed)[:, None]


class _Totals(NamedTuple):
    sums: dict[str, Floats]  # by [sample, ...]: the tracks as they are, then each resampling
    tracks: dict[str, Indices]  # how many tracks add to each sum
    tamsd: Floats  # by [lag, track]


def _totals(tracks: Tracks, grid: Lags) -> _Totals:
    random, sizes = (
        np.random.default_rng(0),
        np.array([len(chunk.names) for chunk in tracks.chunks()]),
    )
    sums: dict[str, Floats] = {}
    behind: dict[str, Indices] = {}
    singles = []
    draws_by_chunk = random.multinomial(sizes.sum(), sizes / sizes.sum(), RESAMPLES).T
    for chunk, size, draws in zip(tracks.chunks(), sizes, draws_by_chunk, strict=True):
        drawn = np.repeat(np.arange(RESAMPLES) * size, draws) + random.integers(
            size, size=draws.sum()
        )
        weights = np.vstack(
            [np.ones(size), np.bincount(drawn, minlength=RESAMPLES * size).reshape(-1, size)]
        )
        by_lag = defaultdict(list)
        for name, values in (*_displacement_sums(chunk, grid), *_step_sums(chunk, grid)):
            by_lag[name].append(values)
        for name, rows in by_lag.items():
            by_track = np.stack(rows, axis=1).astype(float)
            sums[name] = sums.get(name, 0) + np.tensordot(weights, by_track, 1)
            adding = (
                by_track.any(axis=-1, keepdims=True) if name.endswith("histogram") else by_track > 0
            )
            behind[name] = behind.get(name, 0) + adding.sum(axis=0)
        singles.append(np.array(by_lag["r2"]) / np.array(by_lag["pairs"]))
    return _Totals(sums, behind, np.concatenate(singles, axis=1))


def _curve(
    name: str, samples: Floats, behind: Indices, extras: dict[str, Extra] | None = None, **axes: Any
) -> Curve:
    behind = np.broadcast_to(behind, samples.shape[1:])
    finite = np.where(np.isfinite(samples), samples, np.nan)
    error = np.where(
        behind > 1, np.nanstd(finite[1:], axis=0, ddof=1) * np.sqrt(behind / (behind - 1)), np.nan
    )
    blank = Curve.blank(name, {"tracks": Extra(tuple(axes), behind), **(extras or {})}, **axes)
    return blank.filled(
        value=finite[0], error=error, resolved=behind >= FEWEST_TRACKS, reason=NO_MODEL
    )


def _slope(lags: Indices, msd: Floats) -> Floats:
    return np.gradient(np.log(msd), np.log(lags), axis=1) if len(lags) > 1 else np.nan * msd


def _curves(tracks: Tracks, grid: Lags) -> Iterator[Curve]:
    sums, behind, singles = _totals(tracks, grid)

    def times(lags: Indices) -> Floats:
        return lags * tracks.interval

    def ratio(name: str, total: str, count: str, **axes: Any) -> Curve:
        return _curve(name, sums[total] / sums[count], behind[count], **axes)

    msd, r4 = sums["r2"] / sums["pairs"], sums["r4"] / sums["pairs"]
    pairs = {"pairs": Extra(("time",), sums["pairs"][0].astype(int))}
    non_gaussianity = r4 / ((1 + 2 / tracks.dimensions) * msd**2) - 1
    moments = {
        "msd": msd,
        "r4": r4,
        "non_gaussianity": non_gaussianity,
        "exponent": _slope(grid.lags, msd),
    }
    for name, samples in moments.items():
        yield _curve(name, samples, behind["pairs"], pairs, time=times(grid.lags))
    steps, few = times(grid.step_lags), times(grid.scattering_lags)
    yield ratio(
        "orientation_moments",
        "orientation",
        "orientation_pairs",
        time=steps,
        order=range(1, ORDERS + 1),
    )
    yield ratio("velocity_autocorrelation", "velocity", "velocity_pairs", time=steps)
    yield ratio(
        "scattering", "scattering", "scattering_pairs", time=few, wavenumber=grid.wavenumbers
    )
    yield ratio("etamsd", "tamsd", "tamsd_tracks", lag=times(grid.lags), window=times(grid.windows))
    for name, low in (("x_histogram", -1), ("radial_histogram", 0)):
        edges, counts = (
            np.outer(grid.ranges, np.linspace(low, 1, BINS + 1)),
            sums[name][0].astype(int),
        )
        extras = {
            "edges": Extra(("time", "edge"), edges),
            "counts": Extra(("time", "bin"), counts[:, :-1]),
            "outside": Extra(("time",), counts[:, -1]),
        }
        density = sums[name][..., :-1] / sums[name].sum(axis=-1, keepdims=True) / np.diff(edges)
        yield _curve(
            name, density, behind[name], extras, time=times(grid.histogram_lags), bin=range(BINS)
        )
    names = {"track": Extra(("walker",), tracks.names)}
    single = Curve.blank("tamsd", names, lag=times(grid.lags), walker=range(len(tracks.names)))
    yield single.filled(value=singles, resolved=np.isfinite(singles), reason=NO_MODEL)


def measure(tracks: Tracks, grid: Lags) -> dict[str, Curve]:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Degrees of freedom")  # a lag without pairs is NaN
        return {curve.name: curve for curve in _curves(tracks, grid)}
