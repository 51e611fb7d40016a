"""The time scale on which to look at swimmers.

It comes from their speed, noise and turning, not from the camera.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.camera import noise_of
from rtpsim.tracks.inferring.segments import FEWEST_STEPS
from rtpsim.tracks.inferring.summaries import CLEAR
from rtpsim.tracks.measuring.pairs import dots, pairs_at, steps_from

# Steps in the time that it takes to lose half of the heading.
MOST_IN_A_MEMORY, FEWEST_IN_A_MEMORY = 30, 3


class Scale(NamedTuple):
    frames: int  # that are averaged into one point
    signal_to_noise: float  # a step between such points, over their noise
    noise: float  # of one frame, with whatever else roughens a path from frame to frame


def doubling_spans(tracks: Tracks) -> list[int]:
    """1, 2, 4 frames and so on, as far as tracks hold several."""
    return [
        2**power
        for power in range(int(math.log2(max(float(np.quantile(tracks.spans, 0.9)) / 6, 1))) + 1)
    ]


def _squared_speed(tracks: Tracks, span: int, swims: Mask) -> tuple[float, float]:
    """Per frame, with its error, from displacements that share no noise.

    Turning lowers it over a long `span`.
    """
    steps, pairs = steps_from(tracks, span), pairs_at(tracks, span + 1)
    products = (
        dots(steps[:, pairs.first], steps[:, pairs.second])[swims[tracks.track[pairs.first]]]
        / span**2
    )
    products = products[np.isfinite(products)]
    return (
        (products.mean(), products.std() * math.sqrt(span / products.size))
        if products.size
        else (0.0, math.inf)
    )


def scale_of(tracks: Tracks, swims: Mask, least: int = 1) -> Scale:
    """The fewest frames that give clear steps, and not needlessly many of them.

    `swims` is by track. At `least` so many are wanted, as far as the cells' turning allows.
    """
    if not swims.any():
        return Scale(1, 0.0, 0.0)
    sample, numbers = tracks.sample()
    if swims[numbers].any():
        tracks, swims = sample, swims[numbers]
    spans, noise = np.array(doubling_spans(tracks)), float(np.median(noise_of(tracks, swims)))
    squares, errors = np.transpose([_squared_speed(tracks, span, swims) for span in spans])
    # Over few frames the noise may pass for speed, so the square is the largest that is sure.
    at_least = squares - CLEAR * errors
    best, square = int(np.argmax(at_least)), float(at_least.max())
    if square <= 0:
        return Scale(1, 0.0, noise)
    falling = np.minimum.accumulate(squares[best:])
    memory = math.exp(np.interp(-square / 2, -falling, np.log(spans[best:])))
    one_frame = math.sqrt(square) / max(noise, 1e-300)
    # Averaging n frames lengthens a step n times, and lessens the noise √n times.
    # A stop or a turn stands out once half of a step does.
    for_the_noise = math.ceil((2 * CLEAR / one_frame) ** (2 / 3) - 0.15)
    wanted = max(least, for_the_noise, int(memory / MOST_IN_A_MEMORY))
    halvings = math.log2(square / np.clip(falling[-1], square / 2, square))  # within the spans
    most = min(
        memory / halvings / FEWEST_IN_A_MEMORY if halvings else math.inf,
        float(np.quantile(tracks.spans, 0.9)) / FEWEST_STEPS,
    )
    frames = max(1, int(min(wanted, most)))
    return Scale(frames, one_frame * frames**1.5, noise)


def averaged(tracks: Tracks, frames: int) -> Tracks:
    """With each run of so many `frames` as one point, if most of them were seen.

    Every track keeps its first point.
    """
    if frames == 1:
        return tracks
    number = tracks.frame // frames
    first = np.flatnonzero((np.diff(number, prepend=-1) != 0) | (tracks.frame == 0))
    is_whole = (number[first] + 1) * frames <= tracks.spans[tracks.track[first]] + 1
    first = first[
        (is_whole & (2 * np.diff(first, append=len(number)) >= frames)) | (number[first] == 0)
    ]
    slots = (tracks.slot[first] - tracks.frame[first] % frames)[:, None] + np.arange(frames)
    slots = np.minimum(slots, (tracks.slot + tracks.remaining)[first, None])
    position = np.array(
        [np.interp(slots, tracks.slot, axis).mean(axis=1) for axis in tracks.position]
    )
    points = {"track": tracks.track[first], "frame": number[first], "position": position}
    return dataclasses.replace(
        tracks, stride=tracks.stride * frames, interval=tracks.interval * frames, **points
    )


def at_every_frame(tracks: Tracks, coarse: Tracks, frames: int, values: Floats | Mask) -> Floats:
    """From `values` at the points of the `coarse` tracks, which were averaged over so many
    `frames`.
    """
    if frames == 1:
        return values.astype(float, copy=False)
    number = np.clip((tracks.frame - (frames - 1) / 2) / frames, 0, coarse.spans[tracks.track])
    first_slots = coarse.slot[coarse.frame == 0]
    return np.interp(first_slots[tracks.track] + number, coarse.slot, values)
