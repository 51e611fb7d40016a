"""Labels steps, and allows for the tumbles that the labels miss."""

import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics import activity
from rtpsim.basics.arrays import Floats, Mask
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import labelling, unseen
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.events import Events, cell_sums, heading_decay_in_runs
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.inferring.synthetic import Swimmers, Tumbles, steps_of
from rtpsim.tracks.measuring.pairs import dots

FEWEST_TUMBLES, FEWEST_DEEP = 3, 20
STOPPING = 0.6  # a step below this share of a running one has stopped, whether or not it turns


def _ratio(totals: dict[str, Floats], lag: int) -> float:
    return float(totals[f"products_{lag}"] / np.maximum(totals[f"pairs_{lag}"], 1))


def _crawl(steps: Steps, tumbling: Mask, sums: dict[str, Floats]) -> float:
    """A cell's speed deep inside its tumbles, over that in its runs."""
    is_deep = (
        tumbling
        & np.roll(tumbling, 1)
        & np.roll(tumbling, -1)
        & np.roll(tumbling, -2)
        & (steps.span == 1)
    )
    later = np.roll(steps.vector, -1, axis=1)
    without_noise = (steps.length**2 + 2 * dots(steps.vector, later)) / 3
    running = np.maximum(sums["step"][steps.cell], 1e-100) ** 2
    squares = (without_noise / running)[is_deep & (sums["weight"][steps.cell] > 0)]
    return math.sqrt(np.clip(np.median(squares), 0, 1)) if squares.size > FEWEST_DEEP else 0.0


def _swimmers(
    tracks: Tracks, steps: Steps, tumbling: Mask, sums: dict[str, Floats], averaged: int
) -> Swimmers:
    """What synthetic cells need to look like these.

    Each point of the `tracks` is a mean over so many frames.
    """
    totals = {name: each.sum() for name, each in sums.items()}
    heading_decay, step = heading_decay_in_runs(sums), totals["steps"] / totals["weight"]
    # In each coordinate, noise makes a step's square exceed its product with the next by three
    # times its variance.
    excess = _ratio(totals, 0) - _ratio(totals, 1) * math.exp(heading_decay * 2 / 3)
    noise = np.full(tracks.dimensions, math.sqrt(max(excess, 0) / (3 * tracks.dimensions)))
    camera = Camera(
        tracks.only(np.unique(steps.cell)), noise, tracks.interval * math.sqrt(1 - averaged**-2)
    )
    spread = math.sqrt(max(totals["squares"] / totals["weight"] / step**2 - 1, 0))
    return Swimmers(camera, step, spread, heading_decay, _crawl(steps, tumbling, sums))


def _are_real(totals: dict[str, Floats], swimmers: Swimmers, tumbling: labelling.Tumbling) -> bool:
    """Whether the events turn or stop, and are over twice as many as are found in cells that never
    tumble.
    """
    if totals["turns"] < FEWEST_TUMBLES:
        return False
    seen, steps = Tumbles.seen(totals), steps_of(swimmers, Tumbles(0, 0, 0))
    labels = labelling.label(steps, tumbling, rounds=5)[0] > 0.5
    false_rate = np.count_nonzero(labels & ~np.roll(labels, 1)) / len(labels)
    bent = (
        1
        - math.exp(-swimmers.heading_decay * (seen.duration + 3))
        + (swimmers.camera.noise[0] / swimmers.step) ** 2 / 2
    )
    turn, stop = 1 - seen.persistence > 3 * bent, tumbling.slow[0] < STOPPING
    return bool(seen.rate > 2 * false_rate and (turn or stop))


def _point_chances(
    tracks: Tracks, steps: Steps, chances: Floats, cell_steps: Floats, slow: float
) -> Floats:
    """A point at the edge of a tumble belongs to it if the steps on either side have lost half of
    their length.
    """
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
    tumbling: Mask  # by step
    points: Floats  # each one's chance of being in a tumble
    sums: dict[str, Floats]
    swimmers: Swimmers
    true: Tumbles | None  # with those that went unseen; None if none stand out


def labelled(tracks: Tracks, steps: Steps, averaged: int) -> Labelled:
    with activity.doing("labelling runs and tumbles"):
        chances, cells, shared = labelling.label(steps)
        tumbling = chances > 0.5
        sums = cell_sums(steps, tumbling, Events.of(steps, tumbling))
    with activity.doing("allowing for missed tumbles"):
        if sums["weight"].any():
            swimmers = _swimmers(tracks, steps, tumbling, sums, averaged)
            if _are_real({name: each.sum() for name, each in sums.items()}, swimmers, shared):
                true, swimmers = unseen.true_tumbles(steps, tumbling, sums, swimmers, shared)
                points = _point_chances(tracks, steps, chances, cells.step, shared.slow[0])
                return Labelled(tumbling, points, sums, swimmers, true)
    never = np.zeros_like(tumbling)
    sums = cell_sums(steps, never, Events.of(steps, never))
    return Labelled(
        never,
        np.zeros(len(tracks.track)),
        sums,
        _swimmers(tracks, steps, never, sums, averaged),
        None,
    )
