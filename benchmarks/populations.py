"""Times one large population beside a parallel Numba loop, and gives the bias of each.

python benchmarks/populations.py [--walkers 1e6] [--repeats 16]

Swimmers slow down in a crowd, on a grid of 256² cells. They start with a wave in their density,
which grows. Its height at the end is sensitive to the length of a step, and the truth is the loop
of second order, extrapolated to steps of 0. Times are of whole runs, without compilation.

The loop is run in two forms. The usual one moves a walker at the speed of its start. One of second
order takes the speed at the middle of the step, in a density that is foreseen for that time.
"""

import argparse
import functools
import resource
import time

import numba
import numpy as np
from scipy import fft

import rtpsim

SIDE, CELLS, WIDTH, LAST = 128.0, 256, 1.0, 20.0
WAVE = 2 * np.pi / 16
SPACING = SIDE / CELLS
LOOPS = (2, 0.8), (2, 0.4), (2, 0.2), (1, 0.1), (1, 0.025)  # each one's order and step


def config_of(walkers: int) -> dict:
    state = {"speed": "0.2 + 0.8/(1 + rho^6)", "duration": {"law": "exponential", "rate": 1}}
    model = {
        "period": SIDE,
        "position": {"density": f"1 + 0.2*cos({WAVE}*x)"},
        "population": walkers,
        "densities": {"rho": {"of": SIDE**2 / walkers, "width": WIDTH}},
        "states": [state],
    }
    observables = {"averages": {"wave": f"cos({WAVE}*x)"}, "fields": False}
    return {"model": model, "walkers": walkers, "times": [LAST], "observables": observables}


@numba.njit(inline="always", fastmath=True)
def _cell(x: float) -> tuple[int, int, float]:
    lower = np.floor(x * np.float32(1 / SPACING))
    share = x * np.float32(1 / SPACING) - lower
    return int(lower) & (CELLS - 1), (int(lower) + 1) & (CELLS - 1), share


@numba.njit(inline="always", fastmath=True)
def _speed(rho: np.ndarray, x: float, y: float) -> float:
    (i, k, a), (j, m, b) = _cell(x), _cell(y)
    felt = (1 - a) * ((1 - b) * rho[i, j] + b * rho[i, m])
    felt += a * ((1 - b) * rho[k, j] + b * rho[k, m])
    return 0.2 + 0.8 / (1 + felt**6)


@numba.njit(parallel=True, fastmath=True)
def _step(
    walkers: np.ndarray, rho: np.ndarray, dt: float, order: int, deposits: np.ndarray
) -> None:
    """Moves each walker, with exact tumbles, and deposits it."""
    each_takes = -(-len(walkers) // len(deposits))
    for thread in numba.prange(len(deposits)):
        grid = deposits[thread]
        grid[:] = 0
        for n in range(thread * each_takes, min((thread + 1) * each_takes, len(walkers))):
            x, y, ux, uy, run = walkers[n]
            speed, left = _speed(rho, x, y), dt
            if order == 2:
                speed = _speed(rho, x + speed * dt / 2 * ux, y + speed * dt / 2 * uy)
            while run < left:
                x, y, left = x + speed * run * ux, y + speed * run * uy, left - run
                angle = 2 * np.pi * np.random.random()
                ux, uy, run = np.cos(angle), np.sin(angle), np.random.standard_exponential()
            x, y = x + speed * left * ux, y + speed * left * uy
            walkers[n] = x, y, ux, uy, run - left
            (i, k, a), (j, m, b) = _cell(x), _cell(y)
            grid[i, j] += (1 - a) * (1 - b)
            grid[i, m] += (1 - a) * b
            grid[k, j] += a * (1 - b)
            grid[k, m] += a * b


def loop(order: int, dt: float, count: int, seed: int) -> float:
    """Returns the height of the wave at the end."""
    random = np.random.default_rng(seed)
    x = random.uniform(0, SIDE, 2 * count)
    x = x[1.2 * random.random(2 * count) < 1 + 0.2 * np.cos(WAVE * x)][:count]
    angle = random.uniform(0, 2 * np.pi, count)
    columns = x, random.uniform(0, SIDE, count), np.cos(angle), np.sin(angle)
    walkers = np.stack([*columns, random.exponential(size=count)], axis=1)
    waves = 2 * np.pi * fft.fftfreq(CELLS, SPACING)
    squares = waves[:, None] ** 2 + waves[: CELLS // 2 + 1] ** 2
    kernel = np.exp(-squares * (WIDTH**2 - SPACING**2 / 3) / 2) * CELLS**2 / count
    deposits = np.zeros((numba.get_num_threads(), CELLS, CELLS))
    _step(walkers, deposits[0].copy(), 0.0, order, deposits)
    before = None
    for _ in range(round(LAST / dt)):
        rho = fft.irfft2(fft.rfft2(deposits.sum(axis=0)) * kernel)
        foreseen = rho if order == 1 or before is None else 1.5 * rho - 0.5 * before
        _step(walkers, foreseen, dt, order, deposits)
        before = rho
    return np.cos(WAVE * walkers[:, 0]).mean()


def simulated(count: int, seed: int) -> float:
    return rtpsim.simulate(config_of(count), seed=seed, device="cpu")["wave"].value[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walkers", type=float, default=1e6)
    parser.add_argument("--repeats", type=int, default=16)
    arguments = parser.parse_args()
    walkers = int(arguments.walkers)
    simulated(walkers, 0)
    print(f"rtpsim held {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10:.0f} MiB")
    loop(2, LAST, walkers, 0)

    contenders = {"rtpsim": simulated}
    contenders |= {f"order {n}, dt = {dt:g}": functools.partial(loop, n, dt) for n, dt in LOOPS}
    heights, seconds = np.zeros((2, len(contenders), arguments.repeats))
    for seed in range(arguments.repeats):
        for row, run in enumerate(contenders.values()):
            began = time.perf_counter()
            heights[row, seed] = run(walkers, seed)
            seconds[row, seed] = time.perf_counter() - began

    squares = [dt**2 for order, dt in LOOPS if order == 2]
    truth = np.polyfit(squares, heights[1 : 1 + len(squares)].mean(axis=1), 1)[1]
    taken = np.median(seconds, axis=1)
    print(f"{'':20}{'bias':>18}{'seconds':>10}{'times ours':>12}")
    for name, ratios, own in zip(contenders, heights / truth, taken, strict=True):
        bias = f"{ratios.mean() - 1:+.2%} ± {ratios.std(ddof=1) / len(ratios) ** 0.5:.2%}"
        print(f"{name:20}{bias:>18}{own:>10.2f}{own / taken[0]:>12.2f}")


if __name__ == "__main__":
    main()
