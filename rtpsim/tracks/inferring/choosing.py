"""A fit from start to end: by theory where there is one, and else by filming."""

from collections.abc import Sequence
from typing import NamedTuple

from rtpsim.model import Model
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import candidates, fitting, motility, statistics, time_scale
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.candidates import Candidate, Population
from rtpsim.tracks.inferring.checking import Check, Measured
from rtpsim.tracks.inferring.diagnostics import IN_A_FLOW, diagnose
from rtpsim.tracks.inferring.drift import without_drift
from rtpsim.tracks.inferring.fitting import Fit
from rtpsim.tracks.inferring.report import FitReport
from rtpsim.tracks.inferring.search import fit_by_filming
from rtpsim.tracks.inferring.statistics import Statistics
from rtpsim.tracks.inferring.taxis import taxis_of


class Wanted(NamedTuple):
    models: Sequence[str]
    turns: Sequence[str]
    free: Sequence[str]
    population: Population
    depth: float | None
    projected: bool


def _by_theory(
    own: list[Candidate], wanted: Wanted, data: Statistics, dimensions: int
) -> tuple[list[Candidate], list[tuple[Fit, float]]]:
    import threadpoolctl  # here, because importing it sets an environment variable

    chosen = own + (
        candidates.all_named(wanted.models, wanted.turns, data, dimensions)
        if wanted.models or not own
        else []
    )
    if not data.persistent:
        chosen = [each for each in own if not each.swims] or candidates.all_named(
            ["diffusion"], (), data, dimensions
        )
    with threadpoolctl.threadpool_limits(1):  # the matrices are small
        return chosen, fitting.fit_all(chosen, data, wanted.population)


def _from_theory(chosen: list[Candidate], fit: Fit) -> Candidate:
    """The candidate of that `fit`, which now starts from it."""
    best = next(each for each in chosen if each.name == fit.name.partition(" + ")[0])
    return best._replace(
        parameters=tuple(each._replace(guess=fit.values[each.name]) for each in best.parameters)
    )


def best_fit(tracks: Tracks, known: Model | None, wanted: Wanted, keep_drift: bool) -> FitReport:
    """`known` is the config's model.

    Its surroundings fix the frame of reference, so no drift is removed from them.
    """
    is_surrounded = known is not None and not known.moves_freely
    own = [] if known is None else [candidates.from_config(known, wanted.free)]
    tracks, drift = (tracks, None) if keep_drift or is_surrounded else without_drift(tracks)
    swimmers, exposure = motility.swimmers(tracks), wanted.population.exposure
    camera = Camera.of(tracks, swimmers, exposure, wanted.depth, wanted.projected, known)
    frames = time_scale.scale_of(tracks, swimmers).frames
    coarse = time_scale.averaged(tracks, frames)
    data = statistics.collect(tracks, swimmers, coarse)
    diagnostics = [*diagnose(coarse, known, camera.projected)]

    has_no_theory = is_surrounded or (own and camera.is_beyond_theory)
    chosen, ranked = (
        (own, []) if has_no_theory else _by_theory(own, wanted, data, camera.dimensions)
    )
    if has_no_theory or (camera.is_beyond_theory and data.persistent):
        candidate = own[0] if has_no_theory else _from_theory(chosen, ranked[0][0])
        candidate = candidates.for_filming(candidate, camera, wanted.population, data.still_share)
        filmed = fit_by_filming(candidate, camera, frames)
        ranked, check = [(filmed.fit, 0.0)], filmed.check
    else:
        filmed, (best, _) = None, ranked[0]
        check = Check.of(
            Measured.of(tracks, frames), best.model, {"exposure": exposure or 0.0} | best.values
        )

    (fits, scores), units = zip(*ranked, strict=True), (tracks.length_unit, tracks.time_unit)
    taxis = None if is_surrounded or IN_A_FLOW in diagnostics else taxis_of(coarse)
    diagnostics += check.diagnostics()
    return FitReport(
        fits,
        scores,
        data,
        tracks.notes,
        units,
        exposure,
        drift,
        check,
        tuple(diagnostics),
        taxis,
        filmed,
    )
