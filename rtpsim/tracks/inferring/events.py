"""The runs and tumbles of labelled steps, and each cell's sums of them."""

import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.measuring.pairs import dots, lengths

BASELINE = 4  # steps of a run, at most, that give its direction beside a turn
BEND_ORDERS = (1, 2, 4, 8)  # each of which tells of bends of about one over it, in radians
STOPPED = 0.65  # a step below this share of a running one has stopped, whether or not it turns


class Events(NamedTuple):
    """In order. One that touches an end of its piece of track is cut off there."""

    first: Indices  # step
    frames: Indices
    cell: Indices
    tumble: Mask
    began: Mask  # whether its beginning was seen
    ended: Mask
    turn: Floats  # the cosine between the runs on either side of a tumble; else NaN

    @classmethod
    def of(cls, steps: Steps, tumbling: Mask) -> "Events":
        first = np.flatnonzero(steps.begins | (tumbling != np.roll(tumbling, 1)))
        frames = np.diff(first, append=len(tumbling))
        stop = first + frames
        began = ~steps.begins[first]
        ended = np.append(began[1:], False)[: len(first)]
        path = np.pad(np.cumsum(steps.vector, axis=1), ((0, 0), (1, 0)))
        steps_before = np.where(began, np.minimum(np.roll(frames, 1), BASELINE), 0)
        steps_after = np.where(ended, np.minimum(np.roll(frames, -1), BASELINE), 0)
        before = path[:, first] - path[:, first - steps_before]
        after = path[:, stop + steps_after] - path[:, stop]
        with np.errstate(invalid="ignore", divide="ignore"):
            turn = np.where(
                tumbling[first], dots(before, after) / (lengths(before) * lengths(after)), np.nan
            )
        return cls(
            first, frames, steps.cell[first], tumbling[first], began, ended, np.clip(turn, -1, 1)
        )

    @property
    def watched(self) -> Indices:
        """The frames after which an end would have been seen."""
        return np.where(self.ended, self.frames, self.frames - 1)


class Seen(NamedTuple):
    """The tumbles as they were labelled, with times in steps."""

    rate: float
    duration: float
    persistence: float

    @classmethod
    def of(cls, sums: dict[str, Floats]) -> "Seen":
        ratios = ("run_ends", "run_frames"), ("tumble_frames", "tumble_ends"), ("cosines", "turns")
        return cls(*(float(sums[top].sum() / max(sums[bottom].sum(), 1)) for top, bottom in ratios))


def _in_one_run(steps: Steps, tumbling: Mask, lag: int) -> Mask:
    """Says by step whether it and the one `lag` later lie well inside the same run."""
    spoilt = tumbling | np.roll(tumbling, 1) | np.roll(tumbling, -1) | (steps.span > 1)
    inside = ~spoilt & ~np.roll(spoilt, -lag) & (np.roll(steps.piece, -lag) == steps.piece)
    return inside & (np.roll(np.cumsum(tumbling), -lag) == np.cumsum(tumbling))


def _run_products(steps: Steps, tumbling: Mask, lag: int) -> tuple[Floats, Floats]:
    """By cell: the summed products of steps `lag` apart, well inside one run; and their number."""
    inside = _in_one_run(steps, tumbling, lag)
    products = dots(steps.vector, np.roll(steps.vector, -lag, axis=1))
    return steps.by_cell(products, where=inside), steps.by_cell(inside)


def _event_sums(steps: Steps, tumbling: Mask) -> dict[str, Floats]:
    """Returns the sums of runs and tumbles, by cell and in frames."""
    events = Events.of(steps, tumbling)

    def of_events(values: Floats | Indices | Mask) -> Floats:
        return np.bincount(events.cell, values, steps.cells).astype(float)

    sums = {
        "turns": of_events(np.isfinite(events.turn)),
        "cosines": of_events(np.nan_to_num(events.turn)),
        "squared_cosines": of_events(np.nan_to_num(events.turn) ** 2),
    }
    for name, chosen in (("run", ~events.tumble), ("tumble", events.tumble)):
        sums[f"{name}_frames"] = of_events(np.where(chosen, events.watched, 0))
        sums[f"{name}_ends"] = of_events(events.ended & chosen)
    for lag in (0, 1, 2, 5):
        sums[f"products_{lag}"], sums[f"pairs_{lag}"] = _run_products(steps, tumbling, lag)
    # Noise adds 2σ² to a step's square, and takes σ² from its product with the next, in each
    # coordinate.
    square, product = (
        sums[f"products_{lag}"] / np.maximum(sums[f"pairs_{lag}"], 1) for lag in (0, 1)
    )
    sums["step"] = np.sqrt(
        np.maximum(np.where(sums["pairs_1"] > 0, (square + 2 * product) / 3, square), 0)
    )
    sums["weight"] = np.where(sums["pairs_0"] > 0, steps.by_cell(~tumbling), 0)
    own = np.maximum(sums["step"], 1e-100)[steps.cell]
    sums["step_error"] = np.sqrt(
        steps.by_cell((steps.length - own) ** 2, where=~tumbling)
    ) / np.maximum(sums["weight"] - 1, 1)
    # of the way, by tumbling
    sums["lost"] = steps.by_cell(np.clip(1 - steps.length / own, -1, 1), where=tumbling)
    return sums | {
        "steps": sums["step"] * sums["weight"],
        "squares": sums["step"] ** 2 * sums["weight"],
    }


def _bend_sums(steps: Steps, tumbling: Mask) -> dict[str, Floats]:
    """By cell: cosines of multiples of the angle between neighbouring chords of a run, and their
    number.
    """
    path = np.cumsum(np.pad(steps.vector, ((0, 0), (1, BASELINE))), axis=1)
    chord = path[:, BASELINE + 1 :] - path[:, 1:-BASELINE]
    later, size = (
        np.roll(chord, -BASELINE, axis=1),
        lengths(chord) * np.roll(lengths(chord), -BASELINE),
    )
    inside = (np.roll(steps.piece, -2 * BASELINE) == steps.piece) & (size > 0)
    inside &= np.roll(np.cumsum(tumbling), -2 * BASELINE) == np.cumsum(tumbling)
    angle = np.arccos(np.clip(dots(chord, later) / np.where(inside, size, 1), -1, 1))
    sums = {
        f"bend_{order}": steps.by_cell(np.cos(order * angle), where=inside) for order in BEND_ORDERS
    }
    return sums | {"bends": steps.by_cell(inside)}


def cell_sums(steps: Steps, tumbling: Mask) -> dict[str, Floats]:
    """Returns all that the estimates need, by cell and in frames."""
    totals: dict[str, Floats] = {}
    for rows, chunk in steps.chunks():
        sums = _event_sums(chunk, tumbling[rows]) | _bend_sums(chunk, tumbling[rows])
        totals = {name: totals.get(name, 0) + each for name, each in sums.items()}
    return totals


def early_ends(steps: Steps, tumbling: Mask, of_tumbles: bool, youth: float) -> Floats:
    """Returns by cell the ends and the frames of runs or tumbles, which fade with each `youth`.

    Their ratio is the rate at which one ends soon after it began.
    """
    sums, fading = np.zeros((2, steps.cells)), np.exp(-1 / youth)
    for rows, chunk in steps.chunks():
        events = Events.of(chunk, tumbling[rows])
        ends = events.ended * fading ** (events.frames - 1)
        frames = (1 - fading**events.watched) / (1 - fading)
        counts = events.began & (events.tumble == of_tumbles)
        sums += [np.bincount(events.cell, each * counts, steps.cells) for each in (ends, frames)]
    return sums


def survival(frames: Indices, ended: Mask) -> tuple[Indices, Floats]:
    """Kaplan and Meier's estimate, which allows for the events whose end was not seen."""
    values, index = np.unique(frames, return_inverse=True)
    at_risk = np.cumsum(np.bincount(index)[::-1])[::-1]
    return values, np.cumprod(1 - np.bincount(index, ended) / at_risk)


def speed_wander(steps: Steps, tumbling: Mask) -> tuple[float, float]:
    """Returns the relative size of a running speed's changes, and the steps for which they last.

    Steps that are not neighbours share no noise, so only the speed can make their lengths agree.
    """
    is_running = _in_one_run(steps, tumbling, 0)
    means = steps.by_cell(steps.length, is_running) / np.maximum(steps.by_cell(is_running), 1)
    excess = steps.length / np.maximum(means, 1e-100)[steps.cell] - 1

    def covariance(lag: int) -> float:
        inside = _in_one_run(steps, tumbling, lag)
        return float((excess * np.roll(excess, -lag))[inside].sum() / max(inside.sum(), 1))

    near, far = covariance(2), covariance(5)
    if near <= 0:
        return 0.0, math.inf
    decay = -math.log(np.clip(far / near, 0.1, 0.97)) / 3
    return math.sqrt(near * math.exp(2 * decay)), 1 / decay


def heading_decay_in_runs(sums: dict[str, Floats]) -> float:
    """The rate at which the heading is lost within what were labelled runs."""
    # Each cell's products count against its own step, since slow cells may have the longer runs.
    squares = np.maximum(sums["step"], 1e-100) ** 2

    def correlation(lag: int) -> float:
        relative = np.where(sums["step"] > 0, sums[f"products_{lag}"] / squares, 0)
        return relative.sum() / max(sums[f"pairs_{lag}"].sum(), 1)

    near, far = correlation(2), correlation(5)
    return float(np.log(near / far) / 3) if near > far > 0 else 0.0
