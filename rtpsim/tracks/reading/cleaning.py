"""From tables of spots to tracks, with a record of what was understood and what was dropped."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas

from rtpsim.basics.values import Floats
from rtpsim.errors import InputError
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.reading import columns
from rtpsim.tracks.reading.sources import read_spots
from rtpsim.tracks.reading.spots import ABSENT, Spots

Duplicates = Literal["refuse", "mean", "drop"]
LARGEST_JITTER = 0.3  # of a frame interval


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    frame_interval: float | None = None
    pixel_size: float | None = None
    columns: str | Mapping[str, str | int] | None = None
    duplicates: Duplicates = "refuse"
    ignore_z: bool = False

    def __post_init__(self) -> None:
        for option, value in (("--frame-interval", self.frame_interval), ("--pixel-size", self.pixel_size)):
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"{option} must be above 0, not {value}")
        if self.duplicates not in ("refuse", "mean", "drop"):
            raise InputError(f"--duplicates must be refuse, mean or drop, not '{self.duplicates}'")


def _track_numbers(column: pandas.Series) -> tuple[Floats, list[str]]:
    """-1 for a spot on no track. 7, '7' and '7.0' are one track, and the order does not depend on the rows'."""

    def identity(label: Any) -> tuple[float, str] | None:
        text = str(label).strip()
        if text.lower() in ABSENT:
            return None
        digits = text.removesuffix(".0").removesuffix(",0")
        return None if digits == "-1" else (int(digits), "") if digits.isdecimal() else (np.inf, text)

    codes, labels = pandas.factorize(column)
    identities = [identity(label) for label in labels]
    order = {key: number for number, key in enumerate(sorted({key for key in identities if key}))}
    numbers = np.array([*(order[key] if key else -1 for key in identities), -1])  # the code of an empty cell is -1
    return numbers[codes], [text or str(number) for number, text in order]


def _frames_from_times(name: str, steps: Floats) -> tuple[Floats, float]:
    """The frames that each step in time spans, and the interval between frames."""
    positive = steps[steps > 0]
    shortest = np.quantile(positive, 0.02, method="lower")
    interval = positive[positive < 1.6 * shortest].mean()
    frames = np.rint(steps / interval)
    if np.any((np.abs(steps / interval - frames) > LARGEST_JITTER + 0.01 * frames) | ((frames == 0) & (steps > 0))):
        raise InputError(
            f"{name}: its times are not multiples of one interval; name the frames with --columns frame=NAME"
        )
    return frames, float(f"{steps.sum() / frames.sum():.10g}")


def _clock(spots: Spots, table: pandas.DataFrame, within: Floats, options: ReadOptions) -> tuple[Floats, float, str]:
    """The frames from each point to the next on its track, the time that a frame takes, and the unit of that time."""
    name, unit = spots.name, spots.units.get("time", "")
    steps = {role: np.where(within, np.diff(table[role]), 0) for role in ("frame", "time") if role in table}
    if not np.any(steps.get("frame", steps.get("time"))):
        raise InputError(
            f"{name}: no track has points in two frames; is '{spots.headings['track']}' the track? See --columns"
        )
    if "frame" not in steps:
        frames, interval = _frames_from_times(name, steps["time"])
    elif np.any(np.abs(steps["frame"] - np.rint(steps["frame"])) > 1e-6):
        raise InputError(
            f"{name}: '{spots.headings['frame']}' does not hold whole numbers; for times, use --columns time=NAME"
        )
    else:
        frames = np.rint(steps["frame"])
        timed = np.isfinite(steps.get("time", np.nan * frames)) & (frames > 0)
        interval = float(f"{steps['time'][timed].sum() / frames[timed].sum():.10g}") if timed.any() else 0.0
        uneven = interval and np.any((np.abs(steps["time"] / interval - frames) > 0.5 + 0.01 * frames)[timed])
        if uneven and not options.frame_interval:
            raise InputError(
                f"{name}: '{spots.headings['time']}' does not grow evenly with the frame number; give --frame-interval"
            )
    if options.frame_interval:
        return frames.astype(np.int64), options.frame_interval, "the unit of --frame-interval"
    if interval == 1 and unit != "frame":
        fault = "merely repeats the" if "frame" in steps else "counts like a"
        repeats = f"{name}: '{spots.headings['time']}' {fault} frame number"
        if unit and "frame" in steps:
            raise InputError(
                f"{repeats}, though its unit is given as {unit}; give the true --frame-interval (1, if it is 1)"
            )
        if not unit:
            warnings.warn(f"{repeats}, so times are in frames; --frame-interval sets a unit", stacklevel=1)
    in_frames = not interval or (interval == 1 and not unit)
    return frames.astype(np.int64), interval or 1.0, "frame" if in_frames else unit or "the file's unit"


def _without_duplicates(
    name: str, table: pandas.DataFrame, names: list[str], policy: Duplicates, dropped: dict[str, int]
) -> pandas.DataFrame:
    keys = ["track", "frame" if "frame" in table else "time"]
    if not np.any((np.diff(table[keys[0]]) == 0) & (np.diff(table[keys[1]]) == 0)):
        return table
    distinct = table.drop_duplicates([*keys, "x", "y"])
    twice = distinct.duplicated(keys, keep=False)
    if twice.any() and policy == "refuse":
        track, when = distinct.loc[twice, keys].iloc[0]
        raise InputError(
            f"{name}: track {names[int(track)]} has two points in one frame, at {keys[1]} {when:g} "
            f"({twice.sum()} such rows), as when tracks split or several movies share a file; "
            "settle it with --duplicates mean or --duplicates drop"
        )
    kept = distinct[~twice] if policy == "drop" else distinct.groupby(keys, as_index=False).mean()
    dropped |= {"repeated": len(table) - len(distinct), "sharing a frame": len(distinct) - len(kept)}
    return kept


def _cleaned(spots: Spots, options: ReadOptions) -> Tracks:
    numbers, names = _track_numbers(spots.table["track"])
    table, order = spots.table.assign(track=numbers), "frame" if "frame" in spots.table else "time"
    placed = np.isfinite(table[["x", "y", order]]).all(axis=1)
    dropped = {"without a position or frame": int((~placed).sum()), "on no track": int((placed & (numbers < 0)).sum())}
    table = table[placed & (numbers >= 0)]
    table = table.iloc[np.lexsort((table[order], table["track"]))]
    table = _without_duplicates(spots.name, table, names, options.duplicates, dropped)
    within = np.diff(table["track"]) == 0
    steps, interval, time_unit = _clock(spots, table, within, options)
    if "z" in table and not options.ignore_z and np.any(np.abs(np.diff(table["z"])[within]) > 0):
        raise InputError(
            f"{spots.name}: z varies along tracks, but the models are planar; --ignore-z takes x and y alone"
        )
    stride = int(np.gcd.reduce(steps))  # as when only every fifth frame was tracked
    track, elapsed = np.append(0, np.cumsum(~within)), np.append(0, np.cumsum(steps // stride))
    firsts = np.append(0, np.flatnonzero(~within) + 1)
    length_unit = spots.units.get("x") or "the file's unit"
    if options.pixel_size:
        if length_unit not in ("pixel", "the file's unit") and options.pixel_size != 1:
            warnings.warn(f"{spots.name} is already in {length_unit}, and --pixel-size multiplies that", stacklevel=1)
        length_unit = "the unit of --pixel-size"
    gaps = int(np.sum(steps > stride))
    used = [role for role in columns.ALIASES if role in spots.headings and role != "z"]
    notes = (
        f"{spots.name}: {len(firsts):,} tracks, {len(table):,} points, {gaps:,} gaps",
        "  columns: " + ", ".join(f"{role} = '{spots.headings[role]}'" for role in used),
        f"  lengths: {length_unit}; time between points: {interval * stride:g} ({time_unit})",
        *(f"  dropped: {count:,} rows {why}" for why, count in dropped.items() if count),
    )
    position = (table["x"].to_numpy() + 1j * table["y"].to_numpy()) * (options.pixel_size or 1)
    kept_names = np.array(names, object)[table["track"].to_numpy()[firsts].astype(int)]
    frame = elapsed - elapsed[firsts][track]
    return Tracks(track, frame, position, kept_names, interval * stride, length_unit, time_unit, notes)


def read_tracks(sources: Any, options: ReadOptions) -> Tracks:
    """Several sources pool, each with its own track ids."""
    parts = [_cleaned(spots, options) for spots in read_spots(sources, columns.parse_choices(options.columns))]
    if not parts:
        raise InputError("no tracks were given")
    if len(parts) == 1:
        return parts[0]
    if not np.allclose([part.interval for part in parts], parts[0].interval, rtol=1e-3, atol=0):
        intervals = ", ".join(f"{part.interval:g}" for part in parts)
        raise InputError(
            f"the files have different times between points ({intervals}); analyse them apart, or give --frame-interval"
        )
    for kind, units in (("length", {part.length_unit for part in parts}), ("time", {part.time_unit for part in parts})):
        if len(units - {"the file's unit"}) > 1:
            raise InputError(
                f"the files have different units of {kind} ({', '.join(sorted(units))}); analyse them apart"
            )
    offsets = np.cumsum([0, *(len(part.names) for part in parts)])
    return dataclasses.replace(
        parts[0],
        track=np.concatenate([part.track + offset for part, offset in zip(parts, offsets, strict=False)]),
        frame=np.concatenate([part.frame for part in parts]),
        position=np.concatenate([part.position for part in parts]),
        names=np.concatenate([f"{number}:" + part.names for number, part in enumerate(parts, 1)]),
        notes=tuple(note for part in parts for note in part.notes),
    )
