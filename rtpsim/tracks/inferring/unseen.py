"""Allows for the tumbles that labels miss, by labelling synthetic cells whose tumbles are known.

Their tumbles are the parameters of an estimate, whose summaries are those of the labels.
"""

import dataclasses
import math

import numpy as np

from rtpsim.search.parameters import Parameter
from rtpsim.tracks.inferring.candidates import Candidate
from rtpsim.tracks.inferring.estimator import Solution, estimate
from rtpsim.tracks.inferring.events import (
    STOPPED,
    Seen,
    heading_decay_in_runs,
)
from rtpsim.tracks.inferring.labels import Labels
from rtpsim.tracks.inferring.summaries import CLEAR, Ratio
from rtpsim.tracks.inferring.synthetic import Synthetic
from rtpsim.tracks.inferring.turn_laws import shape_parameter
from rtpsim.tracks.inferring.weights import USUAL_DISCREPANCY


def are_real(labels: Labels, synthetic: Synthetic) -> bool:
    """Says whether the events turn or stop, and are twice as many as where cells never tumble."""
    seen = synthetic.seen
    if labels.sums["turns"].sum() < 3 or not seen.rate * seen.duration:
        return False
    never = {"tumble_duration": 0.0, "tumble_rate": 1e-8 / synthetic.camera.real.interval}
    false_share = Seen.of(synthetic.film(synthetic.values | never).sums).rate / seen.rate
    decay = heading_decay_in_runs(labels.sums)
    noise = synthetic.camera.noise[0] / labels.mean("steps", "weight")
    bent = 1 - math.exp(-decay * (seen.duration + 3)) + noise**2 / 2
    turns = 1 - seen.persistence > CLEAR * bent
    return bool(false_share < 0.5 and (turns or synthetic.tumbling.slow[0] < STOPPED))


def _misshapen(real: Labels, filmed: Labels, seen: Seen) -> list[Parameter]:
    """Returns the shapes of those laws in which the real cells clearly differ from a film's.

    What goes unseen are short runs, short tumbles and small turns, so their shares must be right.
    """
    own, usual = (
        {name: Ratio.of(*term[1:]) for name, term in each.shapes(seen).items()}
        for each in (real, filmed)
    )

    def differs(name: str) -> bool:
        error = np.linalg.norm(np.r_[own[name].parts, usual[name].parts, USUAL_DISCREPANCY / 2])
        return bool(abs(own[name].value - usual[name].value) > CLEAR * error)

    every = (
        Parameter("run_shape", 1, 0.3, 20),
        Parameter("tumble_shape", 1, 0.3, 20),
        shape_parameter(),
    )
    return [each for each in every if differs(each.name)]


def true_tumbles(labels: Labels, synthetic: Synthetic, may_be_blurred: bool) -> Solution:
    """Runs and tumbles are exponential, and turns have the usual law, unless that clearly fails.

    Labels cannot tell blur from longer tumbles. So where frames `may_be_blurred`, the intervals
    reach to what a shutter that never closes would give.
    """
    camera, seen = synthetic.camera, synthetic.seen
    open_shutter = dataclasses.replace(camera, exposure=camera.real.interval / camera.averaged)

    def solve(candidate: Candidate) -> Solution:
        predict = synthetic.predictor(candidate)
        measured = labels.summaries(seen, candidate.guesses)
        blurred = dataclasses.replace(predict, camera=open_shutter)
        # A mean over more frames has a blur of its own, beside which the shutter's is slight.
        rival = blurred if may_be_blurred and camera.averaged <= 2 else None
        return estimate(predict, measured, candidate.parameters, rival=rival)

    parameters = synthetic.parameters()
    solution = solve(synthetic.candidate(parameters))
    shapes = _misshapen(labels, synthetic.film(solution.values), seen)
    if not shapes:
        return solution
    shaped = solve(synthetic.candidate((*parameters, *shapes)).starting_at(solution.values))
    if shaped.estimates["tumble_rate"].determined:
        return shaped
    # The tumbles are too few to fix the shapes, so those only widen the intervals.
    widened = {
        name: each.reaching(shaped.values[name]) for name, each in solution.estimates.items()
    }
    return dataclasses.replace(solution, estimates=widened)
