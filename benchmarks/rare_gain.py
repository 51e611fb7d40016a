"""What a comb gains over a plain run, in 1 / (relative variance × time), at three depths of one
tail.

python benchmarks/rare_gain.py

It also times the comb beside that of the released commit. A plain run cannot reach the deeper two.
Its variance is the binomial one, which is exact, and its time is measured.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import released

import rtpsim

CONFIG = {
    "model": {"states": [{"speed": 1, "duration": {"law": "exponential", "rate": 1}}]},
    "times": [100],
    "observables": {"x_histogram": {"range": 100, "bins": 50}},
    "seed": 1,
}


def against_the_release(seed: int) -> float:
    arguments = {"config": CONFIG, "walkers": 2**18, "rare": "x", "seed": seed}
    own = rtpsim.simulate(**arguments, theory_time=0)
    return (
        own.walkers
        / own.attributes["simulation_seconds"]
        / released.simulate(**arguments, theory_time=0)[0]
    )


if __name__ == "__main__":
    ratios = sorted(against_the_release(seed) for seed in range(5))
    print(
        f"the comb is {ratios[2]:.2f} times as fast as at {released.COMMIT} ({ratios[0]:.2f} to "
        f"{ratios[-1]:.2f})"
    )
    plain, combed = (
        rtpsim.simulate(CONFIG, walkers=2e7),
        rtpsim.simulate(CONFIG, walkers=1e6, rare="x"),
    )
    seconds, curve = combed.attributes["simulation_seconds"], combed["x_histogram"]
    print(f"the comb took {seconds:.1f} s for {combed.walkers:,} walkers; {combed.verdict}")
    chances = np.nan_to_num(curve.theory[0] * np.diff(curve.edges[0]), nan=1e-300) + 1e-300
    for depth in (1e-1, 1e-5, 1e-10, 1e-25):
        place = np.argmin(np.abs(np.log(chances / depth)))
        chance, error = chances[place], curve.error[0, place] / curve.value[0, place]
        plain_cost = (
            (1 - chance) / (chance * plain.walkers) * plain.attributes["simulation_seconds"]
        )
        print(
            f"at {chance:.1e}: an error of {error:.1%}, and a gain of "
            f"{plain_cost / (error**2 * seconds):.2g}"
        )
