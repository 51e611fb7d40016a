"""Fits candidates side by side, and puts the best first."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from rtpsim.tracks.inferring.candidates import Candidate
from rtpsim.tracks.inferring.fitting import Population, Trial, fit_by_film, fit_by_theory
from rtpsim.tracks.inferring.recording import Recording
from rtpsim.tracks.inferring.weights import LARGE_MISS, USUAL_DISCREPANCY

CLEARLY_BETTER = 6  # a difference of scores that makes one model 20 times as likely as another


def _in_order(trials: Sequence[Trial]) -> list[Trial]:
    """A model with a large miss of the MSD yields to any that is nearer."""
    least_miss = max(min(each.fit.msd_miss for each in trials), LARGE_MISS)
    return sorted(trials, key=lambda each: (each.fit.msd_miss > least_miss, each.score))


def _refitted(trial: Trial, recording: Recording, **change: bool) -> Trial:
    """Fits it again, with a changed population."""
    population = trial.population._replace(**change)
    return fit_by_theory(
        trial.base, recording, population, trial.solution.discrepancy, trial.values
    )


def _is_better(other: Trial, trial: Trial, margin: float) -> bool:
    return _in_order([trial, other._replace(score=other.score + margin)])[0] is not trial


def _better_of(trial: Trial, recording: Recording, margin: float = 0, **change: bool) -> Trial:
    """Takes a changed population if that is better by the `margin`."""
    other = _refitted(trial, recording, **change)
    return other if _is_better(other, trial, margin) else trial


def _with_flaws(trial: Trial, recording: Recording) -> Trial:
    """Adds two ways in which real cells depart from a named model, unless it is near without.

    The search starts afresh, since other parameters may have gone far to stand in for them.
    """
    lags = slice(len(recording.statistics.msd))
    is_near = np.all(np.abs(trial.solution.residuals[lags]) < trial.solution.errors[lags])
    if (is_near and trial.fit.acceptable) or "tumble_rate" not in trial.values:
        return trial
    population = trial.population._replace(
        slow_tumbles="tumble_duration" in trial.values,
        long_pauses=trial.population.non_motile is None,
    )
    flawed = fit_by_theory(trial.base, recording, population, trial.solution.discrepancy)
    if flawed.values.get("tumble_speed", 0) > flawed.values["speed"] / 2:
        return trial  # that is a second kind of run, and no tumble
    return _in_order([trial, flawed])[0]


def _with_best_population(trial: Trial, recording: Recording) -> Trial:
    """Drops each optional part that does not earn its parameters, and tries blur."""

    def may_be_absent(name: str) -> bool:
        found = trial.fit.estimates.get(name)
        return found is not None and found.value <= 2 * (found.high - found.low)

    if may_be_absent("long_pause_share"):
        trial = _better_of(trial, recording, long_pauses=False)
    if may_be_absent("tumble_speed"):
        trial = _better_of(trial, recording, slow_tumbles=False)
    if trial.population.non_motile is None and may_be_absent("non_motile_share"):
        # Cells that were counted are dropped only if the model is clearly better without them.
        is_counted = "non_motile_share" in trial.candidate.fixed
        trial = _better_of(trial, recording, 2 * CLEARLY_BETTER * is_counted, non_motile=False)
    if trial.population.speed_spread is None and may_be_absent("speed_spread"):
        trial = _better_of(trial, recording, speed_spread=False)
    if trial.population.blurred or recording.setup.exposure is not None:
        return trial
    if trial.population.slow_tumbles:  # in blurred frames, short stops look like that
        rival = _better_of(trial, recording, -CLEARLY_BETTER, blurred=True, slow_tumbles=False)
        if rival is not trial and rival.fit.estimates["exposure"].low > 0:
            trial = rival
    elif trial.values["localisation_noise"] ** 2 < 1e-3 * recording.statistics.msd[0]:
        trial = _better_of(trial, recording, CLEARLY_BETTER, blurred=True)
    # Another part may only have stood in for the blur.
    return _with_best_population(trial, recording) if trial.population.blurred else trial


def _covering(trial: Trial, rival: Trial) -> Trial:
    """Returns it with intervals that also hold what a rival finds, which may be as true."""
    estimates = dict(trial.fit.estimates)
    for name in estimates.keys() & rival.fit.estimates.keys():
        value, low, high, is_fixed = rival.fit.estimates[name]
        estimates[name] = estimates[name].reaching(*((low, high) if is_fixed else (value,)))
    return trial._replace(fit=dataclasses.replace(trial.fit, estimates=estimates))


def _with_shapes(trial: Trial, recording: Recording) -> Trial:
    """The rate rests much on the laws of turns and tumbles, so a shape needs little evidence.

    One that has too little still widens the intervals.
    """
    score, unproven = trial.score, []
    for change, needed in (("shaped_turns", "persistence"), ("regular_tumbles", "tumble_duration")):
        is_open = getattr(trial.population, change) is None
        if is_open and needed in trial.values and trial.fit.estimates[needed].determined:
            shaped = _refitted(trial, recording, **{change: True})
            if _is_better(shaped, trial, -CLEARLY_BETTER / 2):
                trial = shaped
            else:
                unproven.append(shaped)
    # Its old score keeps it first.
    return functools.reduce(_covering, unproven, trial)._replace(score=min(trial.score, score))


def rank_by_theory(
    candidates: Sequence[Candidate], recording: Recording, population: Population
) -> list[Trial]:
    """All are allowed the discrepancy that the nearest needs, so that their scores compare."""
    trials: list[Trial] = []
    for each in candidates:
        nearest_yet = (_in_order(trials)[0].values,) if trials else ()
        each = each._replace(moves=each.moves + nearest_yet)
        trials.append(fit_by_theory(each, recording, population, USUAL_DISCREPANCY))
    nearest, *others = _in_order(trials)
    nearest = fit_by_theory(nearest.base, recording, population, None, nearest.values)
    discrepancy = nearest.solution.discrepancy
    others = [
        fit_by_theory(each.base, recording, population, discrepancy, each.values) for each in others
    ]
    trials = _in_order([nearest, *others])
    # Gamma runs are slow to fit, and may only stand in for the flaws.
    plain = next((each for each in trials if "run_shape" not in each.values), nearest)
    trials = _in_order([_with_flaws(each, recording) if each is plain else each for each in trials])
    # No change of its population would bring a model from further behind to the front.
    reach = min(2 * trials[0].score + CLEARLY_BETTER, trials[:3][-1].score)
    best, *others = _in_order(
        [
            _with_best_population(each, recording)
            if each.score <= reach or each is trials[0]
            else each
            for each in trials
        ]
    )
    return [_with_shapes(best, recording), *others]


def rank_by_film(
    candidates: Sequence[Candidate], recording: Recording, population: Population
) -> list[Trial]:
    """Films are costly, so the fullest model comes first.

    A model that is a part of one that was fitted is left out, if the data fix what it lacks.
    """

    def is_ruled_out(candidate: Candidate, trial: Trial) -> bool:
        lacking = trial.base.guesses.keys() - candidate.guesses.keys()
        is_a_part = candidate.guesses.keys() < trial.base.guesses.keys()
        estimates = [trial.fit.estimates[name] for name in lacking]
        return is_a_part and all(each.determined and each.low > 0 for each in estimates)

    trials: list[Trial] = []
    for each in sorted(candidates, key=lambda each: -len(each.parameters)):
        if not any(is_ruled_out(each, trial) for trial in trials):
            trials.append(fit_by_film(each, recording, population))
    return _in_order(trials)
