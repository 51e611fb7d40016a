"""What a comb gains over a plain run, in 1 / (relative variance × time), at three depths of one tail.

python benchmarks/rare_gain.py

A plain run cannot reach the deeper two. Its variance is the binomial one, which is exact, and its time is measured.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import rtpsim

CONFIG = {
    "model": {"states": [{"speed": 1, "duration": {"law": "exponential", "rate": 1}}]},
    "times": [100],
    "observables": {"x_histogram": {"range": 100, "bins": 50}},
    "seed": 1,
}

if __name__ == "__main__":
    plain, combed = rtpsim.simulate(CONFIG, walkers=2e7), rtpsim.simulate(CONFIG, walkers=2e6, rare="x")
    seconds, curve = combed.attributes["simulation_seconds"], combed["x_histogram"]
    print(f"the comb took {seconds:.1f} s for {combed.walkers:,} walkers; {combed.verdict}")
    chances = np.nan_to_num(curve.theory[0] * np.diff(curve.edges[0]), nan=1e-300) + 1e-300
    for depth in (1e-1, 1e-5, 1e-10, 1e-25):
        place = np.argmin(np.abs(np.log(chances / depth)))
        chance, error = chances[place], curve.error[0, place] / curve.value[0, place]
        plain_cost = (1 - chance) / (chance * plain.walkers) * plain.attributes["simulation_seconds"]
        print(f"at {chance:.1e}: an error of {error:.1%}, and a gain of {plain_cost / (error**2 * seconds):.2g}")
