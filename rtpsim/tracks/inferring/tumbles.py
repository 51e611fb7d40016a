"""Every point labelled run or tumble, and what follows from the labels."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.errors import InputError
from rtpsim.model import Model
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import (
    candidates,
    intervals,
    motility,
    scene,
    statistics,
    tables,
    time_scale,
    turn_laws,
)
from rtpsim.tracks.inferring.camera import UNEVEN, Camera
from rtpsim.tracks.inferring.checking import Check, Measured
from rtpsim.tracks.inferring.diagnostics import IN_A_FLOW, diagnose
from rtpsim.tracks.inferring.drift import without_drift
from rtpsim.tracks.inferring.film import film
from rtpsim.tracks.inferring.labelled import labelled
from rtpsim.tracks.inferring.search import FINE, Filmed, fit_by_filming
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.inferring.synthetic import model_of
from rtpsim.tracks.inferring.taxis import taxis_of
from rtpsim.tracks.inferring.tumble_report import TumbleReport
from rtpsim.tracks.measuring.pairs import dots, pairs_at, typical_distance

FEWEST_STEPS = 10
HELD = 3  # times the noise: a cell that is so near a wall may be held by it


def _still_cells(tracks: Tracks, swims: Mask) -> dict[str, float]:
    """The share, diffusivity and noise of the cells that do not swim, from their MSD over one and
    two frames.
    """

    def half_variance(lag: int) -> float:
        pairs = pairs_at(tracks, lag)
        moves = pairs.differences(tracks.position)
        msd = pairs.sums(dots(moves, moves))[~swims].sum() / max(pairs.counts[~swims].sum(), 1)
        return msd / (2 * tracks.dimensions)

    one, two = half_variance(1), half_variance(2)
    diffused = float(np.clip(two - one, 0, one))
    return {
        "non_motile_share": float(np.mean(~swims[tracks.track])),
        "non_motile_diffusivity": diffused / tracks.interval,
        "localisation_noise": math.sqrt(one - diffused),
    }


def _without_flow(tracks: Tracks, known: Model) -> Tracks:
    """As the fluid sees them."""
    flow, elapsed = (
        scene.flow(known, tracks.position),
        np.maximum(np.diff(tracks.frame), 0) * tracks.interval,
    )
    carried = np.pad(
        np.cumsum((flow[:, 1:] + flow[:, :-1]) / 2 * elapsed, axis=1), ((0, 0), (1, 0))
    )
    return dataclasses.replace(
        tracks, position=tracks.position - carried + carried[:, tracks.frame == 0][:, tracks.track]
    )


def _evened(tracks: Tracks, camera: Camera) -> Tracks:
    """With its noisy axes smoothed along each track, so that they make no turns."""
    position = tracks.position.copy()
    lowest, highest = np.searchsorted(tracks.track, [tracks.track, tracks.track + 1])
    for axis in np.flatnonzero(camera.noise > UNEVEN * camera.noise.min()):
        rows = np.arange(len(tracks.track))
        reach = np.minimum(
            np.minimum(rows - lowest, highest - 1 - rows),
            min(camera.noise[axis] / camera.noise.min() // 2, 4),
        ).astype(int)
        totals = np.r_[0, np.cumsum(position[axis] - position[axis, lowest])]
        position[axis] = position[axis, lowest] + (
            totals[rows + reach + 1] - totals[rows - reach]
        ) / (2 * reach + 1)
    return dataclasses.replace(tracks, position=position)


def _by_filming(
    camera: Camera, frames: int, found: intervals.Estimated, setting: dict[str, Any]
) -> Filmed:
    """Labels take a run for steps of one length and an even noise.

    Where it is not, they are only a first guess.
    """
    real, (turn, *_) = camera.real, turn_laws.DEFAULTS[camera.dimensions]
    swims, step = motility.swimmers(real), frames * real.interval
    data = statistics.collect(real, swims, time_scale.averaged(real, frames))
    named = candidates.named("two-state", turn, data, camera.dimensions)
    guesses = {
        "speed": found.speed,
        "tumble_duration": 2 * step,
        "tumble_rate": min(found.seen.get("tumble_rate", np.inf), 0.1 / step),
    }
    parameters = [
        each._replace(guess=guesses.get(each.name, each.guess))
        for each in named.parameters
        if each.name != "diffusivity"
    ]
    candidate = named._replace(
        parameters=tuple(parameters),
        build=lambda values: setting | named.build(values | {"diffusivity": 0}),
    )
    return fit_by_filming(
        candidates.for_filming(candidate, camera, candidates.Population(), data.still_share),
        camera,
        frames,
    )


class _Found(NamedTuple):
    swims: Mask  # by track
    tumbling: Mask  # by step
    chances: Floats  # of a tumble, by point
    sums: dict[str, Floats]
    estimated: intervals.Estimated
    model: Model
    population: dict[str, float]


def _of_swimmers(
    tracks: Tracks, coarse: Tracks, steps: Steps, swims: Mask, scale: time_scale.Scale
) -> _Found:
    tumbling, points, sums, swimmers, true = labelled(coarse, steps, scale.frames)
    if true and true.duration:
        pausing = motility.pausing(coarse, swims, true.rate, true.duration)
        points[pausing[coarse.track]] = 1
        swims = swims | pausing
    found = intervals.estimated(
        sums, true, swimmers.heading_decay, coarse.interval, scale.signal_to_noise
    )
    noise = float(swimmers.camera.noise[0]) * math.sqrt(scale.frames)
    population = _still_cells(tracks, swims) | {
        "speed_spread": found.spread,
        "localisation_noise": noise,
    }
    return _Found(
        swims, tumbling, points, sums, found, model_of(swimmers, true, found.speed), population
    )


def _of_still_cells(tracks: Tracks, coarse: Tracks, steps: Steps) -> _Found:
    swims, tumbling, points = (
        np.zeros(len(tracks.names), bool),
        np.zeros(len(steps.row), bool),
        0.0 * coarse.track,
    )
    sums: dict[str, Floats] = dict.fromkeys(
        ("weight", "step", "step_error", "run_frames", "run_ends"), np.zeros(len(swims))
    )
    still = _still_cells(tracks, swims)
    model = Model.model_validate(
        {
            "dimensions": tracks.dimensions,
            "states": [{"diffusivity": still["non_motile_diffusivity"] or 1e-20}],
        }
    )
    return _Found(
        swims,
        tumbling,
        points,
        sums,
        intervals.NOTHING,
        model,
        {"localisation_noise": still["localisation_noise"]},
    )


def _as_filmed(
    found: _Found, camera: Camera, frames: int, known: Model | None
) -> tuple[_Found, Check, list[str]]:
    """With the camera and the surroundings in its model; the check of that; and any doubt."""
    measured, setting = (
        Measured.of(camera.real, frames),
        candidates.setting_of(known) if known else {},
    )
    if found.swims.any() and (camera.projected or camera.is_beyond_theory):
        fit, check, *_ = _by_filming(camera, frames, found.estimated, setting)
        missed = 1 - found.estimated.seen.get("tumble_rate", 0) / fit.values["tumble_rate"]
        estimates = {name: fit.estimates[name] for name in intervals.NAMES}
        estimated = found.estimated._replace(estimates=estimates, withheld="", missed_share=missed)
        diagnostics = (
            []
            if fit.acceptable
            else ["no film of runs and tumbles looks like this one, so estimates may be biased"]
        )
        return (
            found._replace(estimated=estimated, model=fit.model, population=fit.values),
            check,
            diagnostics,
        )
    if found.swims.any() and known and not known.moves_freely:
        model = Model.model_validate(setting | {"states": found.model.states})
        filmed = film(model, camera.with_values(found.population), FINE, 0, found.population)
        return found._replace(model=model), Check.filmed(measured, filmed, frames), []
    return found, Check.of(measured, found.model, found.population), []


def find(
    measured: Tracks, keep_drift: bool, known: Model | None, depth: float | None, projected: bool
) -> TumbleReport:
    """`known` is a model that has the cells' surroundings."""
    if len(pairs_at(measured, 1).first) < FEWEST_STEPS:
        raise InputError(
            f"finding tumbles needs at least {FEWEST_STEPS} steps between neighbouring frames"
        )
    tracks = _without_flow(measured, known) if known and known.drift else measured
    tracks, drift = (tracks, None) if keep_drift else without_drift(tracks)
    swims, is_surrounded = motility.swimmers(tracks), bool(known and not known.moves_freely)
    camera = Camera.of(measured if is_surrounded else tracks, swims, None, depth, projected, known)
    tracks = _evened(tracks, camera) if camera.is_uneven else tracks
    scale = time_scale.scale_of(tracks, swims)
    coarse, in_place = (
        time_scale.averaged(tracks, scale.frames),
        time_scale.averaged(camera.real, scale.frames),
    )

    margin = HELD * scale.noise + typical_distance(coarse, 1) / 4
    is_free = (
        scene.clearance(known, in_place.position) > margin
        if known
        else np.ones(len(coarse.track), bool)
    )
    steps = Steps.of(coarse.track, coarse.frame, coarse.position, swims, is_free)
    has_turns = np.isfinite(steps.angle).sum() >= FEWEST_STEPS
    if swims.any() and not (has_turns or is_free.all()):
        raise InputError(
            "the cells are hardly ever clear of the walls, so their tumbles cannot be labelled; "
            "try fit"
        )
    found = (
        _of_swimmers(tracks, coarse, steps, swims, scale)
        if has_turns
        else _of_still_cells(tracks, coarse, steps)
    )
    found, check, diagnostics = _as_filmed(found, camera, scale.frames, known)

    diagnostics, estimated = (
        [*diagnose(in_place, known, camera.projected), *diagnostics],
        found.estimated,
    )
    unseen = (
        1 / (1 - estimated.missed_share)
        if estimated.missed_share < 1 and not estimated.withheld
        else np.nan
    )
    labels = (steps, found.tumbling, unseen) if found.tumbling.any() and unseen > 0 else None
    taxis = None if IN_A_FLOW in diagnostics else taxis_of(coarse, labels)
    chances, at_wall = (
        time_scale.at_every_frame(tracks, coarse, scale.frames, each)
        for each in (found.chances, ~is_free)
    )
    table = tables.points_table(measured, found.swims, chances)
    return TumbleReport(
        table=table.assign(at_wall=at_wall > 0.5) if known and known.surfaces else table,
        events=tables.events_table(coarse, steps, found.tumbling),
        cells=tables.cells_table(coarse, found.swims, found.sums, unseen),
        estimates=estimated.estimates,
        missed_share=estimated.missed_share,
        drift=drift,
        seen=estimated.seen,
        withheld=estimated.withheld,
        model=found.model,
        averaged_frames=scale.frames,
        check=check,
        doubts=(*diagnostics, *(() if taxis else check.diagnostics())),
        _tracks=tracks,
        _population=found.population,
        taxis=taxis,
        _sums=found.sums,
    )
