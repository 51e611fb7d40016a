"""The z of the resolved values of rare-event runs, over seeds. Its spread should be near 1.

python scripts/rare_calibration.py [SEEDS]
"""

import sys
import warnings

import numpy as np

import rtpsim


def lasting(rate: float) -> dict[str, object]:
    return {"duration": {"law": "exponential", "rate": rate}}


def comb(
    time: float, states: list[dict[str, object]], reach: float = 0, **more: object
) -> dict[str, object]:
    """With a `reach`, the tail of x in free space. Else survival between two walls."""
    config = {"model": {"states": states, **more}, "times": [time], "rare": "x", "walkers": 820_000}
    if reach:
        return config | {"observables": {"x_histogram": {"range": reach, "bins": 40}}}
    walls = [
        {"shape": "plane", "point": [-side], "normal": [side], "rule": "absorb"} for side in (1, -1)
    ]
    return config | {
        "model": config["model"] | {"dimensions": 1, "walls": walls},
        "times": [time / 4, time / 2, time],
    }


RUN = {"name": "run", "speed": 3, "turn": {"law": "von_mises", "kappa": 1}} | lasting(2)
REST, SPRINT = (
    {"name": "rest"} | lasting(1),
    {"name": "sprint", "speed": 6, "next": "run"} | lasting(3),
)
EARLY = {
    "model": {
        "dimensions": 3,
        "states": [RUN, REST | {"duration": {"law": "gamma", "shape": 4, "mean": 3}}],
        "start": "rest",
    },
    "times": {"first": 1e-3, "last": 3, "count": 8},
    "observables": {"x_histogram": False},
    "rare": "first_sojourn",
    "walkers": 2e5,
}
LONG_RESTS = REST | {"duration": {"law": "power_law", "exponent": 4, "scale": 0.1}}
CASES = {
    "early times": EARLY,
    "one state": comb(30, [RUN], 90),
    "two states": comb(30, [RUN, REST], 80),
    "three states": comb(
        20, [RUN | {"next": {"rest": 1, "sprint": 1}}, REST | {"next": "run"}, SPRINT], 90
    ),
    "a rare sprint": comb(10, [RUN | {"next": {"run": 1, "sprint": 1e-7}}, SPRINT], 50),
    "survival with rests": comb(60, [RUN, REST]),
    "survival with resets": comb(30, [RUN], reset={"rate": 1}),
    "survival with a rare rest": comb(
        20, [RUN | {"next": {"run": 1, "rest": 1e-8}}, REST | lasting(0.1)], start="run"
    ),
    "survival with long rests": comb(40, [RUN, LONG_RESTS], start="rest"),
}


def main(seeds: int) -> None:
    warnings.simplefilter("ignore")
    everything = []
    for name, config in CASES.items():
        results = [
            rtpsim.simulate(config, seed=seed, theory_time=np.inf)
            for seed in range(100, 100 + seeds)
        ]
        curves = [
            next(each[key] for key in ("survival", "x_histogram", "msd") if key in each)
            for each in results
        ]
        value, theory, z, resolved = (
            np.array([getattr(c, key) for c in curves])
            for key in ("value", "theory", "z", "resolved")
        )
        if name == "survival with long rests":  # it is at least the chance of resting all along
            theory = np.maximum(value, (1 + curves[0].time / 0.1) ** -4)
        factor = np.exp(np.nanmax(np.abs(np.log(value / theory))[resolved], initial=0))
        everything += list(scores := z[np.isfinite(z)])
        spread = f"z has a spread of {np.sqrt(np.mean(scores**2)):.2f}" if scores.size else "no z"
        failed = sum(not each.verdict.agrees for each in results)
        print(
            f"{name}: {resolved.sum()} of {resolved.size} resolved; {spread};",
            f"off by at most {factor:.2f}; {failed} disagree",
            flush=True,
        )
    print(
        f"in all: {len(everything)} scores, of spread {np.sqrt(np.mean(np.square(everything))):.2f}"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
