"""How short an interval must be at each time, for the formulas that name the time.

The last interval cannot tell of a dose that is yet to come, so these are read before the run.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.model import Model
from rtpsim.model.varying import formulas_in

SAMPLES = 2**18  # over the run. A pulse that is briefer than one of them may be missed
PROBES = 8  # places at which a whole formula is read
LARGEST_BEND = 0.02  # the second difference of a formula from interval to interval, over its range
GRADING = 0.5  # An interval is at most this share of the time to what needs a short one.
ROUNDING = 1e-9  # of a formula's size. One that varies less is constant


def _signals(formula: Formula, times: Floats, probes: Floats) -> Iterator[Floats]:
    """Yields values by time. A part shows what happens between the probes, and the whole formula
    shows what its parts do not, such as the pulse exp(-x² - t²).
    """
    for part in formula.parts_of("t"):
        yield part.at(Places(tuple(probes[0]), (), time=times))
    if formula.senses != {"t"} and formula.senses <= {*"xyzrt", "field"}:
        for probe in probes:
            yield formula.at(Places(tuple(probe), (), time=times))


def _bend(signal: Floats) -> Floats:
    finite = np.nan_to_num(signal, posinf=0, neginf=0)
    size = np.ptp(finite)
    if size <= ROUNDING * np.abs(finite).max():
        return 0 * finite
    return np.pad(np.abs(np.diff(finite, 2)), 1, "edge") / size


class Timetable(NamedTuple):
    times: Floats
    intervals: Floats  # the longest that may begin at each

    @classmethod
    def of(cls, model: Model, last: float, positions: tuple[Floats, ...]) -> "Timetable":
        """`positions` has, by axis, the coordinates of some places in the domain."""
        formulas = [each.formula for each in formulas_in(model) if "t" in each.formula.senses]
        if not formulas:
            return cls(np.zeros(1), np.full(1, math.inf))
        times, spacing = np.linspace(0, last, SAMPLES, retstep=True)
        probes = np.random.default_rng(0).choice(np.stack([*map(np.ravel, positions)], 1), PROBES)
        bend = np.full(SAMPLES, LARGEST_BEND / SAMPLES**2)  # which allows the whole run
        for formula in formulas:
            for signal in _signals(formula, times, probes):
                bend = np.maximum(bend, _bend(signal))
        needed = spacing * np.sqrt(LARGEST_BEND / bend)
        graded = np.minimum.accumulate((needed + GRADING * times)[::-1])[::-1] - GRADING * times
        return cls(times, graded)

    def longest_at(self, time: Floats) -> Floats:
        return np.interp(time, self.times, self.intervals)
