"""The optimum at one point of a sweep, and the curves in which a result keeps it."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from rtpsim.basics.arrays import Floats, Plain
from rtpsim.results.curve import Curve, Extra
from rtpsim.results.quantities import Reading
from rtpsim.results.result import Attribute, Result
from rtpsim.search.estimate import Estimate


class Answer(NamedTuple):
    estimates: Sequence[Estimate]  # by key
    value: Estimate
    method: str
    notes: Sequence[str]
    # By [key, step]: the values of one key, and the quantity there with the others at their best.
    profile_places: Floats
    profile_values: Floats
    trial_places: Floats  # by [trial, key]
    trials: Sequence[Reading]  # the last that were simulated

    @classmethod
    def missing(cls, keys: int, reason: str) -> Self:
        unknown, empty = Estimate(math.nan, math.nan, math.nan, False), np.empty((keys, 0))
        return cls([unknown] * keys, unknown, "", [reason], empty, empty, empty.T, [])

    def to_result(
        self, keys: list[str], name: str, config: str, walkers: int, parameters: dict[str, Plain]
    ) -> Result:
        value, low, high, determined = np.transpose([*self.estimates, self.value])
        ends = {"low": Extra(("quantity",), low), "high": Extra(("quantity",), high)}
        optimum = Curve.blank("optimum", ends, quantity=[*keys, name])
        curves = [optimum.filled(value=value, resolved=determined.astype(bool))]
        if self.profile_places.size:
            places = {"at": Extra(("key", "step"), self.profile_places)}
            steps = range(self.profile_places.shape[1])
            profile = Curve.blank("profile", places, key=keys, step=steps)
            curves.append(profile.filled(value=self.profile_values))
        if self.trials:
            value, error, _, is_resolved, is_lower_bound = np.transpose(self.trials)
            extras = {f"key_{i}": Extra(("trial",), at) for i, at in enumerate(self.trial_places.T)}
            extras["lower_bound"] = Extra(("trial",), is_lower_bound.astype(np.int8))
            trials = Curve.blank("trials", extras, trial=range(len(value)))
            curves.append(
                trials.filled(value=value, error=error, resolved=is_resolved.astype(bool))
            )
        attributes: dict[str, Attribute] = {"method": self.method, "notes": json.dumps(self.notes)}
        by_name = {curve.name: curve for curve in curves}
        return Result("optimum", config, walkers, True, by_name, attributes, parameters=parameters)
