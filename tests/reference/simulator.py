"""The rules of the manual, written out in the plainest way: float64, and Euler's steps of one fixed
length.

It reads a validated model, and takes nothing else from the package. It has no bounds, bridges or
fast paths, and an event acts at the end of the step in which it falls. What it does not know, it
refuses.
"""

import dataclasses

import numpy as np
from reference.formulas import gradient_of, value_of
from reference.shapes import column, dot, is_beyond, unit, way_back

BATCH = 5000  # walkers, whose arrays then fit in the processor's cache
ROUNDING = 1e-10  # a walker that is put back on a wall is this far within it


@dataclasses.dataclass
class Walkers:
    """Each array has a last axis of walkers."""

    position: np.ndarray
    heading: np.ndarray
    state: np.ndarray
    age: np.ndarray
    memory: np.ndarray  # of taxis: the signal after one, two and three filters in a row
    is_absorbed: np.ndarray
    variables: dict[str, np.ndarray]
    time: float = 0.0

    def _arrays(self):
        return [self.position, self.heading, self.state, self.age, self.memory, self.is_absorbed]

    def some(self, which):
        which = np.flatnonzero(which)
        variables = {name: values[which] for name, values in self.variables.items()}
        return Walkers(
            *(array.take(which, axis=-1) for array in self._arrays()), variables, self.time
        )

    def replace(self, which, others):
        for array, new in zip(self._arrays(), others._arrays(), strict=True):
            array[..., which] = new
        for name, values in self.variables.items():
            values[which] = others.variables[name]


def require_known(model):
    known = {
        "walls": all(wall.law in ("plane", "sphere", "polygon") for wall in model.walls),
        "holes": not any(getattr(wall, "holes", None) for wall in model.walls),
        "durations": all(
            not state.duration or state.duration.law == "exponential" for state in model.states
        ),
        "turns": all(state.turn.law in ("none", "uniform") for state in model.states),
        "the order of states": not any(state.next for state in model.states),
        "the start": model.start in model.names or len(model.states) == 1,
        "resets": not (model.reset and model.reset.duration),
        "aspect ratios": not any(state.aspect_ratio for state in model.states),
        "surroundings": not (
            model.medium or model.period or model.extra_events or model.speed_spread
        ),
        "taxis": len({state.taxis for state in model.states} - {None}) <= 1,
    }
    if unknown := [name for name, is_known in known.items() if not is_known]:
        raise NotImplementedError(f"the reference does not know such {' and '.join(unknown)}")


class Simulator:
    def __init__(self, model, step, seed):
        require_known(model)
        self.model, self.step, self.random = (
            model,
            step,
            np.random.default_rng(np.random.SFC64(seed)),
        )
        self.variables = dict(model.variables or ())
        self.taxis = next((state.taxis for state in model.states if state.taxis), None)

    # Fields

    def value(self, formula, walkers, position=None):
        return value_of(formula, self.model, walkers, position)

    def vector(self, formulas, walkers):
        return np.array([self.value(formula, walkers) for formula in formulas])

    def by_state(self, walkers, of_state):
        """What `of_state` gives for the state that each walker is in."""
        first, *others = self.model.states
        found = of_state(first) + np.zeros(len(walkers.state))
        for number, state in enumerate(others, 1):
            found = np.where(walkers.state == number, of_state(state), found)
        return found

    def field(self, key, walkers, position=None):
        formulas = [getattr(state, key) for state in self.model.states]
        if len(set(formulas)) == 1:
            return self.value(formulas[0], walkers, position)
        return self.by_state(
            walkers, lambda state: self.value(getattr(state, key), walkers, position)
        )

    def any_state_has(self, key):
        return any(getattr(state, key) for state in self.model.states)

    def flow(self, drift, walkers):
        if drift.law == "potential":
            return -gradient_of(
                lambda position: self.value(drift.energy, walkers, position), walkers.position
            )
        if drift.law == "harmonic":
            return -drift.rate * walkers.position
        if drift.law in ("uniform", "formula"):
            return self.vector(drift.velocity, walkers)
        raise NotImplementedError(drift.law)

    def signal(self, walkers, position):
        attractant = self.model.attractant
        if attractant.law == "linear":
            concentration = attractant.level + dot(position, column(attractant.gradient))
        else:
            concentration = self.value(attractant.concentration, walkers, position)
        if self.taxis.saturation:
            concentration = np.maximum(concentration, 0)
            return concentration / (concentration + self.taxis.saturation)
        return concentration

    def taxis_factor(self, walkers):
        law, (once, twice, thrice) = self.taxis, walkers.memory
        if law.law == "instant":
            gradient = gradient_of(
                lambda position: self.signal(walkers, position), walkers.position
            )
            return np.maximum(
                0, 1 - law.gain * self.field("speed", walkers) * dot(walkers.heading, gradient)
            )
        # by parts, the past dC/dt is C less its own past, over the memory
        if law.law == "brown_berg":
            return np.exp(-law.gain * (self.signal(walkers, walkers.position) - once) / law.memory)
        # two filters have the kernel λ²τ exp(-λτ), and three λ³τ² exp(-λτ) / 2
        if law.law == "celani":
            return np.maximum(0, 1 - law.gain * (twice - thrice))
        raise NotImplementedError(law.law)

    def rate_of_leaving(self, state, walkers):
        if not state.duration:
            return 0.0
        rate = self.value(state.duration.rate or 1 / state.duration.mean, walkers)
        return rate * self.taxis_factor(walkers) if state.taxis else rate

    # Chance

    def kicks(self, *shape):
        """The changes of Wiener processes in one step."""
        return np.sqrt(self.step) * self.random.standard_normal(shape)

    def happens(self, rates):
        return self.random.random(len(rates)) < rates * self.step

    def any_headings(self, count):
        return unit(self.random.standard_normal((self.model.dimensions, count)))

    def places_to_start(self, count):
        model = self.model
        if not hasattr(model.position, "box"):
            return column(model.position or [0] * model.dimensions) + np.zeros(count)
        low, high = (column(ends) for ends in np.transpose(model.position.box))
        places = np.empty((model.dimensions, 0))
        while places.shape[1] < count:
            tried = self.random.uniform(low, high, (model.dimensions, count))
            for wall in model.walls:
                tried = tried[:, ~is_beyond(wall, tried)]
            places = np.hstack([places, tried])
        return places[:, :count]

    # Events. Each changes the walkers that it is given

    def place_at_start(self, walkers):
        model, count = self.model, len(walkers.state)
        walkers.position[:] = self.places_to_start(count)
        walkers.heading[:] = (
            unit(column(model.heading)) if model.heading else self.any_headings(count)
        )
        walkers.state[:] = model.names.index(model.start) if model.start in model.names else 0
        walkers.age[:] = 0

    def adapt(self, walkers):
        if self.taxis:
            walkers.memory[:] = self.signal(walkers, walkers.position)

    def apply_set(self, holder, walkers):
        walkers.variables |= {
            name: self.value(formula, walkers) for name, formula in holder.set or ()
        }

    def reset(self, walkers):
        self.place_at_start(walkers)
        self.apply_set(self.model.reset, walkers)
        self.adapt(walkers)

    def enter(self, walkers, states):
        walkers.state[:], walkers.age[:] = states, 0
        for number, state in enumerate(self.model.states):
            entering = walkers.some(walkers.state == number)
            if state.turn.law == "uniform":
                entering.heading = self.any_headings(len(entering.state))
            self.apply_set(state, entering)
            walkers.replace(walkers.state == number, entering)

    def leave_state(self, walkers):
        self.enter(walkers, (walkers.state + 1) % len(self.model.states))

    def meet(self, wall, walkers, before):
        """The walkers have gone from `before` to beyond the wall."""
        back = way_back(wall, walkers.position)
        normal = unit(back)
        walkers.position += back + ROUNDING * normal
        diffuses = self.field("diffusivity", walkers) > 0
        inward = dot(walkers.heading, normal)
        swims_in = inward * np.where(self.field("speed", walkers) < 0, -1, 1) < 0

        weights = dict(wall.rule) if isinstance(wall.rule, tuple) else {wall.rule: 1.0}
        totals = np.cumsum([self.value(weight, walkers) for weight in weights.values()], axis=0)
        rule = np.array(list(weights))[
            np.sum(totals <= totals[-1] * self.random.random(len(inward)), axis=0)
        ]
        if "pass" in weights:
            raise NotImplementedError("pass")
        self.apply_set(wall, walkers)

        # A walker that none of these lines moves stays on the wall, and so slides.
        walkers.is_absorbed |= rule == "absorb"
        is_mirrored = (rule == "reflect") & (diffuses | swims_in)
        walkers.position += back * (is_mirrored | (diffuses & (rule != "absorb")))
        walkers.position = np.where((rule == "stop") & ~diffuses, before, walkers.position)
        walkers.heading -= 2 * inward * normal * is_mirrored
        is_swimmer = swims_in & ~diffuses
        walkers.heading = unit(walkers.heading - inward * normal * ((rule == "align") & is_swimmer))
        if "scatter" in weights:
            walkers.heading = np.where(
                (rule == "scatter") & is_swimmer, self.by_cosine_law(normal), walkers.heading
            )
        if wall.enter:
            arriving = walkers.some(is_swimmer & ~walkers.is_absorbed)
            self.enter(arriving, self.model.names.index(wall.enter))
            walkers.replace(is_swimmer & ~walkers.is_absorbed, arriving)

    def by_cosine_law(self, normal):
        """By rejection: a heading is kept with a chance of its cosine."""
        headings, is_wanted = normal.copy(), np.ones(normal.shape[1], bool)
        while is_wanted.any():
            tried = self.any_headings(len(is_wanted))
            is_kept = is_wanted & (self.random.random(len(is_wanted)) < dot(tried, normal))
            headings[:, is_kept], is_wanted = tried[:, is_kept], is_wanted & ~is_kept
        return headings

    # The step

    def displacement(self, walkers):
        velocity = self.field("speed", walkers) * walkers.heading
        velocity += sum(self.flow(drift, walkers) for drift in self.model.drift)
        if not self.any_state_has("diffusivity"):
            return velocity * self.step
        # so that the current is -D∇p
        if any(hasattr(state.diffusivity, "text") for state in self.model.states):
            velocity += gradient_of(
                lambda position: self.field("diffusivity", walkers, position), walkers.position
            )
        return velocity * self.step + np.sqrt(2 * self.field("diffusivity", walkers)) * self.kicks(
            *velocity.shape
        )

    def turned_heading(self, walkers):
        heading, push = walkers.heading, np.zeros_like(walkers.heading)
        if self.any_state_has("rotational_diffusivity"):
            push += np.sqrt(2 * self.field("rotational_diffusivity", walkers)) * self.kicks(
                *heading.shape
            )
        if self.any_state_has("angular_speed"):
            push += (
                self.field("angular_speed", walkers)
                * np.array([-heading[1], heading[0]])
                * self.step
            )
        if self.any_state_has("align"):
            pull = self.by_state(
                walkers, lambda state: self.vector(state.align or [0] * len(heading), walkers)
            )
            push += pull * self.step
        return unit(heading + push - dot(push, heading) * heading) if push.any() else heading

    def changed_variables(self, walkers):
        changed = {}
        for name, variable in self.variables.items():
            changed[name] = (
                walkers.variables[name] + self.value(variable.change or 0, walkers) * self.step
            )
            if variable.noise:
                changed[name] += self.value(variable.noise, walkers) * self.kicks(
                    len(walkers.state)
                )
        return changed

    def filtered_memory(self, walkers):
        if not hasattr(self.taxis, "memory"):
            return walkers.memory
        inputs = np.array([self.signal(walkers, walkers.position), *walkers.memory[:2]])
        return walkers.memory + (inputs - walkers.memory) * self.step / self.taxis.memory

    def keep_records(self, walkers):
        for name, variable in self.variables.items():
            for formula, better in ((variable.highest, np.fmax), (variable.lowest, np.fmin)):
                if formula is not None:
                    walkers.variables[name] = better(
                        walkers.variables[name], self.value(formula, walkers)
                    )

    def act_on(self, walkers, which, event, *arguments):
        which = which & ~walkers.is_absorbed
        if which.any():
            some, numbers = walkers.some(which), np.flatnonzero(which)
            event(some, *(each[..., numbers] for each in arguments))
            walkers.replace(numbers, some)

    def advance(self, old):
        """The walkers one step later. All rates of change are those at the start of the step."""
        model = self.model
        new = Walkers(
            position=old.position + self.displacement(old),
            heading=self.turned_heading(old).copy(),
            state=old.state.copy(),
            age=old.age + self.step,
            memory=self.filtered_memory(old).copy(),
            is_absorbed=old.is_absorbed.copy(),
            variables=self.changed_variables(old),
            time=old.time + self.step,
        )
        for wall in model.walls:
            has_crossed = is_beyond(wall, new.position)
            self.act_on(
                new,
                has_crossed,
                lambda some, before, wall=wall: self.meet(wall, some, before),
                old.position,
            )
        self.keep_records(new)

        if self.any_state_has("duration"):
            rates = self.by_state(old, lambda state: self.rate_of_leaving(state, old))
            self.act_on(new, self.happens(rates), self.leave_state)
        if model.reset:
            self.act_on(new, self.happens(self.value(model.reset.rate, old)), self.reset)
        self.keep_records(new)
        return new

    def born(self, count):
        vectors, numbers = np.zeros((2, self.model.dimensions, count)), np.zeros((4, count))
        walkers = Walkers(
            *vectors, np.zeros(count, int), numbers[0], numbers[1:], np.zeros(count, bool), {}
        )
        self.place_at_start(walkers)
        for name, variable in self.variables.items():
            first = (
                each
                for each in (variable.start, variable.highest, variable.lowest, 0)
                if each is not None
            )
            walkers.variables[name] = self.value(next(first), walkers)
        self.adapt(walkers)
        return walkers


def averages(model, formulas, time, steps, count, seed):
    """By name, the mean of each formula at that time and its spread among walkers; and those of
    `survival`.
    """
    simulator, groups = Simulator(model, time / steps, seed), []
    for first in range(0, count, BATCH):
        walkers = simulator.born(min(BATCH, count - first))
        for _ in range(steps):
            walkers = simulator.advance(walkers)
            if walkers.is_absorbed.any():  # these stay as they are
                groups.append(dataclasses.replace(walkers.some(walkers.is_absorbed), time=time))
                walkers = walkers.some(~walkers.is_absorbed)
        groups.append(walkers)
    values = {
        name: np.hstack([simulator.value(text, each) for each in groups])
        for name, text in formulas.items()
    }
    values["survival"] = np.hstack([~each.is_absorbed for each in groups])
    return {name: (each.mean(), each.std()) for name, each in values.items()}
