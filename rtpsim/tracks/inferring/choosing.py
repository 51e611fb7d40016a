"""A fit from start to end: by theory where there is one, and else by filming."""

from collections.abc import Sequence
from typing import NamedTuple

from rtpsim.tracks.inferring import candidates, own_model
from rtpsim.tracks.inferring.candidates import Candidate
from rtpsim.tracks.inferring.checking import Check
from rtpsim.tracks.inferring.fitting import Population, Trial
from rtpsim.tracks.inferring.ranking import rank_by_film, rank_by_theory
from rtpsim.tracks.inferring.recording import Recording
from rtpsim.tracks.inferring.report import FitReport
from rtpsim.tracks.inferring.taxis import taxis_of


class Wanted(NamedTuple):
    models: Sequence[str]
    turns: Sequence[str]
    free: own_model.Free
    population: Population


def _worth_filming(every: list[Candidate], wanted: Wanted) -> list[Candidate]:
    """Leaves one turn law, and the models of runs and tumbles, unless the user named others."""
    first_of_each = {each.name.split()[0]: each for each in reversed(every)}
    chosen = every if wanted.turns else list(first_of_each.values())
    return [each for each in chosen if wanted.models or each.name.split()[0].endswith("state")]


def _rank(recording: Recording, wanted: Wanted) -> list[Trial]:
    known, camera, data = recording.setup.known, recording.camera, recording.statistics
    own = [] if known is None else [own_model.from_config(known, wanted.free)]
    if own and (recording.setup.is_surrounded or camera.is_beyond_theory):
        return rank_by_film(own, recording, wanted.population)
    named = candidates.all_named(wanted.models, wanted.turns, data, camera.dimensions)
    chosen = own + (named if wanted.models or not own else [])
    if not recording.swims.any():
        chosen = [each for each in own if not each.first_model.top_speed]
        chosen = chosen or candidates.all_named(["diffusion"], (), data, camera.dimensions)
    elif camera.is_beyond_theory or not all(each.first_model.moves_freely for each in chosen):
        return rank_by_film(_worth_filming(chosen, wanted), recording, wanted.population)
    best, *others = rank_by_theory(chosen, recording, wanted.population)
    # Gamma runs hold exponential ones, so they are no rival to those unless they were asked for.
    return [best, *(each for each in others if wanted.models or "run_shape" not in each.values)]


def best_fit(recording: Recording, wanted: Wanted) -> FitReport:
    import threadpoolctl  # here, because importing it sets an environment variable

    with threadpoolctl.threadpool_limits(1):  # the matrices are small
        trials = _rank(recording, wanted)
    best = trials[0]
    check = best.film_check or Check.of(
        recording.curves, best.fit.model, best.values | best.fit.values
    )
    diagnostics = recording.diagnostics()
    running_speeds = set(best.fit.model.speeds) - {0, best.values.get("tumble_speed")}
    if "speed_wander" in best.values or len(running_speeds) > 1:
        diagnostics.pop("speed", None)
    is_surrounded = recording.setup.is_surrounded
    taxis = None if is_surrounded or "flow" in diagnostics else taxis_of(recording.coarse)
    if best.fit.stalled:
        diagnostics["search"] = (
            "the search stalled short of the best values, which is no fault of the data; start "
            "it again from these estimates, with --config and --free"
        )
    return FitReport(
        fits=tuple(each.fit for each in trials),
        scores=tuple(each.score - best.score for each in trials),
        drift=None if is_surrounded else recording.drift,
        check=check,
        doubts=(*diagnostics.values(), *check.diagnostics()),
        taxis=taxis,
        _recording=recording,
        _best=best,
    )
