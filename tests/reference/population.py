"""A plain simulator of populations: tiny fixed steps, and densities by sums over all pairs.

It takes a validated model with one state, in a box from 0 to its sides. The box is periodic, or
else its sides are mirrors. A chemical needs a ring, on which it is a short Fourier series.
"""

import numpy as np
from reference.formulas import FUNCTIONS, compiled

NODES = 32  # of a chemical
NUDGE = 1e-6


class Populations:
    """Arrays are by [replica, place], after a first axis of coordinates."""

    def __init__(self, model, replicas, random):
        self.model, self.random, self.time = model, random, 0.0
        (self.state,) = model.states
        self.sides = np.array(model.period or model.bounds[1])[:, None, None]
        shape = (replicas, model.population)
        low, high = np.transpose(model.position.box)[:, :, None, None]
        self.position = random.uniform(low, high, (model.dimensions, *shape))
        self.heading = self.any_headings(shape)
        self.alive = np.ones(shape, bool)
        self.variables = {
            name: np.full(shape, each.start or 0.0) for name, each in model.variables or ()
        }
        self.nodes = np.arange(NODES)[None, None] * self.sides[:1] / NODES + np.zeros((replicas, 1))
        self.chemicals = {
            name: self.value(each.start, self.nodes) for name, each in model.chemicals or ()
        }

    def any_headings(self, shape):
        normals = self.random.normal(size=(self.model.dimensions, *shape))
        return normals / np.linalg.norm(normals, axis=0)

    def density(self, density, position):
        kernel = 1.0
        for here, there, side in zip(position, self.position, self.sides.ravel(), strict=True):
            here, there = here[:, :, None], there[:, None, :]
            if self.model.period:
                gaps = [(here - there + side / 2) % side - side / 2]
            else:
                gaps = [here - there, here + there, here + there - 2 * side]
            gaussians = (np.exp(-0.5 * (gap / density.width) ** 2) for gap in gaps)
            kernel = kernel * sum(gaussians) / (np.sqrt(2 * np.pi) * density.width)
        return np.einsum("rij,rj->ri", kernel, self.value(density.of) * self.alive)

    def chemical(self, name, position):
        waves = 2 * np.pi / self.sides.item() * np.arange(NODES // 2)
        terms = np.fft.rfft(self.chemicals[name])[:, :-1] / NODES * np.where(waves, 2, 1)
        return np.einsum("rk,rik->ri", terms, np.exp(1j * waves * position[0, :, :, None])).real

    def value(self, formula, position=None):
        position = self.position if position is None else position
        if formula is None or isinstance(formula, float):
            return np.full(position.shape[1:], formula or 0.0)
        code = compiled(getattr(formula, "text", formula))
        names = FUNCTIONS | dict(self.model.parameters or ()) | self.variables | {"t": self.time}
        names |= dict(zip("xyz", position, strict=False))
        names |= dict(zip(("ux", "uy", "uz"), self.heading, strict=False))
        for name, density in self.model.densities or ():
            names[name] = self.density(density, position) if name in code.co_names else None
        for name, _ in self.model.chemicals or ():
            names[name] = self.chemical(name, position) if name in code.co_names else None
        return eval(code, {}, names) + 0 * position[0]

    def gradient(self, formula):
        here = self.value(formula)
        nudges = NUDGE * np.eye(self.model.dimensions)[:, :, None, None]
        return np.array(
            [(self.value(formula, self.position + each) - here) / NUDGE for each in nudges]
        )

    def rate_of_tumbles(self, speed):
        if not self.state.duration:
            return 0
        rate = self.value(self.state.duration.varying_rate or 1 / self.state.mean_duration)
        if not self.state.taxis:
            return rate
        rise = speed * (self.gradient(self.model.attractant.concentration) * self.heading).sum(
            axis=0
        )
        return rate * np.maximum(1 - self.state.taxis.gain * rise, 0)

    def advanced_chemicals(self, dt):
        waves, found = 2 * np.pi / self.sides.flat[0] * np.arange(NODES // 2 + 1), {}
        for name, each in self.model.chemicals or ():
            terms = np.fft.rfft(self.chemicals[name] + dt * self.value(each.change, self.nodes))
            found[name] = np.fft.irfft(terms * np.exp(-each.diffusivity * waves**2 * dt))
        return found

    def happens(self, rate, dt):
        return self.random.random(self.alive.shape) < rate * dt

    def step(self, dt):
        model, state, shape = self.model, self.state, self.position.shape
        speed = self.value(state.speed)
        velocity = speed * self.heading - sum(self.gradient(each.energy) for each in model.drift)
        if not isinstance(state.diffusivity, float):
            velocity += self.gradient(state.diffusivity)
        kick = np.sqrt(2 * self.value(state.diffusivity) * dt) * self.random.normal(size=shape)
        turn = np.sqrt(2 * state.rotational_diffusivity * dt) * self.random.normal(size=shape)
        turn += dt * np.array([self.value(each) for each in state.align or [0.0]])
        tumbles = self.happens(self.rate_of_tumbles(speed), dt)
        divides = self.happens(self.value(state.divide), dt) & self.alive
        dies = self.happens(self.value(state.die), dt) & ~divides
        changes = {name: dt * self.value(each.change) for name, each in model.variables or ()}
        self.chemicals = self.advanced_chemicals(dt)

        self.time += dt
        self.variables = {name: self.variables[name] + change for name, change in changes.items()}
        self.position = self.position + velocity * dt + kick
        heading = self.heading + turn - self.heading * (turn * self.heading).sum(axis=0)
        heading /= np.linalg.norm(heading, axis=0)
        self.heading = np.where(tumbles, self.any_headings(shape[1:]), heading)
        if not model.period:
            is_beyond = (self.position < 0) | (self.position > self.sides)
            self.position = self.sides - np.abs(self.sides - np.abs(self.position))
            self.heading = np.where(is_beyond, -self.heading, self.heading)
        self.alive &= ~dies
        if divides.any():
            self.divide(divides)

    def divide(self, divides):
        for name, formula in (self.model.division and self.model.division.set) or ():
            self.variables[name] = np.where(divides, self.value(formula), self.variables[name])
        alive = np.hstack([self.alive, divides])
        order = np.argsort(~alive, axis=1, kind="stable")[:, : alive.sum(axis=1).max()]
        rows, parents = np.arange(len(order))[:, None], order % self.alive.shape[1]
        self.position, self.heading = (
            self.position[:, rows, parents],
            self.heading[:, rows, parents],
        )
        self.variables = {name: each[rows, parents] for name, each in self.variables.items()}
        self.alive = alive[rows, order]

    def average(self, text):
        """Its mean over all that live, and the error of that from the scatter of replicas."""
        totals, living = (self.value(text) * self.alive).sum(axis=1), self.alive.sum(axis=1)
        mean = totals.sum() / living.sum()
        return mean, np.std(totals - mean * living, ddof=1) / np.sqrt(len(living)) / living.mean()


def simulate_populations(model, time, steps, replicas, seed):
    populations = Populations(model, replicas, np.random.default_rng(seed))
    for _ in range(steps):
        populations.step(time / steps)
    return populations
