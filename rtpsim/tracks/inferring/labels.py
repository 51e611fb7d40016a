"""Labelled steps, and what is measured of them in real and in synthetic cells alike."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.tracks.inferring.events import (
    BASELINE,
    BEND_ORDERS,
    Seen,
    cell_sums,
    early_ends,
    heading_decay_in_runs,
)
from rtpsim.tracks.inferring.segments import Steps
from rtpsim.tracks.inferring.summaries import Summaries, Term
from rtpsim.tracks.inferring.weights import USUAL_DISCREPANCY


class Labels(NamedTuple):
    steps: Steps
    tumbling: Mask  # by step
    sums: dict[str, Floats]  # by cell

    @classmethod
    def of(cls, steps: Steps, tumbling: Mask) -> "Labels":
        return cls(steps, tumbling, cell_sums(steps, tumbling))

    def mean(self, name: str, count: str) -> float:
        return float(self.sums[name].sum() / max(self.sums[count].sum(), 1))

    def shapes(self, seen: Seen) -> dict[str, Term]:
        """Returns, by the parameter that gives a law its shape, the summary which shows that."""

        def early(of_tumbles: bool, mean: float) -> Term:
            ends, frames = early_ends(self.steps, self.tumbling, of_tumbles, youth=mean / 3)
            return "shapes", ends * mean, frames

        return {
            "run_shape": early(False, 1 / seen.rate),
            "tumble_shape": early(True, seen.duration),
            "turn_shape": ("shapes", 2 * self.sums["squared_cosines"], self.sums["turns"]),
        }

    def roughness(self) -> tuple[float, float]:
        """Returns what noise and diffusion add to a running step's square, and to its product with
        the next. Later steps share neither.
        """
        decay = heading_decay_in_runs(self.sums)
        square, product, later = (self.mean(f"products_{n}", f"pairs_{n}") for n in range(3))
        if not self.sums["pairs_2"].any():
            later = product * math.exp(-decay)
        return square - later * math.exp(5 / 3 * decay), product - later * math.exp(decay)

    def diffused(self) -> float:
        """Returns what diffusion adds to the square of a step. Noise and blur cancel in it."""
        square, product = self.roughness()
        return square + 2 * product

    def summaries(self, seen: Seen, fitted: Collection[str]) -> Summaries:
        """Returns those of the tumbles, and of the bends in runs, in which unseen ones still show.

        The rate and the duration are relative to those that were `seen` in the real cells.
        """
        sums = self.sums
        terms: list[Term] = [
            ("counts", sums["run_ends"] / seen.rate, sums["run_frames"]),
            ("durations", sums["tumble_frames"] / seen.duration, sums["tumble_ends"]),
            ("counts", sums["cosines"], sums["turns"]),
            ("durations", sums["lost"] / seen.duration, sums["tumble_ends"]),
            *(("bends", sums[f"bend_{n}"] * BASELINE / n, sums["bends"]) for n in BEND_ORDERS),
        ]
        if any(name.endswith("shape") for name in fitted):
            terms += [each for name, each in self.shapes(seen).items() if name in fitted]
        weights = np.bincount(self.steps.cell, minlength=self.steps.cells)
        return Summaries.of(terms, weights, USUAL_DISCREPANCY)
