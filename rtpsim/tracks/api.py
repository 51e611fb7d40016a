"""`analyze`, `fit` and `tumbles`."""

from collections.abc import Mapping, Sequence
from typing import Any

from rtpsim.config import document
from rtpsim.config.keys import plain_values
from rtpsim.config.plan import Source
from rtpsim.errors import InputError, warn
from rtpsim.results.output import File, saving
from rtpsim.results.result import Result, provenance
from rtpsim.tracks.inferring import candidates, fitting, motility, statistics, time_scale
from rtpsim.tracks.inferring.checking import Check, Measured
from rtpsim.tracks.inferring.doubts import doubts_about
from rtpsim.tracks.inferring.drift import without_drift
from rtpsim.tracks.inferring.report import FitReport
from rtpsim.tracks.inferring.tumble_report import TumbleReport
from rtpsim.tracks.inferring.tumbles import find
from rtpsim.tracks.measuring import curves as measuring
from rtpsim.tracks.reading.cleaning import ReadOptions, read_tracks
from rtpsim.tracks.reading.identity import Duplicates

Columns = str | Mapping[str, str | int] | None


def _warned(*doubts: str) -> tuple[str, ...]:
    for doubt in doubts:
        warn(doubt)
    return doubts


def analyze(
    tracks: Any,
    *,
    frame_interval: float | None = None,
    pixel_size: float | None = None,
    columns: Columns = None,
    duplicates: Duplicates = "refuse",
    ignore_z: bool = False,
    z_step: float | None = None,
    lags: Sequence[int] | None = None,
    wavenumbers: Sequence[float] | None = None,
    output: File | None = None,
    force: bool = False,
) -> Result:
    """The observables of measured tracks: a file, folder, DataFrame or array, or a list of those to pool.

    An array is [track, frame, axis] with NaN in gaps, or rows of (track, frame or time, x, y, z). `lags` count frames.
    """
    options = ReadOptions(frame_interval, pixel_size, columns, duplicates, ignore_z, z_step)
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
    exposure: float | None = None,
    projected: bool = False,
    keep_drift: bool = False,
    frame_interval: float | None = None,
    pixel_size: float | None = None,
    columns: Columns = None,
    duplicates: Duplicates = "refuse",
    ignore_z: bool = False,
    z_step: float | None = None,
) -> FitReport:
    """Fits named `models` (by default all), or a `config` with the dotted keys `free` set free, to tracks.

    `speed_spread` and `non_motile` are by default kept where they earn their parameters. `exposure` is how
    long the shutter is open. With `projected`, tracks in the plane are taken to show cells that swim in space.
    """
    models, turns, free = ([given] if isinstance(given, str) else given for given in (models, turns, free))
    if (config is None) != (not free):
        raise InputError("--config and --free go together, as in --config model.yaml --free states.run.speed")
    own = [] if config is None else [candidates.from_config(config, free)]
    found = read_tracks(tracks, ReadOptions(frame_interval, pixel_size, columns, duplicates, ignore_z, z_step))
    if exposure is not None and not 0 <= exposure <= found.interval * 1.001:
        raise InputError(f"--exposure must be from 0 to the time between points, {found.interval:g}, not {exposure}")
    found, drift = (found, None) if keep_drift else without_drift(found)
    swimmers = motility.swimmers(found)
    frames = time_scale.scale_of(found, swimmers).frames
    coarse = time_scale.averaged(found, frames)
    data, dimensions = statistics.collect(found, swimmers, coarse), 3 if projected else found.dimensions
    if own and own[0].model({each.name: each.guess for each in own[0].parameters}).dimensions < found.dimensions:
        raise InputError(
            "the config's model has fewer dimensions than the tracks; raise its dimensions, or give --ignore-z"
        )
    chosen = own + (candidates.all_named(models, turns, data, dimensions) if models or not own else [])
    if not data.persistent:
        chosen = [each for each in own if not each.swims] or candidates.all_named(["diffusion"], (), data, dimensions)
    import threadpoolctl  # here, because importing it sets an environment variable

    with threadpoolctl.threadpool_limits(1):  # the matrices are small
        fits, scores = zip(
            *fitting.fit_all(chosen, data, candidates.Population(speed_spread, non_motile, exposure)), strict=True
        )
    check = Check.of(Measured.of(found, frames), fits[0].model, {"exposure": exposure or 0.0} | fits[0].values)
    doubts, units = _warned(*doubts_about(coarse), *check.doubts()), (found.length_unit, found.time_unit)
    return FitReport(fits, scores, data, found.notes, units, exposure, drift, check, doubts)


def tumbles(
    tracks: Any,
    *,
    keep_drift: bool = False,
    frame_interval: float | None = None,
    pixel_size: float | None = None,
    columns: Columns = None,
    duplicates: Duplicates = "refuse",
    ignore_z: bool = False,
    z_step: float | None = None,
) -> TumbleReport:
    """Labels every point run or tumble, and gives the speed, and the tumbles' rate, duration and persistence."""
    found = read_tracks(tracks, ReadOptions(frame_interval, pixel_size, columns, duplicates, ignore_z, z_step))
    report = find(found, keep_drift)
    _warned(*report.doubts)
    return report
