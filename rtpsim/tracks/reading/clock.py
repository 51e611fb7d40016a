"""From frame numbers and time stamps, however rounded or jittery, to whole frames and one
interval.
"""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.errors import InputError, warn
from rtpsim.tracks.reading.positions import UNKNOWN
from rtpsim.tracks.reading.spots import Spots

LARGEST_JITTER = 0.45  # of a step, in frames
# the scatter of steps, in frames; and its correlation from one step to the next
UNEVEN, LASTING = (0.05, 0.4)


class Clock(NamedTuple):
    frames: Floats  # from each row to the next on its track
    numbers: Floats  # of each row's frame in its movie
    interval: float
    unit: str


def simplest(value: float, tolerance: float) -> float:
    """The interval within that tolerance which, or whose frame rate, has the fewest digits."""
    for digits in range(1, 10):
        for candidate in (float(f"{value:.{digits}g}"), 1 / float(f"{1 / value:.{digits}g}")):
            if abs(candidate - value) <= tolerance:
                return candidate
    return float(f"{value:.10g}")


def _fitted_interval(track: Indices, frames: Floats, times: Floats) -> float:
    """The slope of time against frame within tracks.

    Tracks share their stamps, so each frame counts once.
    """
    known = np.isfinite(times)
    track, counts = track[known], np.maximum(np.bincount(track[known]), 1)
    frames, times = (
        each[known] - (np.bincount(track, each[known]) / counts)[track] for each in (frames, times)
    )
    if not frames.any():
        return 0.0
    slope = float(frames @ times / (frames @ frames))
    error = np.std(times - slope * frames) / np.sqrt(np.bincount(track, frames**2).max())
    return simplest(slope, 2 * error + 1e-12 * slope) if slope > 0 else 0.0


def _by_rank(times: Floats) -> Indices | None:
    """Stamps that are rounded to more than half a frame: each distinct one is a frame, if they lie
    on one line.
    """
    stamps, rank = np.unique(np.round(times, 9), return_inverse=True)
    steps = np.diff(stamps)
    if len(stamps) < 12 or steps.min() >= 1 or np.sum(steps > 1.5 * steps.min()) < 3:
        return None
    residuals = stamps - np.polyval(
        np.polyfit(np.arange(len(stamps)), stamps, 1), np.arange(len(stamps))
    )
    return rank if np.ptp(residuals) <= 1.1 * steps.min() else None


def _frames_from_times(spots: Spots, within: Mask, given: float | None) -> Floats:
    times = spots.table["time"].to_numpy()
    steps = np.where(within, np.diff(times), 0)
    if (rank := _by_rank(times)) is not None:
        return np.where(within, np.diff(rank), 0)
    positive = steps[within]
    for guess in (np.median(positive), np.quantile(positive, 0.02, method="lower"), given):
        if guess and (single := positive[np.abs(positive / guess - 1) < 0.55]).size:
            frames = np.rint(steps / single.mean())
            miss = np.abs(steps / single.mean() - frames)
            if (
                np.all(miss <= LARGEST_JITTER + 0.01 * (frames - 2).clip(0))
                and frames[within].all()
            ):
                return frames
    common = np.unique(
        [
            float(f"{each:.2g}")
            for each in np.quantile(positive, [0, 0.25, 0.5, 0.75], method="lower")
        ]
    )
    raise InputError(
        f"{spots.name}: its times are not multiples of one interval, with steps such as "
        f"{' and '.join(f'{each:g}' for each in common)}; put each frame rate in a file of its own"
    )


def _check_rates(
    spots: Spots, within: Mask, frames: Floats, interval: float, overridden: bool
) -> None:
    steps = np.diff(spots.table["time"])
    timed = within & np.isfinite(steps)
    tracks = spots.table["track"].to_numpy()[1:][timed]
    spans, durations = np.bincount(tracks, frames[timed]), np.bincount(tracks, steps[timed])
    track_is_off = np.abs(durations - interval * spans) > interval * (0.9 + 0.02 * spans)
    step_is_off = np.abs(steps / interval - frames) > 0.75 + 0.01 * frames
    if track_is_off.any() or step_is_off[timed].any():
        rates = (durations / np.maximum(spans, 1))[spans >= min(spans.max(), 4)]
        several = (
            f"its tracks have frame intervals from {rates.min():.3g} to {rates.max():.3g}; "
            "put each rate in a file of its own"
        )
        uneven = (
            f"'{spots.headings['time']}' does not grow evenly with the frame number; if the times "
            "are the right ones, give --columns frame=none"
        )
        message = f"{spots.name}: {several if rates.max() > 1.03 * rates.min() else uneven}"
        if not overridden:
            raise InputError(message)
        warn(f"{message}. --frame-interval overrides them all")


def _warn_of_a_changing_rate(spots: Spots, within: Mask, frames: Floats, interval: float) -> None:
    """Jitter and rounding make a short step follow a long one.

    Where like follows like, the rate itself changes.
    """
    steps = np.diff(spots.table["time"])
    timed = within & np.isfinite(steps)
    excess = np.where(timed, steps / interval - frames, 0)
    is_uneven = excess @ excess > UNEVEN**2 * timed.sum()
    if is_uneven and excess[1:] @ excess[:-1] > LASTING * (excess @ excess):
        each = steps[timed] / frames[timed]
        warn(
            f"{spots.name}: the time between frames changes along the tracks, from "
            f"{each.min():.3g} to {each.max():.3g}, and is taken to be {interval:.4g} throughout; "
            "put each rate in a file of its own"
        )


def clock_of(spots: Spots, frame_interval: float | None) -> Clock:
    table, name = spots.table, spots.name
    within, unit = np.diff(table["track"]) == 0, spots.units.get("time", "")
    if not within.any():
        raise InputError(
            f"{name}: no track has points in two frames; is '{spots.headings.get('track')}' the "
            "track? See --columns"
        )
    counted = table[spots.order].to_numpy()
    whole = not np.any(np.abs(counted - np.rint(counted)) > 1e-6)
    if "frame" in table and not whole:
        raise InputError(
            f"{name}: '{spots.headings['frame']}' does not hold whole numbers; for times, use "
            "--columns time=NAME"
        )
    frames = np.where(within, np.rint(np.diff(counted)), 0)
    # Whole times without a unit are frame numbers to someone who gives a frame interval, unless it
    # is their own step.
    look_like_numbers = (
        whole and not unit and frame_interval not in (None, np.median(frames[within]))
    )
    by_number = "frame" in table or unit == "frame" or look_like_numbers
    if not by_number:
        frames = _frames_from_times(spots, within, frame_interval)
    interval = 0.0
    if "time" in table:
        elapsed = np.append(0, np.cumsum(frames))
        interval = _fitted_interval(table["track"].to_numpy(), elapsed, table["time"].to_numpy())
        if interval and "frame" in table:
            _check_rates(spots, within, frames, interval, bool(frame_interval))
        if interval and not frame_interval:
            _warn_of_a_changing_rate(spots, within, frames, interval)
    numbers = np.rint(counted if by_number else counted / interval)
    if frame_interval:
        if not by_number and unit and abs(interval / frame_interval - 1) > 0.02:
            warn(
                f"{name}: its points are {interval:g} {unit} apart, and --frame-interval "
                f"replaces that by {frame_interval:g}"
            )
        return Clock(
            frames.astype(np.int64), numbers, frame_interval, "the unit of --frame-interval"
        )
    if "bad_time" in table.attrs:
        raise InputError(f"{table.attrs['bad_time']}; mend it, or give --frame-interval")
    if interval == 1 and unit != "frame" and "time_unit" not in table.attrs:
        does = "merely repeats the" if "frame" in table else "counts like a"
        repeats = f"{name}: '{spots.headings['time']}' {does} frame number"
        if unit and "frame" in table:
            raise InputError(
                f"{repeats}, though its unit is given as {unit}; give the true --frame-interval "
                "(1, if it is 1)"
            )
        if not unit:
            warn(f"{repeats}, so times are in frames; --frame-interval sets a unit")
    in_frames = not interval or (interval == 1 and not unit)
    return Clock(
        frames.astype(np.int64), numbers, interval or 1.0, "frame" if in_frames else unit or UNKNOWN
    )
