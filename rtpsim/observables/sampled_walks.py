"""Walks sampled at equal intervals, one leg at a time, so that memory does not grow with their length.

This imports JAX, so it is itself imported only when a kernel is traced.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel import vectors
from rtpsim.kernel.walk import Walk
from rtpsim.kernel.wide import Wide


def _rows(array: Array, first: Array, count: int) -> Array:
    return lax.dynamic_slice_in_dim(array, first, count, allow_negative_indices=False)


def time_averaged_msd(
    walk: Walk, lags: Array, windows: Array, interval: Array, legs: Array, leg_starts: Array, leg: int, memory: int
) -> Array:
    """By [lag, window, walker]. Lags and windows count intervals, and `memory` is the longest lag.

    Each of `legs` is (first sample, samples, window), of at most `leg` samples, and begins at the
    time that the pair in `leg_starts` adds up to.
    """
    source, rows = walk.source, lax.iota(np.int32, leg)
    group, stride = (8, 1) if source.on_cpu else (leg, leg)

    def walk_leg(carry: Any, given: tuple[Array, Array]) -> tuple[Any, None]:
        (progress, past, total, by_window), ((first, samples, window), (high, low)) = carry, given
        times = Wide(jnp.full(leg, high), low + jnp.minimum(rows, samples - 1).astype(source.dtype) * interval)
        progress, positions = walk.displacements(progress, times, first)
        path = [jnp.concatenate(pair) for pair in zip(past, positions, strict=True)]

        def add_group(index: Array, sums: Array) -> Array:
            # All lags take their turn at a few rows while those are in cache.
            offset, which = index.astype(np.int32) // len(lags) * group, index % len(lags)
            lag, total = lags[which], sums[which]
            for row in range(0, group, stride):
                moved = tuple(
                    _rows(a, memory + offset + row, stride) - _rows(a, memory + offset + row - lag, stride)
                    for a in path
                )
                sample = offset + row + rows[:stride, None]
                total += jnp.where((sample < samples) & (first + sample >= lag), vectors.dot(moved, moved), 0).sum(
                    axis=0
                )
            return sums.at[which].set(total)

        total += lax.fori_loop(np.int32(0), np.int32(leg // group * len(lags)), add_group, jnp.zeros_like(total))
        past = [_rows(a, samples, memory) for a in path]
        return (progress, past, total, by_window.at[window].set(total)), None

    carry = (
        walk.begin(),
        [source.zeros(memory)] * walk.dynamics.dimensions,
        source.zeros(len(lags)),
        source.zeros(len(windows), len(lags)),
    )
    (*_, by_window), _ = lax.scan(walk_leg, carry, (legs, leg_starts))
    starts = jnp.maximum(windows[None] - lags[:, None] + 1, 1).astype(source.dtype)
    return by_window.swapaxes(0, 1) / starts[..., None]
