"""From tables of spots to tracks, with a record of what was understood and what was dropped."""

import dataclasses

import numpy as np

from rtpsim.basics.names import is_named
from rtpsim.errors import InputError, warn, worded
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.reading import columns, positions, stand_ins
from rtpsim.tracks.reading.clock import clock_of, simplest
from rtpsim.tracks.reading.identity import identify
from rtpsim.tracks.reading.options import ReadOptions, check_options, unit_names
from rtpsim.tracks.reading.positions import UNKNOWN
from rtpsim.tracks.reading.sources import TrackSources, read_spots
from rtpsim.tracks.reading.spots import Spots

SAME_INTERVAL = 0.01  # between files, relatively


def _unit_to_use(own: str, given: str, option: str, file: str) -> str:
    """The unit that was `given`, unless the tracks have another of their `own`, which `option`
    would convert.
    """
    unit = columns.unit_named(given) or given.strip()
    if is_named(own) and own != unit:
        raise InputError(
            f"{file} is in the unit {own}, not {unit}; --units converts nothing, but {option} does"
        )
    return unit


def _clean(spots: Spots, options: ReadOptions) -> Tracks:
    found = dict(spots.table.attrs)
    ignore_z = options.get("ignore_z", False)
    min_length = options.get("min_length")
    spots.units |= {"time": found["time_unit"]} if "time_unit" in found else {}
    in_space = "z" in spots.table and not ignore_z and spots.table["z"].nunique() > 1
    if in_space and "bad_z" in found:
        raise InputError(f"{found['bad_z']}; mend it, or give --ignore-z")
    spots.table.attrs = {}
    placed = np.isfinite(spots.table[["x", "y", spots.order, *("z" if in_space else "")]]).all(
        axis=1
    )
    spots.keep(placed.to_numpy(), "without a position or frame")
    names = identify(spots, options.get("duplicates", "refuse")) if len(spots.table) else []
    if not len(spots.table):
        raise InputError(f"{spots.name} has no spot with a track, a position and a frame")
    stand_ins.unfold(spots)
    positions.drop_lost(spots)
    stand_ins.drop_held(spots)
    if min_length:
        is_long = spots.table.groupby("track")["x"].transform("size") >= min_length
        spots.keep(is_long.to_numpy(), f"on tracks of fewer than {min_length} points")
        if not len(spots.table):
            raise InputError(f"{spots.name} has no track of {min_length} points or more")
    spots.table.attrs = found
    clock, table = clock_of(spots, options.get("frame_interval")), spots.table
    positions.warn_of_oddities(spots, names, clock.frames)
    position, length_unit = positions.coordinates(
        spots, options.get("pixel_size"), options.get("z_step"), ignore_z
    )
    if not position.any():
        raise InputError(f"{spots.name}: x and y hold only 0, which stands for no position")
    time_unit = clock.unit
    units = unit_names(options)
    if units:
        length, time = units
        length_unit = _unit_to_use(length_unit, length, "--pixel-size", spots.name)
        time_unit = _unit_to_use(time_unit, time, "--frame-interval", spots.name)
    stride = int(np.gcd.reduce(clock.frames))  # as when only every fifth frame was tracked
    begins = np.append(True, np.diff(table["track"]) != 0)
    track, elapsed = np.cumsum(begins) - 1, np.append(0, np.cumsum(clock.frames // stride))
    elapsed -= elapsed[begins][track]
    used = [
        role
        for role in columns.ALIASES
        if role in spots.headings and (role != "z" or len(position) == 3)
    ]
    tracks = f"{begins.sum():,} tracks in 3D" if len(position) == 3 else f"{begins.sum():,} tracks"
    notes = (
        f"{spots.name}: {tracks}, {len(table):,} points, {np.sum(clock.frames > stride):,} gaps",
        "  columns: " + ", ".join(f"{role} = '{spots.headings[role]}'" for role in used),
        worded(
            f"  lengths: {length_unit}; time between points: {clock.interval * stride:g} "
            f"({time_unit})"
        ),
        *(f"  {note}" for note in spots.notes),
        *(f"  dropped: {count:,} rows {why}" for why, count in spots.dropped.items() if count),
    )
    return Tracks(
        track=track,
        frame=elapsed,
        position=position,
        names=np.array(names, object)[table["track"].to_numpy()[begins]],
        first_frame=clock.numbers[begins].astype(np.int64),
        movie=table["movie"].to_numpy()[begins],
        interval=clock.interval * stride,
        length_unit=length_unit,
        time_unit=time_unit,
        notes=notes,
        stride=np.full(begins.sum(), stride),
    )


def _check_alike(parts: list[Tracks]) -> None:
    if np.ptp([part.interval for part in parts]) > SAME_INTERVAL * parts[0].interval:
        intervals = ", ".join(dict.fromkeys(f"{part.interval:g}" for part in parts))
        raise InputError(
            f"the files have different times between points ({intervals}); analyse them apart"
        )
    if len({part.dimensions for part in parts}) > 1:
        raise InputError(
            "some files are in 3D and some in 2D; analyse them apart, or give --ignore-z"
        )
    for kind, units in (
        ("length", {part.length_unit for part in parts}),
        ("time", {part.time_unit for part in parts}),
    ):
        if len(known := units - {UNKNOWN}) > 1:
            raise InputError(
                f"the files have different units of {kind} ({', '.join(sorted(units))}); analyse "
                "them apart"
            )
        if len(units) > 1:
            warn(
                f"some files name no unit of {kind}, and are pooled as if they were in "
                f"{known.pop()} like the others"
            )
    if len({part.position.tobytes() for part in parts}) < len(parts):
        warn("two of the files hold the same positions, which now count twice")


def read_tracks(sources: TrackSources, options: ReadOptions) -> Tracks:
    """Several sources pool, each with its own track ids."""
    check_options(options)
    parts = [
        _clean(spots, options)
        for spots in read_spots(sources, columns.parse_choices(options.get("columns")))
    ]
    if not parts:
        raise InputError("no tracks were given")
    if len(parts) == 1:
        return parts[0]
    _check_alike(parts)
    intervals = [part.interval for part in parts]
    interval = intervals[0]
    if np.ptp(intervals):
        interval = simplest((max(intervals) + min(intervals)) / 2, np.ptp(intervals) * 0.501)
    tracks = np.cumsum([0, *(len(part.names) for part in parts)])
    movies = np.cumsum([0, *(part.movie.max() + 1 for part in parts)])
    return dataclasses.replace(
        parts[0],
        track=np.concatenate(
            [part.track + offset for part, offset in zip(parts, tracks, strict=False)]
        ),
        frame=np.concatenate([part.frame for part in parts]),
        position=np.concatenate([part.position for part in parts], axis=1),
        names=np.concatenate([f"{number}:" + part.names for number, part in enumerate(parts, 1)]),
        first_frame=np.concatenate([part.first_frame for part in parts]),
        stride=np.concatenate([part.stride for part in parts]),
        movie=np.concatenate(
            [part.movie + offset for part, offset in zip(parts, movies, strict=False)]
        ),
        interval=interval,
        notes=tuple(note for part in parts for note in part.notes),
    )
