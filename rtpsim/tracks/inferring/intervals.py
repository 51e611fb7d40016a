"""From the sums of labelled cells to estimates with their intervals, or to the reason why there is
none.
"""

import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.tracks.inferring import synthetic
from rtpsim.tracks.inferring.events import heading_decay_in_runs, resampled_totals
from rtpsim.tracks.inferring.fitting import Estimate
from rtpsim.tracks.inferring.synthetic import Tumbles
from rtpsim.tracks.inferring.time_scale import CLEAR_STEP

UNKNOWN = Estimate(math.nan, math.nan, math.nan, False)
OF_TUMBLES = ("tumble_rate", "tumble_duration", "persistence")
NAMES = ("speed", *OF_TUMBLES, "speed_spread")
# the share of the allowance that may be wrong, since it rests on the shape of the turn law
DOUBTED = 0.5
# a step over its noise: for any estimate, and for those of tumbles
LEAST_SNR, SNR_TO_COUNT = (3, 4.5)
MOST_MISSED = 0.5
MOST_HEADING_DECAY = 0.08  # of the heading, in a frame. More may be tumbles, where none stand out


class Estimated(NamedTuple):
    estimates: dict[str, Estimate]
    seen: dict[str, float]  # in the labels, before the allowance for unseen tumbles
    withheld: str = ""  # why some estimates are NaN
    missed_share: float = 0.0
    # these two are for the config, which needs them even where they are withheld
    speed: float = math.nan
    spread: float = math.nan


NOTHING = Estimated(dict.fromkeys(NAMES, UNKNOWN), {})


def _estimate(name: str, samples: Floats, value: float, widening: float, cells: int) -> Estimate:
    """`samples` are what was seen in all cells, and then in each resampling of them."""
    low, high = (
        np.nanquantile(samples[1:], [0.025, 0.975]) - samples[0]
        if cells > 1
        else (math.nan, math.nan)
    )
    below, above = np.hypot(widening * np.array([low, high]), DOUBTED * (value - samples[0]))
    least, most = (-1, 1) if name == "persistence" else (0, math.inf)
    is_fixed = cells >= 5 and below + above < max(abs(value), 0.3 if name == "persistence" else 0)
    low, high = np.clip([value - below, value + above], least, most).tolist()
    return Estimate(float(value), low, high, bool(is_fixed))


def estimated(
    sums: dict[str, Floats],
    true: Tumbles | None,
    heading_decay: float,
    interval: float,
    signal_to_noise: float,
) -> Estimated:
    """Intervals come from resampling the cells.

    The allowance for missed tumbles only ever widens them.
    """
    totals, cells = resampled_totals(sums), int(np.count_nonzero(np.any([*sums.values()], axis=0)))
    in_time = np.array([1 / interval, interval, 1])
    with np.errstate(all="ignore"):
        step, seen = (
            totals["steps"] / totals["weight"],
            np.array(Tumbles.seen(totals)) * in_time[:, None],
        )
        spread = np.sqrt(np.maximum(totals["squares"] / totals["weight"] / step**2 - 1, 0))
    of_runs = {"speed": step / interval, "speed_spread": spread}
    found = NOTHING.estimates | {
        name: _estimate(name, each, each[0], 1, cells) for name, each in of_runs.items()
    }
    labelled, missed, withheld = {}, 0.0, ""
    if true is None:
        found["tumble_rate"] = Estimate(0, 0, 3 / (totals["run_frames"][0] * interval), False)
    else:
        labelled = dict(zip(OF_TUMBLES, seen[:, 0].tolist(), strict=True))
        missed = float(1 - seen[0, 0] * interval / true.rate)
        # of the synthetic cells, at most
        own_error = math.sqrt(1 + totals["weight"][0] / synthetic.FEWEST_POINTS)
        for name, samples, value in zip(OF_TUMBLES, seen, true * in_time, strict=True):
            found[name] = _estimate(name, samples, value, own_error / (1 - max(missed, 0)), cells)
    # In unclear steps, what is left of the decay of the heading may be tumbles too.
    may_hide_more = (
        true
        and signal_to_noise < CLEAR_STEP
        and heading_decay > MOST_MISSED * true.rate * (1 - missed)
    )
    if signal_to_noise < LEAST_SNR or (
        true is None and heading_decay_in_runs(sums) > MOST_HEADING_DECAY
    ):
        withheld = (
            "the noise, or the turning from frame to frame, is too large to tell runs from tumbles"
        )
        found = NOTHING.estimates
    elif missed > MOST_MISSED or may_hide_more:
        withheld = "most tumbles are too short and slight for this camera"
        found |= dict.fromkeys(OF_TUMBLES, UNKNOWN)
    elif true and signal_to_noise < SNR_TO_COUNT:
        withheld = (
            "runs are too short for this camera, whose noise must be averaged over several frames"
        )
        found |= dict.fromkeys(OF_TUMBLES, UNKNOWN)
    return Estimated(found, labelled, withheld, missed, float(step[0] / interval), float(spread[0]))
