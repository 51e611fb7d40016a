"""The leading terms of the MSD at short and at long times."""

import collections
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Complexes, Floats, Indices, RealOrComplex
from rtpsim.errors import NoTheory
from rtpsim.laws import graph
from rtpsim.model import Model, State
from rtpsim.theory.systems.linear import decay_rates, turn_factors

LARGEST_LOGARITHM = 700  # of a number that a float can hold


class Power(NamedTuple):
    """prefactor × t^exponent, or that times some power of log t."""

    exponent: float
    prefactor: float
    logarithmic: bool = False


def _leading(terms: list[Power]) -> Power:
    terms = [term._replace(exponent=round(term.exponent, 12)) for term in terms if term.prefactor]
    top = max((term.exponent for term in terms), default=0.0)
    alike = [term for term in terms if term.exponent == top]
    return Power(
        top, float(sum(term.prefactor for term in alike)), any(term.logarithmic for term in alike)
    )


def short_time_msd(model: Model) -> Power:
    """Returns the leading term, over all ways to get to a state that moves."""
    model = model.with_speed_factor(math.hypot(1, model.speed_spread))
    terms = []
    # The chance of having entered a state by t is exp(log_weight) t^power / Γ(power + 1).
    paths = {
        (int(state), 0.0): math.log(model.start_weights[state])
        for state in np.flatnonzero(model.start_weights)
    }
    for step in range(len(model.states)):
        onward: dict[tuple[int, float], float] = collections.defaultdict(lambda: -math.inf)
        for (index, power), log_weight in paths.items():
            state = model.states[index]
            for extra, factor in (
                (1, 2 * model.dimensions * state.diffusivity),
                (2, 2 * state.speed**2),
            ):
                if factor:
                    size = log_weight + math.log(factor) - math.lgamma(power + extra + 1)
                    prefactor = math.exp(size) if abs(size) < LARGEST_LOGARITHM else math.nan
                    terms.append(Power(-(power + extra), prefactor))
            if state.duration and not state.diffusivity:
                if model.stationary and not step:
                    shape, rate = 1.0, 1 / state.mean_duration
                else:
                    shape, rate = state.duration.onset()
                if not math.isfinite(shape):
                    continue
                for following in np.flatnonzero(model.transitions[index]):
                    key = (int(following), round(power + shape, 12))
                    gain = math.log(model.transitions[index, following])
                    onward[key] = np.logaddexp(
                        onward[key], log_weight + gain + shape * math.log(rate)
                    )
        # the power that rules each
        lowest = {min(key for key in onward if key[0] == state) for state, _ in onward}
        paths = {key: log_weight for key, log_weight in onward.items() if key in lowest}
    lead = _leading(terms)
    if not lead.prefactor > 0:
        raise NoTheory(
            "at first the MSD grows more slowly than any power, or than a float can hold"
        )
    return lead._replace(exponent=-lead.exponent)


class _Sojourns(NamedTuple):
    """Means over one visit to each of some states, for walkers that enter along the x axis."""

    memory: Complexes  # of the last heading, as a complex number
    reach: Complexes  # of the displacement
    square: Floats  # of r², without its part 2 d × `diffusivity` × duration
    diffusivity: Floats  # what a very long visit amounts to

    @classmethod
    def of(cls, model: Model, members: Indices) -> "_Sojourns":
        rows = []
        for index in members:
            state = model.states[index]
            rate = decay_rates(model, np.array(1))[index] + 0j
            law, speed = state.duration, state.speed
            assert law is not None
            if rate:
                leave = law.laplace(np.array([rate]))[0]
                stay = law.survival_laplace(np.array([rate]))[0]
                own = state.diffusivity + speed**2 * (1 / rate).real / model.dimensions
                rows.append((leave, speed * stay, -2 * speed**2 * (stay / rate).real, own))
            else:
                mean = state.mean_duration if speed else 0
                square = speed**2 * (law.variance() + mean**2) if speed else 0
                rows.append((1, speed * mean, square, state.diffusivity))
        memory, reach, square, diffusivity = np.array(rows, complex).T
        return cls(memory, reach, square.real, diffusivity.real)


def _never_left(state: State, dimensions: int) -> Power:
    if state.straight:
        return Power(2, state.speed**2)
    rate = (dimensions - 1) * state.rotational_diffusivity - 1j * state.angular_speed
    swimming = 2 * state.speed**2 * (1 / rate).real if state.speed else 0
    return Power(1, 2 * dimensions * state.diffusivity + swimming)


def _within_class(model: Model, members: Indices) -> Power:
    """Returns the leading term within one closed class of states, by renewal theory.

    By time t a walker has made t^a / (c Γ(1 + a)) visits, with a < 1 if a mean is infinite.
    """
    states = [model.states[i] for i in members]
    if states[0].duration is None:
        return _never_left(states[0], model.dimensions)
    visits = graph.visit_shares(model.transitions, members)[members]
    sojourns = _Sojourns.of(model, members)
    tails, scales = np.array([state.duration.tail() for state in states if state.duration]).T
    means = model.mean_durations[members]
    heavy = np.where(np.isfinite(tails), visits * scales**tails, 0)
    a = min(tails.min(), 1.0)
    if tails.min() > 1:
        c = visits @ means
    else:
        c = heavy[tails == a].sum() * (math.gamma(1 - a) if a < 1 else 1)
    handover = (
        turn_factors(model, np.array([1]))[members] * model.transitions[np.ix_(members, members)].T
    )
    values, vectors = np.linalg.eig(handover * sojourns.memory)
    remembered = np.abs(values - 1).min() < 1e-13 and model.speeds[members].any()
    terms = []
    for i, state in enumerate(states):  # the single longest visit may rule
        ballistic = state.speed**2 if state.straight else 0
        for power, size in ((2, ballistic), (1, 2 * model.dimensions * sojourns.diffusivity[i])):
            if size and tails[i] <= power:
                excess = power - tails[i]
                aged = 1 / (tails[i] - 1) if model.stationary else 1
                weight = size * heavy[i] * power * math.gamma(excess or 1)
                prefactor = weight / (c * math.gamma(a + excess + 1))
                terms.append(Power(a + excess, prefactor * aged, not excess))
    if remembered:
        phases = np.exp(1j * np.angle(vectors[:, np.abs(values - 1).argmin()]))
        if tails.min() > 1:
            drift = abs((visits * phases) @ sojourns.reach) / c
        else:  # the states with the heaviest tail take all the time
            shares = np.where(tails == a, heavy, 0)
            drift = abs((shares * phases) @ model.speeds[members]) / shares.sum()
        if drift > 1e-12 * model.top_speed and tails.min() != 1:
            terms.append(Power(2, a * drift**2))
        elif tails.min() <= 1 or _leading(terms).exponent <= a:
            raise NoTheory("the heading is never forgotten")
    if not terms:
        later: RealOrComplex = np.zeros(
            len(members)
        )  # the mean displacement of all visits that follow one
        if sojourns.reach.any():
            forgetting = np.eye(len(members)) - handover * sojourns.memory
            later = np.linalg.solve(forgetting, handover @ (visits * sojourns.reach))
        diffusing_time = np.where(sojourns.diffusivity > 0, means, 0)
        brownian = 2 * model.dimensions * sojourns.diffusivity * diffusing_time
        parts = np.array(
            [visits @ brownian, visits @ sojourns.square, 2 * (sojourns.reach @ later).real]
        )
        they_cancel = not parts.sum() > 1e-12 * np.abs(parts).max()
        terms.append(Power(a, 0.0 if they_cancel else parts.sum() / (c * math.gamma(1 + a))))
    lead = _leading(terms)
    return lead._replace(logarithmic=lead.logarithmic or tails.min() == 1)


def long_time_msd(model: Model) -> Power:
    """Returns the leading term, over all closed classes of states that walkers end in.

    A prefactor of 0 means that the MSD stays bounded.
    """
    model = model.with_speed_factor(math.hypot(1, model.speed_spread))
    transitions = model.transitions
    passing = np.where(model.reached, graph.passing_visits(transitions, model.start_weights), 0)
    arrivals = model.start_weights + passing @ transitions
    terms = []
    for members in graph.closed_classes(transitions):
        if model.reached[members[0]]:
            term = _within_class(model, members)
            terms.append(term._replace(prefactor=term.prefactor * arrivals[members].sum()))
    lead = _leading(terms)
    for state in (model.states[i] for i in np.flatnonzero(passing)):
        power = 2 if state.straight else 1 if state.speed or state.diffusivity else 0
        if state.duration and power - state.duration.tail()[0] >= lead.exponent:
            raise NoTheory(
                f"the longest visits to '{state.name}' rule, although walkers leave it for good"
            )
    return lead
