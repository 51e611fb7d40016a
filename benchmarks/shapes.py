"""Times mazes of few and of many edges, and an array of funnels beside a Numba loop with a list of
cells.

python benchmarks/shapes.py
"""

import math
import os
import resource
import statistics
import time
from collections.abc import Sequence
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numba
import numpy as np
from cases import exponential
from numba_variates import mix, uniform

import rtpsim

ROUNDS, WALKERS, LAST = 5, 2**16, 200.0
PERIOD, RATE = (8.0, 4.0), 0.2
GRIDS = (1, 1), (2, 1), (4, 2), (8, 4)  # the loop's cells in a period
FUNNEL = np.array([[2.5, 0.5], [0.5, 2], [2.5, 3.5]])


def maze(edges: int) -> dict[str, Any]:
    """A square room with a short wall, at a random angle, in each unit of area."""
    side = round(math.sqrt(edges / 4))
    middles = np.indices((side, side)).reshape(2, -1).T @ [1, 1j] + 0.5 + 0.5j
    angles = np.random.default_rng(0).random(side**2)
    corners = middles[:, None] + np.exp(1j * np.pi * angles)[:, None] * np.array(
        [-0.4 - 0.05j, 0.4 - 0.05j, 0.4 + 0.05j, -0.4 + 0.05j]
    )
    room = {
        "shape": "polygon",
        "points": side * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]),
        "rule": "reflect",
    }
    walls = room | {"holes": np.stack([corners.real, corners.imag], axis=-1).tolist()}
    return {
        "states": [{"speed": 1, "duration": exponential(1)}],
        "walls": walls,
        "position": "uniform",
    }


def simulate(model: Any, seed: int, last: float = LAST, walkers: int = WALKERS) -> rtpsim.Result:
    observables = {"x_histogram": False, "hits": {}}
    return rtpsim.simulate(
        {"model": model},
        times=[last],
        observables=observables,
        walkers=walkers,
        seed=seed,
        theory_time=0,
    )


def seconds_for_each_event(model: Any, seed: int) -> float:
    """An event is a tumble or a hit."""
    result = simulate(model, seed, 50)
    return result.attributes["simulation_seconds"] / (WALKERS * (50 + result["hits"].value[0]))


def cell_list(counts: tuple[int, int]) -> tuple[Any, ...]:
    """Where each cell's entries start, and the entries: an edge's first end from the cell's corner,
    and its vector.
    """
    size, edges, entries = np.divide(PERIOD, counts), [FUNNEL[:2], FUNNEL[1:]], []
    for corner in size * np.array([*np.ndindex(*counts)]):
        near = (
            each
            for each in edges
            if np.all((each.max(axis=0) >= corner) & (each.min(axis=0) <= corner + size))
        )
        entries.append([(*start - corner, *end - start) for start, end in near])
    return (
        *counts,
        np.cumsum([0, *map(len, entries)]),
        np.array([entry for own in entries for entry in own]),
    )


@numba.njit(parallel=True, fastmath=True)
def loop(walkers: int, seed: int, columns: int, rows: int, starts: Any, entries: Any) -> float:
    """The mean number of hits on mirrors."""
    hits, width, height = 0, PERIOD[0] / columns, PERIOD[1] / rows
    for walker in numba.prange(walkers):
        state, a = uniform(mix(np.uint64(seed * 2**40 + walker)))
        state, b = uniform(state)
        i, j, left = int(a * columns), int(b * rows), LAST
        x, y = (a * columns - i) * width, (b * rows - j) * height
        while left > 0:
            state, u = uniform(state)
            state, w = uniform(state)
            run, ux, uy = (
                min(-math.log(u) / RATE, left),
                math.cos(2 * math.pi * w),
                math.sin(2 * math.pi * w),
            )
            left -= run
            while run > 0:
                to_x, to_y = (
                    ((width if ux > 0 else 0) - x) / ux,
                    ((height if uy > 0 else 0) - y) / uy,
                )
                step, met, cell = (
                    min(run, to_x, to_y),
                    -1,
                    (i & columns - 1) * rows + (j & rows - 1),
                )
                for k in range(starts[cell], starts[cell + 1]):
                    dx, dy, ex, ey = (
                        entries[k, 0] - x,
                        entries[k, 1] - y,
                        entries[k, 2],
                        entries[k, 3],
                    )
                    inverse = 1 / (ux * ey - uy * ex)
                    way, share = (dx * ey - dy * ex) * inverse, (dx * uy - dy * ux) * inverse
                    if 1e-11 < way < step and 0 <= share <= 1:
                        step, met = way, k
                x, y, run = x + ux * step, y + uy * step, run - step
                if met >= 0:
                    ex, ey = entries[met, 2], entries[met, 3]
                    twice = 2 * (ux * ex + uy * ey) / (ex * ex + ey * ey)
                    ux, uy = twice * ex - ux, twice * ey - uy
                    hits += 1
                elif step == to_x:
                    i, x = (i + 1, 0.0) if ux > 0 else (i - 1, width)
                elif step == to_y:
                    j, y = (j + 1, 0.0) if uy > 0 else (j - 1, height)
    return hits / walkers


def report(name: str, ratios: Sequence[float]) -> None:
    print(
        f"{name}: {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
        flush=True,
    )


def mazes() -> None:
    few, many, began = maze(100), maze(100_000), time.perf_counter()
    simulate(many := rtpsim.Model(**many), 0, 1, 1000)
    peak = (
        max(
            resource.getrusage(who).ru_maxrss
            for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        / 2**20
    )
    print(
        f"a maze of 1e5 edges is set up and compiled in {time.perf_counter() - began:.1f} s and "
        f"{peak:.2f} GiB"
    )
    seconds_for_each_event(few, 0)
    report(
        "cost of an event, 1e5 edges / 100",
        [seconds_for_each_event(many, n) / seconds_for_each_event(few, n) for n in range(ROUNDS)],
    )


def seconds_in_the_loop(seed: int, cells: tuple[Any, ...]) -> float:
    began = time.perf_counter()
    loop(8 * WALKERS, seed, *cells)
    return time.perf_counter() - began


def funnels() -> None:
    model = {
        "states": [{"speed": 1, "duration": exponential(RATE)}],
        "walls": {"shape": "line", "points": FUNNEL, "rule": "reflect"},
        "period": PERIOD,
        "position": "uniform",
    }
    lists, ratios = [*map(cell_list, GRIDS)], []
    in_the_loop = ", ".join(f"{loop(WALKERS, 0, *cells):.2f}" for cells in lists)
    print(f"hits: {simulate(model, 0)['hits'].value[0]:.2f}, and in the loop {in_the_loop}")
    for seed in range(ROUNDS):
        own = simulate(model, seed, walkers=8 * WALKERS).attributes["simulation_seconds"]
        ratios.append([seconds_in_the_loop(seed, cells) / own for cells in lists])
    for counts, of_one_grid in zip(GRIDS, zip(*ratios, strict=True), strict=True):
        report(f"funnels / Numba with {counts[0]} by {counts[1]} cells", of_one_grid)


if __name__ == "__main__":
    mazes()
    funnels()
