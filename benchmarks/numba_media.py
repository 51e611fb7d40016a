"""The Numba peer's walks among discs: exact from event to event, through a list of the discs in
each cell.
"""

import math
from typing import Any

import numpy as np
from numba_variates import cauchy_turn, inline, uniform
from numba_walks import Walk, compiled

RANDOM_CELLS = 256  # on each axis of the one large box that stands for all random media


def cell_list(medium: dict[str, Any]) -> tuple[float, int, Any, Any]:
    """The cells' size and their number on an axis, where each one's entries start, and the entries:
    x, y and a name.
    """
    radius = medium["radius"]
    if medium["layout"] == "square":
        size, cells, centres = float(medium["spacing"]), 1, np.full((1, 2), medium["spacing"] / 2)
    else:
        size, cells = 2.0 * radius, RANDOM_CELLS
        count = round(medium["density"] * (size * cells) ** 2)
        centres = np.random.default_rng(0).uniform(0, size * cells, (count, 2))
    entries: list[list[Any]] = [[] for _ in range(cells**2)]
    for name, (x, y) in enumerate(centres):
        for i in range(math.floor((x - radius) / size), math.floor((x + radius) / size) + 1):
            for j in range(math.floor((y - radius) / size), math.floor((y + radius) / size) + 1):
                entries[i % cells * cells + j % cells].append((x - i * size, y - j * size, name))
    starts = np.cumsum([0, *map(len, entries)])
    return size, cells, starts, np.array([entry for own in entries for entry in own])


@inline
def first_root(square: float, approach: float, gap: float) -> float:
    discriminant = approach * approach - gap * square
    if approach > 0:
        return gap / (approach + math.sqrt(discriminant)) if discriminant > 0 else 1e30
    return (approach - math.sqrt(discriminant)) / square if square < 0 else 1e30


def among_discs(model: dict[str, Any]) -> Walk:
    """At speed 1, with uniform tumbles."""
    (run,), medium = model["states"], model["medium"]
    run_time, radius, slides = (
        1 / run["duration"]["rate"],
        float(medium["radius"]),
        medium["rule"] == "slide",
    )
    size, cells, starts, entries = cell_list(medium)
    edge, mask = 1e-9 * size, cells - 1

    @compiled
    def start(state: Any) -> tuple[Any, int, int, float, float]:
        while True:
            state, a = uniform(state)
            state, b = uniform(state)
            i, j = int(a * cells), int(b * cells)
            x, y, free = (a * cells - i) * size, (b * cells - j) * size, True
            for k in range(starts[i * cells + j], starts[i * cells + j + 1]):
                free &= (x - entries[k, 0]) ** 2 + (y - entries[k, 1]) ** 2 > radius * radius
            if free:
                return state, i, j, x, y

    @compiled
    def walk(state: Any, times: Any, places: Any) -> None:
        state, i, j, x, y = start(state)
        first_x, first_y, clock = i * size + x, j * size + y, 0.0
        state, ux, uy = cauchy_turn(state, 0.0)
        state, u = uniform(state)
        end = -run_time * math.log(u)
        on = other = -1.0  # the names of the discs that it touches
        nx = ny = mx = my = 0.0  # and their normals
        for row in range(len(times)):
            while clock < times[row]:
                step, cell, met = min(end, times[row]) - clock, (i & mask) * cells + (j & mask), -1
                whole, stuck = step, False
                if slides and other >= 0:
                    a, b, c = ux * nx + uy * ny, ux * mx + uy * my, nx * mx + ny * my
                    if b < 0 and a >= b * c:
                        on, nx, ny = other, mx, my
                    stuck = not (
                        (a >= 0 and b >= 0) or (a < 0 and b >= a * c) or (b < 0 and a >= b * c)
                    )
                    other = other if stuck else -1.0
                inward = -(ux * nx + uy * ny)
                if stuck:
                    pass
                elif slides and on >= 0 and inward > 1e-9:
                    along = uy * nx - ux * ny
                    tx, ty, half = (
                        -ny * np.sign(along),
                        nx * np.sign(along),
                        abs(along) / (1 + inward),
                    )
                    tau = (1 - half) / (1 + half)
                    for side in (-1.0, 1.0):
                        gap_x, gap_y = (
                            size / 2 + edge - side * (x - size / 2),
                            size / 2 + edge - side * (y - size / 2),
                        )
                        tau = min(
                            tau,
                            first_root(gap_x + 2 * side * radius * nx, side * radius * tx, gap_x),
                        )
                        tau = min(
                            tau,
                            first_root(gap_y + 2 * side * radius * ny, side * radius * ty, gap_y),
                        )
                    for k in range(starts[cell], starts[cell + 1]):
                        if entries[k, 2] != on:
                            ex, ey = x - entries[k, 0], y - entries[k, 1]
                            gap = max(ex * ex + ey * ey - radius * radius, 0.0) / (2 * radius)
                            own = first_root(
                                gap + 2 * radius - 2 * (ex * nx + ey * ny),
                                -(ex * tx + ey * ty),
                                gap,
                            )
                            if own < tau:
                                tau, met = own, k
                    time = radius * math.log((half + tau) / (half * (1 - half * tau)))
                    if time < step:
                        step = time
                    else:
                        grown, met = half * math.exp(step / radius), -1
                        tau = (grown - half) / (1 + grown * half)
                    share = 2 * tau / (1 + tau * tau)
                    dx, dy = share * (tx - tau * nx), share * (ty - tau * ny)
                    x, y, nx, ny = x + radius * dx, y + radius * dy, nx + dx, ny + dy
                else:
                    step = min(
                        step,
                        ((size + edge if ux > 0 else -edge) - x) / ux,
                        ((size + edge if uy > 0 else -edge) - y) / uy,
                    )
                    for k in range(starts[cell], starts[cell + 1]):
                        ex, ey = x - entries[k, 0], y - entries[k, 1]
                        approach = -(ex * ux + ey * uy)
                        if approach > 0 and not (slides and entries[k, 2] == on):
                            own = first_root(
                                1.0, approach, max(ex * ex + ey * ey - radius * radius, 0.0)
                            )
                            if own < step:
                                step, met = own, k
                    x, y, on = x + ux * step, y + uy * step, -1.0
                if met >= 0:
                    other, mx, my = on, nx, ny
                    on, nx, ny = (
                        entries[met, 2],
                        (x - entries[met, 0]) / radius,
                        (y - entries[met, 1]) / radius,
                    )
                    if not slides:
                        twice = 2 * (ux * nx + uy * ny) / (nx * nx + ny * ny)
                        ux, uy = ux - twice * nx, uy - twice * ny
                shift_x, shift_y = (x > size) - (x < 0), (y > size) - (y < 0)
                i, j, x, y = i + shift_x, j + shift_y, x - shift_x * size, y - shift_y * size
                clock = min(end, times[row]) if step == whole else clock + step
                if clock >= end:
                    state, ux, uy = cauchy_turn(state, 0.0)
                    state, u = uniform(state)
                    end -= run_time * math.log(u)
            places[0, row], places[1, row] = i * size + x - first_x, j * size + y - first_y

    return walk
