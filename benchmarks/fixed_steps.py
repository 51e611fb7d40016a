"""The serial loops with fixed steps that a careful researcher would write for the models of
steps.py.
"""

import math
from typing import Any

import numba

jit = numba.njit(fastmath=True)
TAU = 2 * math.pi


@jit
def quartic(rng: Any, last: float, dt: float) -> float:
    x, kick = 0.0, math.sqrt(2 * dt)
    for _ in range(round(last / dt)):
        noise = kick * rng.standard_normal()
        guess = x - x**3 * dt + noise
        x += noise - 0.5 * dt * (x**3 + guess**3)
    return x * x


@jit
def trapped_abp(rng: Any, last: float, dt: float) -> float:
    x, y, angle = 0.0, 0.0, TAU * rng.random()
    fade, kick, turn = math.exp(-dt), math.sqrt(0.1 * (1 - math.exp(-2 * dt))), math.sqrt(dt)
    angle += turn * math.sqrt(0.5) * rng.standard_normal()
    for _ in range(round(last / dt)):
        x = fade * x + (1 - fade) * math.cos(angle) + kick * rng.standard_normal()
        y = fade * y + (1 - fade) * math.sin(angle) + kick * rng.standard_normal()
        angle += turn * rng.standard_normal()
    return x * x + y * y


@jit
def double_well(rng: Any, last: float, dt: float) -> float:
    x, w, fade = 0.0, rng.standard_normal(), math.exp(-dt)
    kick = math.sqrt(1 - fade * fade)
    for _ in range(round(last / dt)):
        later = fade * w + kick * rng.standard_normal()
        here = x - x**3 + w
        guess = x + dt * here
        x, w = x + 0.5 * dt * (here + guess - guess**3 + later), later
    return x * x


@jit
def light(rng: Any, last: float, dt: float) -> float:
    y, left = 0.0, last
    while left > 0:
        run, up = min(left, rng.standard_exponential()), math.sin(TAU * rng.random())
        steps = 1 + int(run / dt)
        h = up * run / steps
        for _ in range(steps):
            a = 1 + 0.7 * math.sin(TAU * y)
            b = 1 + 0.7 * math.sin(TAU * (y + 0.5 * h * a))
            c = 1 + 0.7 * math.sin(TAU * (y + 0.5 * h * b))
            d = 1 + 0.7 * math.sin(TAU * (y + h * c))
            y += h * (a + 2 * b + 2 * c + d) / 6
        left -= run
    return 1 + 0.7 * math.sin(TAU * y)


@jit
def _in_vortices(x: float, y: float, angle: float) -> tuple[float, float, float]:
    sx, cx, sy, cy = math.sin(x), math.cos(x), math.sin(y), math.cos(y)
    return sx * cy + 0.3 * math.cos(angle), -cx * sy + 0.3 * math.sin(angle), sx * sy


@jit
def vortices(rng: Any, last: float, dt: float) -> float:
    x, y, angle, turn = 1.0, 0.5, TAU * rng.random(), math.sqrt(0.2 * dt)
    for _ in range(round(last / dt)):
        noise = turn * rng.standard_normal()
        a, b, c = _in_vortices(x, y, angle)
        d, e, f = _in_vortices(x + a * dt, y + b * dt, angle + c * dt + noise)
        x, y, angle = (
            x + 0.5 * dt * (a + d),
            y + 0.5 * dt * (b + e),
            angle + 0.5 * dt * (c + f) + noise,
        )
    return (x - 1) ** 2 + (y - 0.5) ** 2


@jit
def inertial(rng: Any, last: float, dt: float) -> float:
    x, y, vx, vy, angle, fade, turn = (
        0.0,
        0.0,
        0.0,
        0.0,
        TAU * rng.random(),
        math.exp(-2 * dt),
        math.sqrt(dt),
    )
    reach = (1 - fade) / 2
    angle += turn * math.sqrt(0.5) * rng.standard_normal()
    for _ in range(round(last / dt)):
        ux, uy = math.cos(angle), math.sin(angle)
        x, y = x + ux * dt + (vx - ux) * reach, y + uy * dt + (vy - uy) * reach
        vx, vy, angle = (
            ux + (vx - ux) * fade,
            uy + (vy - uy) * fade,
            angle + turn * rng.standard_normal(),
        )
    return x * x + y * y


@jit
def slit(rng: Any, last: float, dt: float) -> float:
    y, angle, kick, turn = 0.0, TAU * rng.random(), math.sqrt(0.2 * dt), math.sqrt(dt)
    for _ in range(round(last / dt)):
        y += math.sin(angle) * dt + kick * rng.standard_normal()
        y = 2 - y if y > 1 else -2 - y if y < -1 else y
        angle += turn * rng.standard_normal()
    return y * y


def ensemble(walker: Any) -> Any:
    """Returns a function that gives the mean of a loop's quantity, and its error."""

    @jit
    def mean(rng: Any, walkers: int, last: float, dt: float) -> tuple[float, float]:
        total = squares = 0.0
        for _ in range(walkers):
            value = walker(rng, last, dt)
            total, squares = total + value, squares + value * value
        return total / walkers, math.sqrt((squares / walkers - (total / walkers) ** 2) / walkers)

    return mean
