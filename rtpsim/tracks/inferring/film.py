"""Films a model as the experiment was filmed."""

import math

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.geometry.starts import Among
from rtpsim.model import Model
from rtpsim.paths import paths_of
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import scene
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.descent import Values
from rtpsim.tracks.inferring.own_model import setting_of
from rtpsim.tracks.inferring.segments import LONGEST_PIECE

POINTS = 100_000  # of a film whose own noise is below that of a usual experiment
STARTS = 2048  # of the real points, at which cells begin
SETTLING = 8  # times that for which a cell remembers its heading, before filming begins


def _has_own_clock(model: Model) -> bool:
    """Whether it matters when and where it began."""
    return bool(model.reset or any("t" in each.formula.senses for each in model.formulas))


def _among_the_cells(model: Model, camera: Camera) -> Model:
    """It starts where real cells were, at any height that is free."""
    real, random = camera.real, np.random.default_rng(0)
    rows = np.flatnonzero(real.frame == 0) if _has_own_clock(model) else np.arange(len(real.track))
    places = scene.in_space(model, real.position[:, random.choice(rows, STARTS)])
    if model.dimensions > real.dimensions:
        low, high = model.bounds[:, 2]
        places[2] = random.uniform(low, high, STARTS) if math.isfinite(high - low) else places[2]
    gaps = np.minimum(scene.clearance(model, places), 1e30)
    nearness = np.where(
        gaps >= np.median(gaps), -np.linalg.norm(places.T - places.mean(axis=1), axis=1), -np.inf
    )
    places = np.roll(places, -np.argmax(nearness), axis=1)
    return model.model_copy(
        update={
            "position": Among.model_construct(places=tuple(map(tuple, places.T.tolist()))),
            "heading": None,
        }
    )


def _settling_time(model: Model, longest: float) -> float:
    """After which headings have become those that cells have at their places."""
    if model.moves_freely or _has_own_clock(model):
        return 0.0
    memory = max(
        [
            *filter(math.isfinite, model.mean_durations),
            *(law.memory_time() for law in model.taxis_laws if law.memories),
        ],
        default=0,
    )
    return min(
        SETTLING * (memory or 1 / max(model.top_rotational_diffusivity, 1 / longest)), 3 * longest
    )


def _as_the_real_tracks(real: Tracks, cells: int, frames: int) -> tuple[Mask, Mask]:
    """By [cell, frame], whether it is seen, and where a track begins.

    Real tracks are laid end to end in each row.
    """
    seen, begins = np.zeros((2, cells, frames), bool)
    bounds, row, used = np.searchsorted(real.track, np.arange(len(real.names) + 1)), 0, 0
    order = np.random.default_rng(0).permutation(len(real.names))
    for track in np.resize(order, 10 * seen.size // len(real.track) * len(order) + len(order)):
        own = real.frame[bounds[track] : bounds[track + 1]]
        own = own[own < frames]
        row, used = (row + 1, 0) if used + own[-1] >= frames else (row, used)
        if row == cells:
            break
        seen[row, used + own], begins[row, used] = True, True
        used += own[-1] + 1
    return seen, begins


def _in_the_slab(
    model: Model, camera: Camera, z: Floats, random: np.random.Generator
) -> tuple[Mask, Mask]:
    """Likewise. Where nothing depends on z, every slab is as good as another, and all are used."""
    real, (low, high) = camera.real, model.bounds[:, 2]
    is_layered = (
        math.isfinite(low)
        or math.isfinite(high)
        or any("z" in each.formula.senses for each in model.formulas)
    )
    slab = np.floor(
        (z - model.origin[2]) / camera.depth + (0.5 if is_layered else random.random((len(z), 1)))
    )
    seen = random.random(z.shape) < len(real.track) / np.sum(real.spans + 1)
    return seen & (slab == 0) if is_layered else seen, np.diff(slab, prepend=np.inf) != 0


def _only_diffusing(model: Model, diffusivity: float) -> Model:
    """Returns the model of cells that do not swim, in the same surroundings."""
    return Model.model_validate(setting_of(model) | {"states": [{"diffusivity": diffusivity}]})


def _paths(model: Model, camera: Camera, times: Floats, cells: int, seed: int) -> Floats:
    """By [axis, cell, time]. They are NaN once a cell is absorbed."""
    started = model if model.moves_freely or model.reset else _among_the_cells(model, camera)
    paths, states = paths_of(started, times, cells, seed)
    if not model.absorbs:
        return paths
    moves = (model.speeds + model.diffusivities)[states] > 0
    return np.where(np.all(paths == paths[..., -1:], axis=0) & moves, np.nan, paths)


def _tracks(camera: Camera, paths: Floats, seen: Mask, begins: Mask, shortest: int) -> Tracks:
    track, (_, frame) = (
        np.cumsum(begins, dtype=np.intp).reshape(begins.shape)[seen],
        np.nonzero(seen),
    )
    is_kept = np.bincount(track)[track] >= shortest
    _, first, track = np.unique(track[is_kept], return_index=True, return_inverse=True)
    frame, real, zeros = frame[is_kept], camera.real, np.zeros(len(first), int)
    points = track, frame - frame[first][track], paths[:, seen][:, is_kept]
    names, strides, movies = np.arange(len(first)), zeros + 1, zeros
    return Tracks(
        *points,
        names,
        frame[first],
        strides,
        movies,
        real.interval,
        real.length_unit,
        real.time_unit,
        (),
    )


def film(model: Model, camera: Camera, points: int, seed: int, population: Values) -> Tracks:
    """About so many `points`.

    The same `seed` gives nearly the same cells for a model that is nearly the same.
    """
    real, random = camera.real, np.random.default_rng(seed)
    frames = int(min((1 if camera.depth is None else 2) * real.spans.max() + 1, LONGEST_PIECE))
    cells, moments = math.ceil(points / frames), camera.moments
    times = (real.interval * np.arange(frames)[:, None] + moments).ravel()
    times += _settling_time(model, times[-1])
    model = model.model_copy(
        update={"speed_spread": population.get("speed_spread", model.speed_spread)}
    )
    paths = _paths(model, camera, times, cells, seed)
    if still := round(population.get("non_motile_share", 0) * cells):
        passive = _only_diffusing(model, population["non_motile_diffusivity"])
        # As many are simulated, since each number of cells has a kernel of its own.
        paths[:, :still] = _paths(passive, camera, times, cells, seed)[:, :still]
    paths = paths.reshape(len(paths), cells, frames, -1).mean(axis=-1)
    if camera.depth is None:
        seen, begins = _as_the_real_tracks(real, cells, frames)
    else:
        seen, begins = _in_the_slab(model, camera, paths[2], random)
    noise = camera.noise[:, None, None] * random.standard_normal((real.dimensions, cells, frames))
    paths = paths[: real.dimensions] + noise
    seen &= np.isfinite(paths).all(axis=0)
    return _tracks(camera, paths, seen, begins, min(np.bincount(real.track).min(), frames // 2))
