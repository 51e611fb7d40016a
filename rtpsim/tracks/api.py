"""`analyze` and `fit`."""

from collections.abc import Mapping, Sequence
from typing import Any

from rtpsim.config import document
from rtpsim.config.keys import plain_values
from rtpsim.config.plan import Source
from rtpsim.errors import InputError
from rtpsim.results.output import File, saving
from rtpsim.results.result import Result, provenance
from rtpsim.tracks.inferring import candidates, fitting, statistics
from rtpsim.tracks.inferring.report import FitReport
from rtpsim.tracks.measuring import curves as measuring
from rtpsim.tracks.reading.cleaning import Duplicates, ReadOptions, read_tracks

Columns = str | Mapping[str, str | int] | None


def analyze(
    tracks: Any,
    *,
    frame_interval: float | None = None,
    pixel_size: float | None = None,
    columns: Columns = None,
    duplicates: Duplicates = "refuse",
    ignore_z: bool = False,
    lags: Sequence[int] | None = None,
    wavenumbers: Sequence[float] | None = None,
    output: File | None = None,
    force: bool = False,
) -> Result:
    """The observables of measured tracks: a file, a DataFrame, an array, or a list of those to pool.

    An array is [track, frame, 2] with NaN in gaps, or rows of (track, frame or time, x, y). `lags` count frames.
    """
    options = ReadOptions(frame_interval, pixel_size, columns, duplicates, ignore_z)
    with saving(output, force) as store:
        found = read_tracks(tracks, options)
        grid = measuring.choose_grid(found, lags, wavenumbers)
        settings = document.dump(plain_values(vars(options) | {"lags": grid.lags, "wavenumbers": grid.wavenumbers}))
        attributes = {"length_unit": found.length_unit, "time_unit": found.time_unit, "frame_interval": found.interval}
        attributes |= {"understood": "\n".join(found.notes)} | provenance()
        return store(Result("tracks", settings, len(found.names), True, measuring.measure(found, grid), attributes))


def fit(
    tracks: Any,
    *,
    models: str | Sequence[str] = (),
    turns: str | Sequence[str] = (),
    config: Source | None = None,
    free: str | Sequence[str] = (),
    speed_spread: bool | None = None,
    non_motile: bool | None = None,
    frame_interval: float | None = None,
    pixel_size: float | None = None,
    columns: Columns = None,
    duplicates: Duplicates = "refuse",
    ignore_z: bool = False,
) -> FitReport:
    """Fits named `models` (by default all), or a `config` with the dotted keys `free` set free, to tracks.

    `speed_spread` and `non_motile` are by default tried only if nothing fits without them.
    """
    models, turns, free = ([given] if isinstance(given, str) else given for given in (models, turns, free))
    if (config is None) != (not free):
        raise InputError("--config and --free go together, as in --config model.yaml --free states.run.speed")
    own = [] if config is None else [candidates.from_config(config, free)]
    found = read_tracks(tracks, ReadOptions(frame_interval, pixel_size, columns, duplicates, ignore_z))
    data = statistics.collect(found)
    names = models or (() if own else candidates.NAMES)
    chosen = own + candidates.all_named(names, turns or candidates.TURNS[:2], data)
    if not data.persistent:
        chosen = [each for each in own if not each.swims] or candidates.all_named(["diffusion"], ["uniform"], data)
    fits = fitting.fit_all(chosen, data, speed_spread, non_motile)
    ordered, scores = zip(*fitting.ranked(fits, data), strict=True)
    return FitReport(ordered, scores, data, found.notes)
