"""Compares a run with one whose steps are shorter."""

import json
from statistics import NormalDist

import numpy as np

from rtpsim.results.curve import Curve
from rtpsim.results.result import Result

REFINEMENT = 4
FALSE_ALARM_RATE = 1e-3
FEWEST_COUNTED = 30  # in a bin of both runs together; fewer are not normally distributed
ROUNDING = 2e-5  # a relative change below this is none


def _scores(curve: Curve, finer: Curve) -> np.ndarray:
    """The change of each value in standard errors; NaN where either run does not resolve it."""
    change = finer.value - curve.value
    excess = np.maximum(
        np.abs(change) - ROUNDING * np.maximum(np.abs(curve.value), np.abs(finer.value)), 0
    )
    resolved = curve.resolved & finer.resolved & np.isfinite(change)
    if "counts" in curve.extras:
        resolved &= curve.counts + finer.counts >= FEWEST_COUNTED
    scores = np.where(excess == 0, 0, np.sign(change) * excess / np.hypot(curve.error, finer.error))
    return np.where(resolved, scores, np.nan)


def _percent(before: float, after: float) -> float:
    """Returns the relative change. One from 0 counts as 100 %."""
    size = abs(before) or abs(after)
    return float(100 * (after - before) / size) if size else 0.0


def compared(result: Result, finer: Result) -> str:
    """As JSON, for each observable its most significant change.

    The two runs must have different seeds.
    """
    found: dict[str, dict[str, float]] = {}
    values = 0
    with np.errstate(all="ignore"):
        for part, other in zip(result.parts, finer.parts, strict=True):
            for name, curve in ((name, part[name]) for name in other):
                scores = _scores(curve, other[name])
                if "walker" in curve.axes or np.isnan(scores).all():
                    continue
                values += int(np.sum(~np.isnan(scores)))
                place = np.unravel_index(np.nanargmax(np.abs(scores)), scores.shape)
                if name not in found or abs(scores[place]) > abs(found[name]["z"]):
                    before, after = curve.value[place], other[name].value[place]
                    found[name] = {"percent": _percent(before, after), "z": float(scores[place])}
    limit = -NormalDist().inv_cdf(FALSE_ALARM_RATE / (4 * max(values, 1)))
    changes = {name: each | {"real": abs(each["z"]) > limit} for name, each in found.items()}
    return json.dumps({"refinement": REFINEMENT, "limit": limit, "changes": changes})


def warning_of(check: str) -> str:
    real = {name: each for name, each in json.loads(check)["changes"].items() if each["real"]}
    listed = ", ".join(f"{name} by {each['percent']:+.2g} %" for name, each in real.items())
    return listed and f"shorter steps change {listed}; if that matters, set a shorter time_step"
