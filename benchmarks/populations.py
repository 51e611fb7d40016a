"""Times one large population beside a parallel Numba loop, and gives the bias of each.

python benchmarks/populations.py [--walkers 1e6] [--steps 0.2 0.1 0.025]

Swimmers slow down in a crowd, on a grid of 256² cells. They start with a wave in their density,
which grows. Its height at the end is sensitive to the length of a step, and the truth is the loop
at steps so short that its bias is extrapolated away.

The loop is run in two forms. The usual one moves a walker at the speed of its start. One of second
order takes the speed at the middle of the step, in a density that is foreseen for that time.
"""

import argparse
import resource
import time

import numba
import numpy as np
from scipy import fft

import rtpsim

SIDE, CELLS, WIDTH, LAST = 128.0, 256, 1.0, 20.0
WAVE = 2 * np.pi / 16
SPACING = SIDE / CELLS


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


def loop(count: int, dt: float, order: int, seed: int, last: float = LAST) -> tuple[float, float]:
    """Returns the height of the wave at the end, and the seconds that the steps took."""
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
    began, before = time.perf_counter(), None
    for _ in range(round(last / dt)):
        rho = fft.irfft2(fft.rfft2(deposits.sum(axis=0)) * kernel)
        foreseen = rho if order == 1 or before is None else 1.5 * rho - 0.5 * before
        _step(walkers, foreseen, dt, order, deposits)
        before = rho
    return np.cos(WAVE * walkers[:, 0]).mean(), time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--walkers", type=float, default=1e6)
    parser.add_argument("--steps", type=float, nargs="+", default=[0.2, 0.1, 0.025])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    walkers, seeds = int(arguments.walkers), range(arguments.repeats)
    own, memory = [], 0.0
    for seed in seeds:
        result = rtpsim.simulate(config_of(walkers), seed=seed, device="cpu")
        own.append((result["wave"].value[0], result.attributes["simulation_seconds"]))
        memory = memory or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    found = {"rtpsim": np.array(own)}
    for order, steps in ((1, arguments.steps), (2, [2 * dt for dt in arguments.steps[:-1]])):
        for dt in steps:
            runs = [loop(walkers, dt, order, seed) for seed in seeds]
            found[f"order {order}, dt = {dt:g}"] = np.array(runs)
    heights = [found[f"order 1, dt = {dt:g}"][:, 0].mean() for dt in arguments.steps]
    truth, seconds = np.polyfit(arguments.steps, heights, 1)[1], np.median(found["rtpsim"][:, 1])
    print(f"{'':20}{'bias':>18}{'seconds':>10}{'times ours':>12}")
    for name, runs in found.items():
        ratios, taken = runs[:, 0] / truth, np.median(runs[:, 1])
        bias = f"{ratios.mean() - 1:+.2%} ± {ratios.std(ddof=1) / len(ratios) ** 0.5:.2%}"
        print(f"{name:20}{bias:>18}{taken:>10.2f}{taken / seconds:>12.2f}")
    print(f"the first run of rtpsim held at most {memory:.0f} MiB")


if __name__ == "__main__":
    main()
