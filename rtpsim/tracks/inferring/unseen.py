"""Allows for the tumbles that the labelling misses, by labelling synthetic cells whose tumbles are
known.

The synthetic cells have the real ones' speeds and noise, and their tumbles are adjusted until they
look like the real ones.
"""

import numpy as np
from scipy import optimize

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.tracks.inferring import labelling
from rtpsim.tracks.inferring.events import (
    BEND_ORDERS,
    Events,
    bend_sums,
    cell_sums,
    resampled_totals,
)
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.inferring.synthetic import Swimmers, Tumbles, steps_of

ROUNDS = 4
# What real cells may differ by from synthetic ones, in each statistic; for the rate and the
# durations, as a share.
MODEL_ERRORS = np.array([0.01, 0.01, 0.02, 0.05, 0.002, 0.004, 0.008, 0.016])
# frames, by which a tumble may seem longer than it is. Labels of longer ones are good, and stand
EDGES = 2.5


def _statistics(totals: dict[str, Floats]) -> Floats:
    """Those of the labelled tumbles, and those of the bends in runs, in which the unseen tumbles
    still show.
    """
    with np.errstate(all="ignore"):
        bends = (totals[f"bend_{order}"] / totals["bends"] for order in BEND_ORDERS)
        way_lost = totals["lost"] / totals["tumble_ends"]
        return np.nan_to_num([*Tumbles.seen(totals), way_lost, *bends], posinf=0, neginf=0)


def _bounds(seen: Tumbles) -> tuple[Floats, Floats]:
    """How far the truth can be from the labels.

    The rate is a factor on theirs; the last entry is for the decay of the heading.
    """
    # of long tumbles, few are short enough to miss
    most_rate = min(1.1 + 2 * (EDGES / seen.duration) ** 2, 5)
    unseen = 1 - 1 / most_rate
    blurred = 0.1 + 0.3 * abs(seen.persistence)  # noise and bends bring a mean cosine nearer to 0
    least_persistence = max(seen.persistence - blurred - unseen * (1 + seen.persistence), -0.99)
    most_persistence = min(seen.persistence + blurred + unseen * (1 - seen.persistence), 0.9)
    low = [0.9, max(0.9 * seen.duration - EDGES, 0), least_persistence, 0]
    return np.array(low), np.array([most_rate, 1.15 * seen.duration, most_persistence, 2])


def true_tumbles(
    steps: Steps,
    labels: Mask,
    sums: dict[str, Floats],
    swimmers: Swimmers,
    tumbling: labelling.Tumbling,
) -> tuple[Tumbles, Swimmers]:
    """Also the swimmers with their true rotational diffusion, which unseen tumbles mimic.

    By Gauss and Newton's method.
    """
    resampled = resampled_totals(sums | bend_sums(steps, labels))
    samples = _statistics(resampled)
    seen, wanted = Tumbles(*samples[:3, 0]), samples[:, 0]
    swimmers = swimmers.with_enough_of(seen)
    sizes = [seen.rate, seen.duration, 1, seen.duration / 2, *[1] * len(BEND_ORDERS)]
    covariance = np.cov(samples) + np.diag((MODEL_ERRORS * sizes) ** 2)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    units = np.array([seen.rate, 1, 1, swimmers.heading_decay + seen.rate / 10])

    def misfit(values: Floats) -> Floats:
        *tumbles, heading_decay = values * units
        steps = steps_of(swimmers._replace(heading_decay=heading_decay), Tumbles(*tumbles))
        labels = labelling.label(steps, tumbling, rounds=4)[0] > 0.5
        sums = cell_sums(steps, labels, Events.of(steps, labels)) | bend_sums(steps, labels)
        return whiten @ (_statistics({name: each.sum() for name, each in sums.items()}) - wanted)

    low, high = _bounds(seen)
    values = np.clip([1.3, seen.duration - 1, seen.persistence + 0.15, 0.3], low, high)
    residuals = misfit(values)
    for _ in range(ROUNDS):
        nudges = np.diag([0.2, 0.15 + 0.1 * values[1], -0.1 if values[2] > 0 else 0.1, 0.1])
        slopes = np.transpose(
            [(misfit(values + nudge) - residuals) / nudge.sum() for nudge in nudges]
        )
        step = optimize.lsq_linear(slopes, -residuals, (low - values, high - values)).x
        for share in (1, 0.4):
            if np.linalg.norm(trial := misfit(values + share * step)) < np.linalg.norm(residuals):
                values, residuals = values + share * step, trial
                break
        else:
            break
        if np.linalg.norm(slopes @ step) < 2:
            break
    *tumbles, heading_decay = (values * units).tolist()
    return Tumbles(*tumbles), swimmers._replace(heading_decay=heading_decay)
