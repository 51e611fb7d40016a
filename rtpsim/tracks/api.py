"""`analyze`, `fit` and `tumbles`."""

from collections.abc import Mapping, Sequence
from typing import Any

from rtpsim.config import document
from rtpsim.config.keys import plain_values
from rtpsim.config.plan import ConfigSource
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
    units: str | None = None,
    lags: Sequence[int] | None = None,
    wavenumbers: Sequence[float] | None = None,
    output: File | None = None,
    force: bool = False,
) -> Result:
    """The MSD and other observables of measured tracks, with their errors.

    Args:
        tracks: A file, a folder, a DataFrame or an array, or a list of those to pool. An array is [track, frame, axis]
            with NaN in gaps, or rows of (track, frame or time, x, y, z).
        frame_interval: The time from frame to frame. By default the file's own, or else 1.
        pixel_size: Multiplies all lengths. By default they stay as they are.
        columns: Which column is which, as in "track=1,frame=2,x=PosX,y=PosY". By default they are known by name.
        duplicates: For two points of a track in one frame: refuse (the default), drop or mean.
        ignore_z: Whether to take tracks in space as planar. By default not.
        z_step: The length of a step in z, if z counts slices. By default z is in the unit of x.
        units: Names the units of length and time, as in "µm,s", and converts nothing. By default the file's own.
        lags: In frames. By default 1 to 20, and then log-spaced.
        wavenumbers: For `scattering`. By default chosen from the displacements.
        output: A file to save the result to. By default none.
        force: Whether to replace an existing file. By default not.

    Examples:
        >>> import numpy, rtpsim
        >>> rows = numpy.array([[0, frame, 2 * frame, 0] for frame in range(10)])  # track, frame, x, y
        >>> rtpsim.analyze(rows, frame_interval=0.1, lags=[1, 2])["msd"].value.tolist()
        [4.0, 16.0]
    """
    options = ReadOptions(frame_interval, pixel_size, columns, duplicates, ignore_z, z_step, units)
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
    config: ConfigSource | None = None,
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
    units: str | None = None,
) -> FitReport:
    """Fits models to the averages of tracks, and ranks them.

    Args:
        tracks: A file, a folder, a DataFrame or an array, or a list of those to pool. An array is [track, frame, axis]
            with NaN in gaps, or rows of (track, frame or time, x, y, z).
        frame_interval: The time from frame to frame. By default the file's own, or else 1.
        pixel_size: Multiplies all lengths. By default they stay as they are.
        columns: Which column is which, as in "track=1,frame=2,x=PosX,y=PosY". By default they are known by name.
        duplicates: For two points of a track in one frame: refuse (the default), drop or mean.
        ignore_z: Whether to take tracks in space as planar. By default not.
        z_step: The length of a step in z, if z counts slices. By default z is in the unit of x.
        units: Names the units of length and time, as in "µm,s", and converts nothing. By default the file's own.
        models: Of diffusion, active-brownian, one-state, two-state and circling. By default all.
        turns: The turn laws to try. By default two in the plane, and three in space.
        config: A model of your own, whose values are the first guess. By default none.
        free: The dotted keys of that config which are fitted.
        speed_spread: Whether speeds differ between cells. By default if that earns its parameter.
        non_motile: Whether some cells only diffuse. By default likewise.
        exposure: How long the shutter is open. By default blur is tested for.
        projected: Whether planar tracks show cells that swim in space. By default not.
        keep_drift: Whether to leave in a motion that all cells share. By default it is removed.

    Examples:
        >>> import rtpsim
        >>> run = rtpsim.State(speed=20, duration=rtpsim.Exponential(rate=1))
        >>> filmed = {"trajectories": {"count": 100, "times": [frame / 20 for frame in range(200)]}}
        >>> cells = rtpsim.simulate(rtpsim.Model(states=[run]), walkers=100, seed=1, times=[1], observables=filmed)
        >>> tracks = cells["trajectories"].value
        >>> report = rtpsim.fit(tracks, frame_interval=0.05, models="one-state", turns="uniform", non_motile=False)
        >>> round(report.estimates["speed"].value)
        20
    """
    models, turns, free = ([given] if isinstance(given, str) else given for given in (models, turns, free))
    if (config is None) != (not free):
        raise InputError("--config and --free go together, as in --config model.yaml --free states.run.speed")
    own = [] if config is None else [candidates.from_config(config, free)]
    found = read_tracks(tracks, ReadOptions(frame_interval, pixel_size, columns, duplicates, ignore_z, z_step, units))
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
    doubts, named_units = _warned(*doubts_about(coarse), *check.doubts()), (found.length_unit, found.time_unit)
    return FitReport(fits, scores, data, found.notes, named_units, exposure, drift, check, doubts)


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
    units: str | None = None,
) -> TumbleReport:
    """Labels every point run or tumble, and gives the speed, and the tumbles' rate, duration and persistence.

    Args:
        tracks: A file, a folder, a DataFrame or an array, or a list of those to pool. An array is [track, frame, axis]
            with NaN in gaps, or rows of (track, frame or time, x, y, z).
        frame_interval: The time from frame to frame. By default the file's own, or else 1.
        pixel_size: Multiplies all lengths. By default they stay as they are.
        columns: Which column is which, as in "track=1,frame=2,x=PosX,y=PosY". By default they are known by name.
        duplicates: For two points of a track in one frame: refuse (the default), drop or mean.
        ignore_z: Whether to take tracks in space as planar. By default not.
        z_step: The length of a step in z, if z counts slices. By default z is in the unit of x.
        units: Names the units of length and time, as in "µm,s", and converts nothing. By default the file's own.
        keep_drift: Whether to leave in a motion that all cells share. By default it is removed.

    Examples:
        >>> import rtpsim
        >>> run = rtpsim.State(speed=20, duration=rtpsim.Exponential(rate=1))
        >>> filmed = {"trajectories": {"count": 100, "times": [frame / 20 for frame in range(200)]}}
        >>> cells = rtpsim.simulate(rtpsim.Model(states=[run]), walkers=100, seed=1, times=[1], observables=filmed)
        >>> tracks = cells["trajectories"].value
        >>> report = rtpsim.tumbles(tracks, frame_interval=0.05)
        >>> round(report.estimates["speed"].value), round(report.estimates["tumble_rate"].value)
        (20, 1)
    """
    found = read_tracks(tracks, ReadOptions(frame_interval, pixel_size, columns, duplicates, ignore_z, z_step, units))
    report = find(found, keep_drift)
    _warned(*report.doubts)
    return report
