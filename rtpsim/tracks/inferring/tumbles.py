"""Every point labelled run or tumble, and what follows from the labels."""

import math
from typing import NamedTuple

import numpy as np
import pandas

from rtpsim.basics import activity
from rtpsim.basics.values import Floats
from rtpsim.errors import InputError
from rtpsim.model import Model
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import intervals, labelling, misses, motility, time_scale
from rtpsim.tracks.inferring.checking import Check, Measured
from rtpsim.tracks.inferring.doubts import doubts_about
from rtpsim.tracks.inferring.drift import without_drift
from rtpsim.tracks.inferring.events import Events, cell_sums, run_wobble
from rtpsim.tracks.inferring.made_up import Filming, Tumbles, film, model_of
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.inferring.tumble_report import TumbleReport
from rtpsim.tracks.measuring.pairs import dots, pairs_at

FEWEST_TUMBLES, FEWEST_STEPS, FEWEST_DEEP = 3, 10, 20
STOPPING = 0.6  # a step below this share of a running one has stopped, whether or not it turns


def _ratio(totals: dict[str, Floats], lag: int) -> float:
    return float(totals[f"products_{lag}"] / max(totals[f"pairs_{lag}"], 1))


def _crawl(steps: Steps, tumbling: Floats, sums: dict[str, Floats]) -> float:
    """A cell's speed deep inside its tumbles, over that in its runs."""
    is_deep = tumbling & np.roll(tumbling, 1) & np.roll(tumbling, -1) & np.roll(tumbling, -2) & (steps.span == 1)
    later = np.roll(steps.vector, -1, axis=1)
    without_noise = (steps.length**2 + 2 * dots(steps.vector, later)) / 3
    running = np.maximum(sums["step"][steps.cell], 1e-100) ** 2
    squares = (without_noise / running)[is_deep & (sums["weight"][steps.cell] > 0)]
    return math.sqrt(np.clip(np.median(squares), 0, 1)) if squares.size > FEWEST_DEEP else 0.0


def _filming(steps: Steps, tumbling: Floats, sums: dict[str, Floats], averaged: int) -> Filming:
    """What made-up cells need to look like these."""
    totals = {name: each.sum() for name, each in sums.items()}
    dimensions, wobble = len(steps.vector), run_wobble(sums)
    # In each coordinate, noise makes a step's square exceed its product with the next by three times its variance.
    excess = _ratio(totals, 0) - _ratio(totals, 1) * math.exp(wobble * 2 / 3)
    return Filming(
        dimensions=dimensions,
        steps=np.random.default_rng(0).choice(sums["step"], 1000, p=sums["weight"] / sums["weight"].sum()),
        noise=math.sqrt(max(excess, 0) / (3 * dimensions)),
        wobble=wobble,
        crawl=_crawl(steps, tumbling, sums),
        gaps=1 - len(np.unique(steps.row)) / len(steps.row),
        averaged=averaged,
        frames=int(np.median(np.bincount(steps.cell)[steps.cell])),
    )


def _are_real(totals: dict[str, Floats], filming: Filming, tumbling: labelling.Tumbling) -> bool:
    """Whether the events turn or stop, and are over twice as many as are found in cells that never tumble."""
    if totals["turns"] < FEWEST_TUMBLES:
        return False
    seen, steps = Tumbles.seen(totals), film(filming, Tumbles(0, 0, 0))
    labels = labelling.label(steps, tumbling, rounds=5)[0] > 0.5
    false_rate = np.count_nonzero(labels & ~np.roll(labels, 1)) / len(labels)
    wobbled = 1 - math.exp(-filming.wobble * (seen.duration + 3)) + (filming.noise / np.median(filming.steps)) ** 2 / 2
    turn, stop = 1 - seen.persistence > 3 * wobbled, tumbling.slow[0] < STOPPING
    return bool(seen.rate > 2 * false_rate and (turn or stop))


def _point_chances(tracks: Tracks, steps: Steps, chances: Floats, cell_steps: Floats, slow: float) -> Floats:
    """A point at the edge of a tumble belongs to it if the steps on either side have lost half of their length."""
    tumbling, count = chances > 0.5, len(tracks.track)
    stopped = np.clip((1 - steps.length / cell_steps[steps.cell]) / max(1 - slow, 0.2), 0, 1)
    before, after = np.full((2, count), -1)
    before[steps.row + 1] = np.arange(len(steps.row))
    after[steps.row[::-1]] = np.arange(len(steps.row))[::-1]
    before, after = np.where(before < 0, after, before), np.where(after < 0, before, after)
    edge, either = tumbling[before] != tumbling[after], np.maximum(chances[before], chances[after])
    at_an_edge = either * np.clip((stopped[before] + stopped[after]) / 2, 0, 1)
    points = np.where(edge, at_an_edge, (chances[before] + chances[after]) / 2)
    # A turn within a single step shows at the sharper of its two ends.
    alone = np.flatnonzero(tumbling & ~np.roll(tumbling, 1) & ~np.roll(tumbling, -1))
    angles = np.nan_to_num(np.append(steps.angle, 0))
    alone = alone[np.maximum(points[steps.row[alone]], points[steps.row[alone] + 1]) <= 0.5]
    points[steps.row[alone] + (angles[alone + 1] > angles[alone])] = chances[alone]
    return np.where(after < 0, 0, points)


class Labelled(NamedTuple):
    tumbling: Floats  # by step
    points: Floats  # each one's chance of being in a tumble
    sums: dict[str, Floats]
    filming: Filming
    true: Tumbles | None  # with those that went unseen; None if none stand out


def _labelled(tracks: Tracks, steps: Steps, averaged: int) -> Labelled:
    with activity.doing("labelling runs and tumbles"):
        chances, cells, shared = labelling.label(steps)
        tumbling = chances > 0.5
        sums = cell_sums(steps, tumbling, Events.of(steps, tumbling))
    with activity.doing("allowing for missed tumbles"):
        if sums["weight"].any():
            filming = _filming(steps, tumbling, sums, averaged)
            if _are_real({name: each.sum() for name, each in sums.items()}, filming, shared):
                true, filming = misses.true_tumbles(steps, tumbling, sums, filming, shared)
                points = _point_chances(tracks, steps, chances, cells.step, shared.slow[0])
                return Labelled(tumbling, points, sums, filming, true)
    never = np.zeros_like(tumbling)
    sums = cell_sums(steps, never, Events.of(steps, never))
    return Labelled(never, np.zeros(len(tracks.track)), sums, _filming(steps, never, sums, averaged), None)


def _still_cells(tracks: Tracks, swims: Floats) -> dict[str, float]:
    """The share, diffusivity and noise of the cells that do not swim, from their MSD over one and two frames."""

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


def _points_table(tracks: Tracks, swims: Floats, chances: Floats) -> pandas.DataFrame:
    time = tracks.movie_frame / tracks.stride[tracks.track] * tracks.interval
    columns = {"track": tracks.names[tracks.track], "frame": tracks.movie_frame, "time": time}
    columns |= dict(zip("xyz", tracks.position, strict=False))
    state = np.where(chances > 0.5, "tumble", np.where(swims[tracks.track], "run", "non_motile"))
    return pandas.DataFrame(columns | {"state": state, "tumble_probability": chances})


def find(measured: Tracks, keep_drift: bool) -> TumbleReport:
    tracks, drift = (measured, None) if keep_drift else without_drift(measured)
    if len(pairs_at(tracks, 1).first) < FEWEST_STEPS:
        raise InputError(f"finding tumbles needs at least {FEWEST_STEPS} steps between neighbouring frames")
    swims = motility.swimmers(tracks)
    scale = time_scale.scale_of(tracks, swims)
    coarse = time_scale.averaged(tracks, scale.frames)
    steps, speeds = Steps.of(coarse.track, coarse.frame, coarse.position, swims), np.full(len(swims), np.nan)
    swims &= np.isfinite(steps.angle).sum() >= FEWEST_STEPS
    if swims.any():
        tumbling, points, sums, filming, true = _labelled(coarse, steps, scale.frames)
        if true and true.duration:
            pausing = motility.pausing(coarse, swims, true.rate, true.duration)
            points[pausing[coarse.track]] = 1
            swims = swims | pausing
        population = _still_cells(tracks, swims)
        found = intervals.estimated(sums, true, coarse.interval, scale.clarity)
        speeds[: len(sums["step"])] = np.where(sums["weight"] > 0, sums["step"] / coarse.interval, np.nan)
        population |= {"speed_spread": found.spread, "localisation_noise": filming.noise * math.sqrt(scale.frames)}
        model = model_of(filming, true, found.speed, coarse.interval)
    else:
        tumbling, points, found = np.zeros(len(steps.row), bool), np.zeros(len(coarse.track)), intervals.NOTHING
        population = _still_cells(tracks, swims)
        still = {"diffusivity": population["non_motile_diffusivity"] or 1e-20}
        model = Model.model_validate({"dimensions": tracks.dimensions, "states": [still]})
        population = {"localisation_noise": population["localisation_noise"]}
    check = Check.of(Measured.of(tracks, scale.frames), model, population)
    return TumbleReport(
        table=_points_table(measured, swims, time_scale.at_every_frame(tracks, coarse, scale.frames, points)),
        events=_events_table(coarse, steps, tumbling),
        cells=pandas.DataFrame({"track": tracks.names, "swims": swims, "speed": speeds}),
        estimates=found.estimates,
        missed_share=found.missed_share,
        drift=drift,
        seen=found.seen,
        withheld=found.withheld,
        model=model,
        averaged_frames=scale.frames,
        check=check,
        doubts=(*doubts_about(coarse), *check.doubts()),
        _tracks=tracks,
        _population=population,
    )


def _events_table(tracks: Tracks, steps: Steps, tumbling: Floats) -> pandas.DataFrame:
    events = Events.of(steps, tumbling)
    return pandas.DataFrame(
        {
            "track": tracks.names[events.cell],
            "frame": tracks.movie_frame[steps.row[events.first]],
            "state": np.where(events.tumble, "tumble", "run"),
            "duration": events.frames * tracks.interval,
            "start_seen": events.began,
            "end_seen": events.ended,
            "turn_angle": np.arccos(events.turn),
        }
    )
