"""Every point labelled run or tumble, and what follows from the labels."""

import numpy as np

from rtpsim.errors import InputError
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import candidates, own_model, tables, time_scale, turn_laws
from rtpsim.tracks.inferring.candidates import Candidate
from rtpsim.tracks.inferring.checking import Check
from rtpsim.tracks.inferring.film import POINTS, film
from rtpsim.tracks.inferring.fitting import Population, fit_by_film
from rtpsim.tracks.inferring.labelled import MOST_BROWNIAN, NAMES, Labelled, label_and_estimate
from rtpsim.tracks.inferring.recording import Recording, Setup
from rtpsim.tracks.inferring.segments import FEWEST_STEPS
from rtpsim.tracks.inferring.taxis import taxis_of
from rtpsim.tracks.inferring.tumble_report import TumbleReport


def _two_states(recording: Recording, found: Labelled) -> Candidate:
    """Returns runs and tumbles in the recording's surroundings, with guesses from the labels."""
    known, dimensions = recording.setup.known, recording.camera.dimensions
    setting = own_model.setting_of(known) if known else {}
    turn = turn_laws.usual_in(dimensions)[0]
    named = candidates.named("two-state", turn, recording.statistics, dimensions)
    step = recording.coarse.interval
    guesses = {
        "speed": found.model.top_speed,
        "tumble_duration": 2 * step,
        "tumble_rate": min(found.seen.get("tumble_rate", np.inf), 0.1 / step),
    }
    in_its_setting = named._replace(build=lambda values: setting | named.build(values))
    return in_its_setting.starting_at(guesses)


def _as_filmed(found: Labelled, recording: Recording) -> tuple[Labelled, Check, list[str]]:
    """Puts the camera and the surroundings into the model, and checks that.

    Labels take a run for steps of one length and an even noise. Where it is not, they are only a
    first guess for a fit by film, which may add a diagnostic.
    """
    camera, known = recording.camera, recording.setup.known
    swims = found.model.top_speed > 0
    if swims and (camera.projected or camera.is_beyond_theory):
        trial = fit_by_film(_two_states(recording, found), recording, Population())
        fit = trial.fit
        found = found._replace(
            model=fit.model,
            population=fit.values,
            estimates={name: fit.estimates[name] for name in NAMES},
            parts=trial.solution.parts,
            missed_share=1 - found.seen.get("tumble_rate", 0) / fit.values["tumble_rate"],
            withheld="",
        )
        misfit = "no film of runs and tumbles looks like this one, so estimates may be biased"
        assert trial.film_check is not None
        return found, trial.film_check, [] if fit.acceptable else [misfit]
    if swims and known and not known.moves_freely:
        model = known.model_validate(own_model.setting_of(known) | {"states": found.model.states})
        filmed = film(model, camera.with_values(found.population), POINTS, 0, found.population)
        check = Check.filmed(recording.curves, filmed, recording.scale.frames)
        return found._replace(model=model), check, []
    return found, Check.of(recording.curves, found.model, found.population), []


def find(measured: Tracks, setup: Setup) -> TumbleReport:
    if np.count_nonzero(np.diff(measured.frame) == 1) < FEWEST_STEPS:
        raise InputError(
            f"finding tumbles needs at least {FEWEST_STEPS} steps between neighbouring frames"
        )
    recording = Recording(measured, setup)
    # Brownian motion passes for tumbles, and its share of a step falls with the frames in one.
    if (excess := 1.5 * recording.brownian_share / MOST_BROWNIAN) > 1:
        coarser = recording.coarser(excess)
        if 0 < coarser.brownian_share < recording.brownian_share:  # or it is no diffusion
            recording = coarser
    if recording.runs.any() and recording.tumbling is None and not recording.is_free.all():
        raise InputError(
            "the cells are hardly ever clear of the walls, so their tumbles cannot be labelled; "
            "try fit"
        )
    found, check, of_the_film = _as_filmed(label_and_estimate(recording), recording)
    diagnostics = recording.diagnostics()

    coarse, frames = recording.coarse, recording.scale.frames
    swims = recording.swims & (found.model.top_speed > 0)
    steps, tumbling, sums = found.labels
    is_known = found.missed_share < 1 and not found.withheld
    unseen = 1 / (1 - found.missed_share) if is_known else np.nan
    labels = (steps, tumbling, unseen) if tumbling.any() and is_known else None
    taxis = None if "flow" in diagnostics else taxis_of(coarse, labels)
    events = tables.events_table(coarse, steps, tumbling)

    chances = time_scale.at_every_frame(recording.tracks, coarse, frames, found.chances)
    chances.round(4, out=chances)
    table = tables.points_table(measured, swims, chances)
    if setup.known and setup.known.surfaces:
        at_wall = time_scale.at_every_frame(recording.tracks, coarse, frames, ~recording.is_free)
        table["at_wall"] = at_wall > 0.5
    return TumbleReport(
        table=table,
        events=events,
        cells=tables.cells_table(coarse, swims, sums, unseen),
        estimates=found.estimates,
        missed_share=found.missed_share,
        drift=recording.drift,
        seen=found.seen,
        withheld=found.withheld,
        model=found.model,
        averaged_frames=frames,
        check=check,
        doubts=(*diagnostics.values(), *of_the_film, *(() if taxis else check.diagnostics())),
        taxis=taxis,
        _tracks=recording.tracks,
        _population=found.population,
        _parts=found.parts,
    )
