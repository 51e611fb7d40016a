"""`analyze`, `fit`, `tumbles` and `compare`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from rtpsim.config import document
from rtpsim.config.keys import plain_values
from rtpsim.config.plan import ConfigSource
from rtpsim.errors import InputError, warn
from rtpsim.paths import Platform, simulated_on
from rtpsim.results.output import File, saving
from rtpsim.results.result import Result, provenance
from rtpsim.tracks.comparing import Comparison
from rtpsim.tracks.inferring import choosing, own_model
from rtpsim.tracks.inferring.fitting import Population
from rtpsim.tracks.inferring.recording import Recording, Setup
from rtpsim.tracks.inferring.report import FitReport
from rtpsim.tracks.inferring.tumble_report import TumbleReport
from rtpsim.tracks.inferring.tumbles import find
from rtpsim.tracks.measuring import curves as measuring
from rtpsim.tracks.reading.cleaning import read_tracks
from rtpsim.tracks.reading.options import ReadOptions
from rtpsim.tracks.reading.sources import TrackSources


def _warn_of(diagnostics: Sequence[str]) -> None:
    for message in diagnostics:
        warn(message)


def analyze(
    tracks: TrackSources,
    *,
    lags: Sequence[float] | None = None,
    wavenumbers: Sequence[float] | None = None,
    output: File | None = None,
    force: bool = False,
    **reading: Unpack[ReadOptions],
) -> Result:
    """The MSD and other observables of measured tracks, with their errors.

    Args:
        tracks: A file, a folder, a DataFrame or an array, or a list of those to pool. An array is
            [track, frame, axis] with NaN in gaps, or rows of (track, frame or time, x, y, z).
        lags: In frames. By default 1 to 20, and then log-spaced.
        wavenumbers: For `scattering`. By default chosen from the displacements.
        output: A file to save the result to. By default none.
        force: Whether to replace an existing file. By default not.
        **reading: How to read the tracks, by the keywords below.

    Keyword Args:
        frame_interval: The time from frame to frame. By default the file's own, or else 1.
        pixel_size: Multiplies all lengths. By default they stay as they are.
        columns: Which column is which, as in "track=1,frame=2,x=PosX,y=PosY". By default they are
            known by name.
        duplicates: For two points of a track in one frame: refuse (the default), drop or mean.
        ignore_z: Whether to take tracks in space as planar. By default not.
        z_step: The length of a step in z, if z counts slices. By default z is in the unit of x.
        units: Names the units of length and time, as "µm,s" or a pair, and converts nothing. By
            default the file's.
        min_length: Tracks with fewer points are left out. By default none is.

    Examples:
        >>> import numpy, rtpsim
        >>> rows = numpy.array([[0, frame, 2 * frame, 0] for frame in range(10)])
        >>> rtpsim.analyze(rows, frame_interval=0.1, lags=[1, 2])["msd"].value.tolist()
        [4.0, 16.0]
    """
    with saving(output, force) as store:
        found = read_tracks(tracks, reading)
        grid = measuring.choose_grid(found, lags, wavenumbers)
        settings = document.dump(
            plain_values(dict(reading) | {"lags": grid.lags, "wavenumbers": grid.wavenumbers})
        )
        attributes = {
            "length_unit": found.length_unit,
            "time_unit": found.time_unit,
            "frame_interval": found.interval,
        }
        attributes |= {"understood": "\n".join(found.notes)} | provenance()
        return store(
            Result(
                "tracks",
                settings,
                len(found.names),
                True,
                measuring.measure(found, grid),
                attributes,
            )
        )


def fit(
    tracks: TrackSources,
    *,
    models: str | Sequence[str] = (),
    turns: str | Sequence[str] = (),
    config: ConfigSource | None = None,
    free: str | Sequence[str] | own_model.Free = (),
    speed_spread: bool | None = None,
    non_motile: bool | None = None,
    exposure: float | None = None,
    projected: bool = False,
    depth: float | None = None,
    keep_drift: bool = False,
    device: Platform = "auto",
    **reading: Unpack[ReadOptions],
) -> FitReport:
    """Fits models to the averages of tracks, and ranks them.

    Args:
        tracks: A file, a folder, a DataFrame or an array, or a list of those to pool.
        **reading: How to read them, as for `analyze`: `frame_interval`, `pixel_size` and so on.
        models: Of diffusion, active-brownian, one-state, two-state, circling, gamma-runs and
            wandering-speed. By default all but the last.
        turns: The turn laws to try. By default two in the plane, and three in space.
        config: A model of your own, with any surroundings, whose values are the first guess. By
            default none.
        free: The dotted keys of that config which are fitted. One may have bounds, as in
            "parameters.bias=0:1", or in a mapping from keys to (low, high).
        speed_spread: Whether speeds differ between cells. By default if that earns its parameter.
        non_motile: Whether the share of cells that only diffuse is fitted, or is 0. By default it
            is counted.
        exposure: How long the shutter is open. By default blur is tested for.
        projected: Whether planar tracks show cells that swim in space. By default not.
        depth: Of the slab in which cells are seen, while they swim in space. By default they are
            always seen.
        keep_drift: Whether to leave in a drift of the stage or the fluid. By default it is removed.
        device: Where synthetic cells are simulated: cpu, gpu, tpu, or auto (the default), which is
            the quickest.

    Examples:
        >>> import rtpsim
        >>> run = rtpsim.State(speed=20, duration=rtpsim.Exponential(rate=1))
        >>> filmed = {"trajectories": {"count": 100, "times": [frame / 20 for frame in range(200)]}}
        >>> cells = rtpsim.simulate(rtpsim.Model(states=[run]), walkers=100, seed=1, times=[1],
        ...     observables=filmed)
        >>> tracks = cells["trajectories"].value
        >>> report = rtpsim.fit(tracks, frame_interval=0.05, models="one-state", turns="uniform",
        ...     non_motile=False)
        >>> round(report.estimates["speed"].value)
        20
    """
    models, turns = ([given] if isinstance(given, str) else given for given in (models, turns))
    free = own_model.parse_free(free)
    if (config is None) != (not free):
        raise InputError(
            "--config and --free go together, as in --config model.yaml --free states.run.speed"
        )
    if config is not None:
        own_model.check_keys(config, free)
    found = read_tracks(tracks, reading)
    known = None if config is None else own_model.model_in(config, found)
    setup = Setup(known, depth, projected, keep_drift, exposure)
    population = Population(speed_spread, non_motile, shaped_turns=False if turns else None)
    wanted = choosing.Wanted(models, turns, free, population)
    with simulated_on(device):
        report = choosing.best_fit(Recording(found, setup), wanted)
    _warn_of(report.doubts)
    return report


def tumbles(
    tracks: TrackSources,
    *,
    config: ConfigSource | None = None,
    exposure: float | None = None,
    projected: bool = False,
    depth: float | None = None,
    keep_drift: bool = False,
    device: Platform = "auto",
    **reading: Unpack[ReadOptions],
) -> TumbleReport:
    """Labels every point run or tumble, and gives the speed, and the tumbles' rate, duration and
    persistence.

    Args:
        tracks: A file, a folder, a DataFrame or an array, or a list of those to pool.
        **reading: How to read them, as for `analyze`: `frame_interval`, `pixel_size` and so on.
        config: A model whose walls, obstacles and flow are taken as known. By default cells are
            free.
        exposure: How long the shutter is open. By default frames are taken as sharp, and the
            intervals reach to what a shutter that never closes would give.
        projected: Whether planar tracks show cells that swim in space. By default not.
        depth: Of the slab in which cells are seen, while they swim in space. By default they are
            always seen.
        keep_drift: Whether to leave in a drift of the stage or the fluid. By default it is removed.
        device: Where synthetic cells are simulated: cpu, gpu, tpu, or auto (the default), which is
            the quickest.

    Examples:
        >>> import rtpsim
        >>> run = rtpsim.State(speed=20, duration=rtpsim.Exponential(rate=1))
        >>> filmed = {"trajectories": {"count": 100, "times": [frame / 20 for frame in range(200)]}}
        >>> cells = rtpsim.simulate(rtpsim.Model(states=[run]), walkers=100, seed=1, times=[1],
        ...     observables=filmed)
        >>> tracks = cells["trajectories"].value
        >>> report = rtpsim.tumbles(tracks, frame_interval=0.05)
        >>> round(report.estimates["speed"].value), round(report.estimates["tumble_rate"].value)
        (20, 1)
    """
    found = read_tracks(tracks, reading)
    known = None if config is None else own_model.model_in(config, found)
    with simulated_on(device):
        report = find(found, Setup(known, depth, projected, keep_drift, exposure))
    _warn_of(report.doubts)
    return report


def compare(
    conditions: Mapping[str, TrackSources] | Sequence[TrackSources], **options: Any
) -> Comparison:
    """Sets conditions side by side: each estimate of `tumbles`, and its difference from that of the
    first condition.

    Args:
        conditions: The tracks of each, by name or in a list. Where one has several movies, those
            are resampled.
        options: Those of `tumbles`, for all of them.
    """
    if isinstance(conditions, str | Path) or len(conditions) < 2:
        raise InputError("a comparison needs two conditions or more")
    if not isinstance(conditions, Mapping):
        names = [
            Path(each).name.partition(".")[0] if isinstance(each, str | Path) else ""
            for each in conditions
        ]
        names = (
            names
            if all(names) and len(set(names)) == len(names)
            else [str(n + 1) for n in range(len(names))]
        )
        conditions = dict(zip(names, conditions, strict=True))
    reports = {name: tumbles(each, **options) for name, each in conditions.items()}
    if len({(each._tracks.length_unit, each._tracks.time_unit) for each in reports.values()}) > 1:
        warn("the conditions do not name the same units, and are compared as if they had them")
    return Comparison.of(reports)
