"""From labelled steps to estimates, or to the reason why there are none."""

import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics import activity
from rtpsim.basics.arrays import Floats
from rtpsim.model import Model
from rtpsim.search.estimate import Estimate
from rtpsim.tracks.inferring import labelling, unseen
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.candidates import swimmer
from rtpsim.tracks.inferring.descent import Values
from rtpsim.tracks.inferring.events import Seen, heading_decay_in_runs
from rtpsim.tracks.inferring.labels import Labels
from rtpsim.tracks.inferring.recording import Recording
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.inferring.summaries import CLEAR, FEWEST_TRACKS, Ratio
from rtpsim.tracks.inferring.synthetic import Synthetic
from rtpsim.tracks.inferring.weights import USUAL_DISCREPANCY

OF_TUMBLES = ("tumble_rate", "tumble_duration", "persistence")
NAMES = ("speed", *OF_TUMBLES, "speed_spread")
# The tumbles that are seen, over the true ones. With fewer the estimates would rest on the turn law
# alone, and with more noise passes for tumbles.
SEEN_SHARES = 0.5, 1.2
MOST_BROWNIAN = 0.08  # of a running step's square, in each coordinate
MOST_HEADING_DECAY = 0.08  # in a frame. More may be tumbles, where none stand out


class Labelled(NamedTuple):
    labels: Labels
    chances: Floats  # by coarse point, of being in a tumble
    model: Model
    population: Values  # what a config and a camera need beside that
    estimates: dict[str, Estimate]
    parts: dict[str, Floats]  # by track, what it adds to each estimate's error
    seen: Values  # in the labels, before the allowance for unseen tumbles
    missed_share: float = 0.0
    withheld: str = ""  # why some estimates are NaN


def _point_chances(steps: Steps, chances: Floats, cell_steps: Floats, slow: float) -> Floats:
    """Returns the chance of a tumble at each point, from that where the `steps` begin.

    A point at a tumble's edge is in it if the steps beside it have lost half of their length.
    """
    tumbling, row = chances > 0.5, steps.row - steps.row[0]
    count = row[-1] + 2
    stopped = np.clip((1 - steps.length / cell_steps[steps.cell]) / max(1 - slow, 0.2), 0, 1)
    before, after = np.full((2, count), -1)
    before[row + 1] = np.arange(len(row))
    after[row[::-1]] = np.arange(len(row))[::-1]
    before, after = np.where(before < 0, after, before), np.where(after < 0, before, after)
    points = (chances[before] + chances[after]) / 2
    edges = np.flatnonzero(tumbling[before] != tumbling[after])
    sides = np.array([before[edges], after[edges]])
    points[edges] = chances[sides].max(axis=0) * stopped[sides].mean(axis=0)
    # A turn within a single step shows at the sharper of its two ends.
    alone = np.flatnonzero(tumbling & ~np.roll(tumbling, 1) & ~np.roll(tumbling, -1))
    angles = np.nan_to_num(np.append(steps.angle, 0))
    alone = alone[np.maximum(points[row[alone]], points[row[alone] + 1]) <= 0.5]
    points[row[alone] + (angles[alone + 1] > angles[alone])] = chances[alone]
    return np.where(after < 0, 0, points)


def _of_runs(labels: Labels, per_step: float) -> tuple[dict[str, Estimate], Floats]:
    """Returns the speed and its spread, and each track's part in the error of the speed.

    A cell whose running step is 1 has the speed `per_step`.
    """
    sums = labels.sums
    speed = Ratio.of(sums["steps"] * per_step, sums["weight"])
    deviations = (sums["step"] * per_step / max(speed.value, 1e-100) - 1) ** 2
    variance = Ratio.of(deviations * sums["weight"], sums["weight"])
    is_determined = bool(np.count_nonzero(sums["weight"]) >= FEWEST_TRACKS)
    of_speed = speed.estimate(0, discrepancy=USUAL_DISCREPANCY / 2 * speed.value)
    value, low, high = np.sqrt(variance.estimate(0)[:3]).tolist()
    estimates = {
        "speed": of_speed._replace(determined=is_determined),
        "speed_spread": Estimate(value, low, high, is_determined and high - low < value),
    }
    return estimates, speed.parts


def _withhold(found: Labelled, recording: Recording) -> Labelled:
    """Replaces by NaN what the camera cannot show."""

    def without(names: tuple[str, ...], reason: str) -> Labelled:
        estimates = {name: found.estimates[name] for name in NAMES}
        estimates |= dict.fromkeys(names, Estimate.unknown())
        return found._replace(estimates=estimates, withheld=reason)

    is_too_noisy = recording.scale.signal_to_noise < CLEAR
    is_too_noisy |= recording.brownian_share > MOST_BROWNIAN
    may_hide_tumbles = heading_decay_in_runs(found.labels.sums) > MOST_HEADING_DECAY
    seen_share, (fewest, most) = 1 - found.missed_share, SEEN_SHARES
    if is_too_noisy or seen_share > most or (may_hide_tumbles and not found.seen):
        return without(
            NAMES,
            "the noise, the diffusion or the turning in a step is too large to tell runs from "
            "tumbles",
        )
    if seen_share < fewest:
        # The stops that go unseen slow what was taken for runs.
        speed, rate, duration = (found.estimates[name] for name in NAMES[:3])
        faster = speed.reaching(speed.high * (1 + found.missed_share * rate.value * duration.value))
        found = found._replace(estimates=found.estimates | {"speed": faster})
        return without(OF_TUMBLES, "most tumbles are too short and slight for this camera")
    return found


def _noise_of_a_frame(recording: Recording, synthetic: Synthetic) -> float:
    """Averaging hides it, so it is then the frames' own roughness, less that of diffusion."""
    if recording.scale.frames == 1:
        return float(synthetic.camera.noise[0])
    diffused = 2 / 3 * synthetic.values["diffusivity"] * recording.tracks.interval
    return math.sqrt(max(recording.scale.noise**2 - diffused, 0))


def _of_swimmers(recording: Recording, labels: Labels, synthetic: Synthetic) -> Labelled:
    """Returns what holds for cells that never tumble."""
    interval = recording.coarse.interval
    of_runs, parts = _of_runs(
        labels, synthetic.values["speed"] / max(labels.mean("steps", "weight"), 1e-100)
    )
    # By the rule of three, for an event that was never seen.
    never = Estimate(0, 0, 3 / max(labels.sums["run_frames"].sum(), 1) / interval, False)
    population = recording.still_cells() | {
        "speed_spread": of_runs["speed_spread"].value,
        "localisation_noise": _noise_of_a_frame(recording, synthetic),
    }
    return Labelled(
        labels=labels,
        chances=(recording.swims & ~recording.runs)[recording.coarse.track].astype(float),
        model=synthetic.candidate().model({}),
        population=population,
        estimates=dict.fromkeys(NAMES, Estimate.unknown()) | of_runs | {"tumble_rate": never},
        parts={"speed": parts},
        seen={},
    )


def _of_still_cells(recording: Recording) -> Labelled:
    tracks, still = recording.coarse, recording.still_cells()
    diffusing = {"diffusivity": still.get("non_motile_diffusivity") or 1e-20}
    steps = Steps.of(tracks, np.zeros(len(tracks.names), bool))
    return Labelled(
        labels=Labels.of(steps, np.zeros(0, bool)),
        chances=np.zeros(len(tracks.track)),
        model=Model.model_validate(swimmer(diffusing, "none", tracks.dimensions)),
        population={"localisation_noise": still.get("localisation_noise", 0.0)},
        estimates=dict.fromkeys(NAMES, Estimate.unknown()),
        parts={},
        seen={},
    )


def label_and_estimate(recording: Recording) -> Labelled:
    """Labels every step, and allows for unseen tumbles where the labels can be relied on."""
    tracks, steps, tumbling = recording.coarse, recording.steps, recording.tumbling
    if tumbling is None:
        return _of_still_cells(recording)
    with activity.doing("labelling runs and tumbles"):
        chances, cell_steps = labelling.label(steps, tumbling)
        labels = Labels.of(steps, chances > 0.5)
    camera = Camera(
        tracks, recording.camera.noise, recording.camera.exposure, averaged=recording.scale.frames
    )
    synthetic = Synthetic.like(camera, labels, tumbling)
    if not (labels.sums["weight"].any() and unseen.are_real(labels, synthetic)):
        labels = Labels.of(steps, np.zeros(len(chances), bool))
        synthetic = Synthetic.like(camera, labels, tumbling)
        found = _of_swimmers(recording, labels, synthetic)
        return _withhold(found, recording)

    found = _of_swimmers(recording, labels, synthetic)
    for rows, chunk in steps.chunks():
        points = _point_chances(chunk, chances[rows], cell_steps, tumbling.slow[0])
        found.chances[chunk.row[0] : chunk.row[-1] + 2] += points
    rate, duration, persistence = Seen.of(labels.sums)
    in_time = rate / tracks.interval, duration * tracks.interval, persistence
    found = found._replace(seen=dict(zip(OF_TUMBLES, in_time, strict=True)))
    if recording.camera.projected or recording.camera.is_beyond_theory:
        return found  # the labels are then only a guide for a film
    synthetic = synthetic.with_true_wander()
    solution = unseen.true_tumbles(labels, synthetic, recording.setup.exposure is None)
    reported = *OF_TUMBLES, "run_shape", "tumble_shape"
    estimates = {name: each for name, each in solution.estimates.items() if name in reported}
    found = found._replace(
        model=synthetic.candidate().model(solution.values),
        estimates=found.estimates | estimates,
        parts=found.parts | solution.parts,
        missed_share=1 - found.seen["tumble_rate"] / solution.values["tumble_rate"],
    )
    return _withhold(found, recording)
