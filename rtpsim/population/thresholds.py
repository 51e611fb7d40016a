"""Shortens the interval in which a field will pass a threshold everywhere at once.

Walkers see the fields of an interval's middle, so they would all switch at one of its ends. The
field itself may be smooth, and then nothing in the last interval tells of this.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import JUMPING
from rtpsim.model import Model
from rtpsim.population.grid import FieldGrid

PROBES = 32  # cells. A front that travels passes only a few in an interval, and their errors cancel
LARGEST_MISS = 0.06  # of a formula's middle value, from the mean of its two ends, over its size
HALVINGS = 8  # of the longest interval, to which a crossing is timed
FAR = 8  # intervals before and after, within which a formula's size is taken


class Forecast(NamedTuple):
    """Each field at the probes, by [replica, probe]."""

    time: Floats  # by replica
    values: dict[str, Floats]
    rates: dict[str, Floats]


class Thresholds(NamedTuple):
    parts: list[Formula]  # of formulas, which ask nothing of a walker but its place
    cells: Indices  # flat
    positions: tuple[Floats, ...]

    @classmethod
    def of(cls, model: Model, grid: FieldGrid) -> "Thresholds":
        sensed = [each.formula for each in model.formulas]
        changes = [each.change for _, each in model.chemicals or ()]
        # A chemical's own steps resolve what is smooth. In a band, two jumps hide each other.
        jumps = [
            dataclasses.replace(formula, tree=node)
            for formula in (*sensed, *changes)
            if isinstance(formula, Formula)
            for node in formula.tree.nodes()
            if node.kind in JUMPING
        ]
        parts = (part for each in (*sensed, *jumps) for part in each.parts_of("field", *"xyzrt"))
        free = np.flatnonzero(grid.volumes)
        cells = np.random.default_rng(0).permutation(free)[:PROBES]
        positions = tuple(each.ravel()[cells] for each in grid.positions)
        return cls(
            [part for part in dict.fromkeys(parts) if part.tree.kind != "field"], cells, positions
        )

    def _after(self, forecast: Forecast, delays: Floats) -> Floats:
        """Returns the parts by [part, ..., replica, probe], for `delays` by [..., replica]."""
        time, values, rates = forecast
        fields = {name: each + rates[name] * delays[..., None] for name, each in values.items()}
        places = Places(self.positions, (), time=(time + delays)[..., None], fields=fields)
        return np.nan_to_num([part.at(places) for part in self.parts], posinf=0, neginf=0)

    def shortened(self, forecast: Forecast, wanted: Floats, longest: Floats) -> Floats:
        """Halves each replica's `wanted` interval until its middle stands for all of it."""
        around = self._after(forecast, np.outer([-FAR, 0, 1, FAR], wanted))
        allowed = LARGEST_MISS * np.abs(around).max(axis=(1, 3))
        first, last = around[:, 1], around[:, 2]
        for _ in range(HALVINGS):
            middle = self._after(forecast, wanted / 2)
            misses = np.abs(np.mean(first / 2 + last / 2 - middle, axis=-1))
            is_too_long = (misses > allowed).any(axis=0) & (wanted > longest / 2**HALVINGS)
            if not is_too_long.any():
                break
            wanted = np.where(is_too_long, wanted / 2, wanted)
            last = np.where(is_too_long[:, None], middle, last)
        return wanted
