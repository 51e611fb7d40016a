"""The walks of the Numba peer. Each fills the columns of `places`, one for each of `times`.

They get the same shortcuts as rtpsim: no time step where none is needed, a unit vector for the
heading, and one Gaussian pair for each observation. They are compiled for each model's constants,
which rtpsim is not.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba_variates import cauchy_turn, gamma, inline, normal_pair, uniform, von_mises_turn

Walk = Callable[..., None]
compiled = numba.njit(fastmath=True)


def run_and_rest(model: dict[str, Any]) -> Walk:
    active, passive = model["states"][0], model["states"][-1]
    rests, speed, run_time = (
        len(model["states"]) == 2,
        float(active["speed"]),
        1 / active["duration"]["rate"],
    )
    kappa = active.get("turn", {}).get("kappa", 0.0)
    diffusivity, shape = passive.get("diffusivity", 0.0), float(passive["duration"].get("shape", 1))
    rest_time = 1 / passive["duration"]["rate"]

    @compiled
    def walk(state: Any, times: Any, places: Any) -> None:
        x = y = clock = variance = vy = 0.0
        vx, resting = speed, rests
        state, end = gamma(state, shape)
        end *= rest_time
        for j in range(len(times)):
            while True:
                step = min(end, times[j]) - clock
                clock += step
                if rests and resting:
                    variance += 2 * diffusivity * step
                else:
                    x, y = x + vx * step, y + vy * step
                if end > times[j]:
                    break
                if rests and not resting:
                    state, duration = gamma(state, shape)
                    end, resting = end + rest_time * duration, True
                    continue
                state, cos, sin = cauchy_turn(state, kappa)
                vx, vy = vx * cos - vy * sin, vx * sin + vy * cos
                state, u = uniform(state)
                end, resting = end - run_time * math.log(u), False
            if rests:
                state, a, b = normal_pair(state)
                x, y, variance = x + math.sqrt(variance) * a, y + math.sqrt(variance) * b, 0.0
            places[0, j], places[1, j] = x, y

    return walk


def wobbling(model: dict[str, Any]) -> Walk:
    """With rtpsim's own steps and chords, so with the same bias."""
    run, rest = model["states"][0], model["states"][-1]
    speed, wobble, tumbles = float(run["speed"]), run["rotational_diffusivity"], "duration" in run
    run_time, rest_time = (
        1 / each["duration"]["rate"] if tumbles else 1e30 for each in (run, rest)
    )
    kappa = run.get("turn", {}).get("kappa", 1.0)

    @compiled
    def walk(state: Any, times: Any, places: Any) -> None:
        x = y = clock = uy = 0.0
        state, u = uniform(state)
        ux, resting = 1.0, tumbles and u < rest_time / (run_time + rest_time)
        state, u = uniform(state)
        end = -(rest_time if resting else run_time) * math.log(u)
        for j in range(len(times)):
            longest = min(0.05 / wobble, times[j] / 16)
            while clock < times[j]:
                later = min(end, times[j]) if resting else min(end, times[j], clock + longest)
                if not resting:
                    state, a, b = normal_pair(state)
                    spread = wobble * (later - clock)
                    angle = math.sqrt(2 * spread) * a
                    bearing = angle / 2 + math.sqrt(spread / 6) * b
                    length = (
                        speed * (later - clock) * (1 - angle**2 / 24 - spread / 12 + spread**2 / 72)
                    )
                    cos, sin = math.cos(bearing), math.sin(bearing)
                    x, y = x + length * (ux * cos - uy * sin), y + length * (ux * sin + uy * cos)
                    cos, sin = math.cos(angle), math.sin(angle)
                    ux, uy = ux * cos - uy * sin, ux * sin + uy * cos
                clock = later
                if tumbles and clock == end:
                    if resting:
                        state, cos, sin = von_mises_turn(state, kappa)
                        ux, uy = ux * cos - uy * sin, ux * sin + uy * cos
                    resting = not resting
                    state, u = uniform(state)
                    end -= (rest_time if resting else run_time) * math.log(u)
            places[0, j], places[1, j] = x, y

    return walk


@inline
def turned_in_space(
    state: Any, kappa: float, ux: float, uy: float, uz: float
) -> tuple[Any, float, float, float]:
    state, cos, sin = cauchy_turn(state, kappa)
    state, a, b = cauchy_turn(state, 0.0)
    lean = sin * (uy * a + uz * b) / (1 + abs(ux))
    return (
        state,
        ux * (cos - lean) - math.copysign(1.0, ux) * lean,
        uy * (cos - lean) + sin * a,
        uz * (cos - lean) + sin * b,
    )


def in_space(model: dict[str, Any]) -> Walk:
    (run,) = model["states"]
    speed, run_time, kappa = float(run["speed"]), 1 / run["duration"]["rate"], run["turn"]["kappa"]

    @compiled
    def walk(state: Any, times: Any, places: Any) -> None:
        x = y = z = clock = uy = uz = 0.0
        state, u = uniform(state)
        ux, end = 1.0, -run_time * math.log(u)
        for j in range(len(times)):
            while True:
                step = min(end, times[j]) - clock
                clock, x, y, z = (
                    clock + step,
                    x + speed * step * ux,
                    y + speed * step * uy,
                    z + speed * step * uz,
                )
                if end > times[j]:
                    break
                state, ux, uy, uz = turned_in_space(state, kappa, ux, uy, uz)
                state, u = uniform(state)
                end -= run_time * math.log(u)
            places[0, j], places[1, j], places[2, j] = x, y, z

    return walk


def branching(model: dict[str, Any]) -> Walk:
    states = model["states"]
    speeds, diffusivities = (
        np.array([each.get(key, 0.0) for each in states], float) for key in ("speed", "diffusivity")
    )
    means, kappa = (
        np.array([1 / each["duration"]["rate"] for each in states]),
        states[0]["turn"]["kappa"],
    )
    weights = np.array(
        [[each["next"].get(other["name"], 0) for other in states] for each in states]
    )
    thresholds = (weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True))[:, :-1].copy()

    @compiled
    def walk(state: Any, times: Any, places: Any) -> None:
        x = y = clock = variance = uy = 0.0
        state, u = uniform(state)
        ux, now, end = 1.0, 0, -means[0] * math.log(u)
        for j in range(len(times)):
            while True:
                step = min(end, times[j]) - clock
                clock, variance = clock + step, variance + 2 * diffusivities[now] * step
                x, y = x + speeds[now] * step * ux, y + speeds[now] * step * uy
                if end > times[j]:
                    break
                state, u = uniform(state)
                following = 0
                for option in range(thresholds.shape[1]):
                    following += u > thresholds[now, option]
                now = following
                if speeds[now]:
                    state, cos, sin = cauchy_turn(state, kappa)
                    ux, uy = ux * cos - uy * sin, ux * sin + uy * cos
                state, u = uniform(state)
                end -= means[now] * math.log(u)
            state, a, b = normal_pair(state)
            x, y, variance = x + math.sqrt(variance) * a, y + math.sqrt(variance) * b, 0.0
            places[0, j], places[1, j] = x, y

    return walk


def escaping(model: dict[str, Any]) -> Walk:
    (run,), radius = model["states"], float(model["walls"][0]["radius"])
    speed, run_time, kappa = float(run["speed"]), 1 / run["duration"]["rate"], run["turn"]["kappa"]

    @compiled
    def walk(state: Any, times: Any, places: Any) -> None:
        x = y = clock = vy = 0.0
        state, u = uniform(state)
        vx, end, inside = speed, -run_time * math.log(u), True
        for j in range(len(times)):
            while inside:
                step = min(end, times[j]) - clock
                if (x + vx * step) ** 2 + (y + vy * step) ** 2 >= radius**2:
                    outward = x * vx + y * vy
                    step = (
                        math.sqrt(outward**2 + speed**2 * (radius**2 - x * x - y * y)) - outward
                    ) / speed**2
                    inside = False
                clock, x, y = clock + step, x + vx * step, y + vy * step
                if end > times[j]:
                    break
                state, cos, sin = cauchy_turn(state, kappa)
                vx, vy = vx * cos - vy * sin, vx * sin + vy * cos
                state, u = uniform(state)
                end -= run_time * math.log(u)
            places[0, j], places[1, j] = x, y

    return walk


def climbing(model: dict[str, Any]) -> Walk:
    """With rtpsim's own steps and parabola, so with the same bias. The gradient is along x."""
    (run,), gradient = model["states"], float(model["attractant"]["gradient"][0])
    speed, run_time, kappa = float(run["speed"]), 1 / run["duration"]["rate"], run["turn"]["kappa"]
    gain, memory = float(run["taxis"]["gain"]), float(run["taxis"]["memory"])

    @compiled
    def walk(state: Any, times: Any, places: Any) -> None:
        x = y = clock = signal = 0.0
        state, cos, sin = cauchy_turn(state, 0.0)
        state, u = uniform(state)
        vx, vy, remaining, first = speed * cos, speed * sin, -run_time * math.log(u), 1.0
        for j in range(len(times)):
            while clock < times[j]:
                step, rise = min(0.4 * memory, times[j] - clock), gradient * vx
                half = math.exp(-0.5 * step / memory)
                later = rise + (signal - rise) * half * half
                middle, last = (
                    math.exp(-gain * (rise + (signal - rise) * half)),
                    math.exp(-gain * later),
                )
                whole = (first + 4 * middle + last) / 6
                due = whole * step >= remaining
                if due:
                    slope = 4 * middle - 3 * first - last
                    bend = 2 * (first + last) - 4 * middle
                    share = remaining / (step * whole)
                    for _ in range(2):
                        share += (
                            remaining / step
                            - share * (first + share * (slope / 2 + share * bend / 3))
                        ) / (first + share * (slope + share * bend))
                    step *= share
                    later = rise + (signal - rise) * math.exp(-step / memory)
                    last = math.exp(-gain * later)
                clock, x, y, remaining = (
                    clock + step,
                    x + vx * step,
                    y + vy * step,
                    remaining - whole * step,
                )
                signal, first = later, last
                if due:
                    state, cos, sin = cauchy_turn(state, kappa)
                    vx, vy = vx * cos - vy * sin, vx * sin + vy * cos
                    state, u = uniform(state)
                    remaining = -run_time * math.log(u)
            places[0, j], places[1, j] = x, y

    return walk


def walk_for(model: dict[str, Any]) -> Walk:
    first = model["states"][0]
    if "walls" in model or "attractant" in model:
        return (escaping if "walls" in model else climbing)(model)
    if model.get("dimensions") == 3:
        return in_space(model)
    return (
        wobbling
        if "rotational_diffusivity" in first
        else branching
        if "next" in first
        else run_and_rest
    )(model)
