"""A master equation for walkers on a line, in any fields of x.

Walkers jump between cells, headings and states.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.errors import NoTheory
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.lazy import sparse, special
from rtpsim.model import FormulaDrift, Model, Potential
from rtpsim.theory.systems.linear import turn_factors

HEADINGS = np.array([1.0, -1.0])


class End(NamedTuple):
    place: float
    rule: str  # a wall's; else 'open', where hardly a walker gets, or 'ring'


def places_at(model: Model, x: Floats) -> Places:
    """Returns walkers at each `x`, by [place, state, heading]."""
    return Places((x[:, None, None],), (HEADINGS,), np.arange(len(model.states))[:, None])


def _by_state(model: Model, values: Sequence[float | Formula], x: Floats) -> Floats:
    places = places_at(model, x)
    shape = (len(x), len(model.states), 2)
    each = [own.at(places) if isinstance(own, Formula) else np.full(shape, own) for own in values]
    return np.stack([own[:, state] for state, own in enumerate(each)], axis=1)


def _everywhere(model: Model, value: float | Formula, x: Floats) -> Floats:
    return _by_state(model, [value] * len(model.states), x)


def _velocity(model: Model, x: Floats, width: float) -> Floats:
    """A potential's force is its mean over the `width` about each place."""
    push, trap = model.affine_drift
    swimming = _by_state(model, [state.speed for state in model.states], x) * HEADINGS
    velocity = swimming + (push[0] - trap * x)[:, None, None]
    for drift in model.curved_drifts:
        if isinstance(drift, Potential):
            left, right = (
                _everywhere(model, drift.energy, x + side * width / 2) for side in (-1, 1)
            )
            velocity += (left - right) / width
        elif isinstance(drift, FormulaDrift):
            velocity += _everywhere(model, drift.velocity[0], x)
    return velocity


def _hopping_flux(velocity: Floats, diffusivity: Floats, gap: float) -> Floats:
    """Returns the flux per density along the `velocity`, after Scharfetter and Gummel."""
    diffusing = diffusivity / gap / special.exprel(-velocity * gap / diffusivity)
    return np.where(diffusivity > 0, diffusing, np.maximum(velocity, 0))


class Master:
    """The master equation on one grid.

    `generator` acts on the chances by [cell, state, heading], and `velocity` is the mean one that
    it gives each.
    """

    def __init__(self, model: Model, ends: tuple[End, End], cells: int) -> None:
        self.model = model
        self.ends = ends
        self.edges = np.linspace(ends[0].place, ends[1].place, cells + 1)
        self.width = self.edges[1] - self.edges[0]
        self.centres = (self.edges[1:] + self.edges[:-1]) / 2
        self.numbers = np.arange(cells * len(model.states) * 2).reshape(cells, -1, 2)
        self._jumps: list[tuple[np.ndarray, ...]] = []  # sources, targets and rates
        self.losses, self.velocity = np.zeros((2, *self.numbers.shape))
        self.initial = self._start()
        self._add_motion()
        self._add_switches()
        sources, targets, rates = (
            np.concatenate([each.ravel() for each in part])
            for part in zip(*self._jumps, strict=True)
        )
        if not (np.isfinite(rates).all() and rates.min() > -1e-9 * rates.max()):
            raise NoTheory("a field is not finite, or is negative, on a part of the line")
        leaving = np.bincount(sources, rates, self.numbers.size) + self.losses.ravel()
        arriving = sparse.csc_array((rates, (targets, sources)), (self.numbers.size,) * 2)
        self.generator = arriving - sparse.diags_array(leaving)

    def _add(self, sources: Indices, targets: Indices, rates: Floats) -> None:
        self._jumps.append(np.broadcast_arrays(sources, targets, rates))

    def _start(self) -> Floats:
        model = self.model
        middle = float(self.model.origin[0])
        is_ring = self.ends[0].rule == "ring"
        reach = max(
            float(model.region.extent(model.geometry)[0]) if model.region else 0.0, self.width / 2
        )
        span = self.edges[-1] - self.edges[0]
        laps = math.ceil(reach / span) + 1 if is_ring else 0
        middle = self.edges[0] + (middle - self.edges[0]) % span if is_ring else middle
        shares = sum(
            np.diff(np.clip(self.edges + lap * span, middle - reach, middle + reach))
            for lap in range(-laps, laps + 1)
        )
        headings = (
            np.full(2, 0.5) if model.first_heading is None else model.first_heading[0] == HEADINGS
        )
        return np.einsum("c,s,h->csh", shares / np.sum(shares), model.start_weights, 1.0 * headings)

    def _add_motion(self) -> None:
        numbers, width, model = self.numbers, self.width, self.model
        velocity = _velocity(model, self.edges, width)
        diffusivity = _by_state(model, [state.diffusivity for state in model.states], self.edges)
        speed = _by_state(model, [state.speed for state in model.states], self.edges)
        self.diffuses = bool(np.all(diffusivity > 0))
        right, left = (
            _hopping_flux(side * velocity, diffusivity, width) / width for side in (1, -1)
        )
        inner = slice(None) if self.ends[0].rule == "ring" else slice(-1)
        self._add(numbers[inner], np.roll(numbers, -1, axis=0)[inner], right[1:][inner])
        self._add(np.roll(numbers, -1, axis=0)[inner], numbers[inner], left[1:][inner])
        for (_, rule), cell, side, outward in zip(
            self.ends, (0, -1), (-1, 1), (left, right), strict=True
        ):
            if rule == "absorb":  # which is half a cell away
                self.losses[cell] = (
                    _hopping_flux(side * velocity[cell], diffusivity[cell], width / 2) / width
                )
            elif rule == "reflect":
                if model.drift and diffusivity[cell].any():
                    raise NoTheory("there is no theory for a drift and diffusion beside a mirror")
                swims_along = np.where(speed[cell] < 0, -HEADINGS, HEADINGS)
                is_turned = (diffusivity[cell] > 0) | (side * swims_along > 0)
                self._add(numbers[cell], numbers[cell, :, ::-1], outward[cell] * is_turned)
            if rule != "ring":
                outward[cell] = 0
        self.velocity = (right[1:] - left[:-1]) * width

    def _add_switches(self) -> None:
        model, numbers = self.model, self.numbers
        laws = [state.duration for state in model.states]
        rates = _by_state(
            model,
            [(law.varying_rate or law.tail_rate()) if law else 0.0 for law in laws],
            self.centres,
        )
        flips = (1 - turn_factors(model, np.array([1]))[:, 0].real) / 2
        self.flipping = rates * (model.transitions @ flips)[:, None]
        for source, target in zip(*np.nonzero(model.transitions), strict=True):
            flow = rates[:, source] * model.transitions[source, target]
            self._add(numbers[:, source], numbers[:, target], flow * (1 - flips[target]))
            self._add(numbers[:, source], numbers[:, target, ::-1], flow * flips[target])
        if model.reset and model.reset_rate:
            if model.region:
                raise NoTheory("there is no theory for formulas with resets to a region")
            resets = _everywhere(model, model.reset.varying_rate or model.reset_rate, self.centres)
            for start in np.flatnonzero(self.initial):
                self._add(numbers, np.array(start), resets * self.initial.flat[start])
