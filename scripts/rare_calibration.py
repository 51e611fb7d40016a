"""The spread of z among the resolved values of rare-event runs, over seeds. It should be near 1.

python scripts/rare_calibration.py [SEEDS]
"""

import sys

import numpy as np

import rtpsim

RUN = {"speed": 3, "duration": {"law": "exponential", "rate": 2}, "turn": {"law": "von_mises", "kappa": 1}}
REST = {"name": "rest", "duration": {"law": "gamma", "shape": 4, "mean": 3}}
CASES = {
    "first_sojourn": {
        "model": {"dimensions": 3, "states": [RUN, REST], "start": "rest"},
        "times": {"first": 1e-3, "last": 3, "count": 8},
        "observables": {"x_histogram": False},
        "walkers": 2e5,
    },
    "x": {
        "model": {"states": [RUN]},
        "times": [30],
        "observables": {"x_histogram": {"range": 90, "bins": 60}},
        "walkers": 820_000,
    },
}

if __name__ == "__main__":
    for rare, config in CASES.items():
        seeds = range(100, 100 + int(sys.argv[1] if len(sys.argv) > 1 else 20))
        results = [rtpsim.simulate(config, rare=rare, seed=seed) for seed in seeds]
        scores = np.array([each["msd" if rare == "first_sojourn" else "x_histogram"].z for each in results])
        failed = sum(not each.verdict.agrees for each in results)
        print(f"{rare}: {np.isfinite(scores).sum()} scores, of spread {np.nanstd(scores):.2f}; {failed} false alarms")
