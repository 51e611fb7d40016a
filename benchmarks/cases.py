"""The benchmarks' cases, as ordinary configs with the default observables."""

from typing import Any, NamedTuple


class Case(NamedTuple):
    config: dict[str, Any]
    walkers: int  # for rtpsim; each peer gets a share that takes it about as long
    target: float  # times the Numba loop
    on_gpu: int = 2**8  # times the walkers, for about half a second on an H100


def exponential(rate: float) -> dict[str, Any]:
    return {"law": "exponential", "rate": rate}


def until(last: float, model: dict[str, Any], first: float = 0.01, **more: Any) -> dict[str, Any]:
    return {"model": model, "times": {"first": first, "last": last, "count": 64}, **more}


RUN = {
    "name": "run",
    "speed": 1,
    "duration": exponential(1),
    "turn": {"law": "wrapped_cauchy", "kappa": 0.5},
}


def one_state(last: float, **more: Any) -> dict[str, Any]:
    return until(last, {"states": [RUN]}, **more)


def two_states(rest: dict[str, Any]) -> dict[str, Any]:
    active = {"name": "active", "speed": 5, "duration": exponential(0.1)}
    passive = {"name": "passive", "diffusivity": 0.1, "duration": rest | {"rate": 0.01}}
    return until(1e5, {"states": [active, passive], "start": "passive"}, first=0.1)


ECOLI = [  # the model of configs/ecoli.yaml
    {
        "speed": 14.2,
        "rotational_diffusivity": 0.06,
        "duration": exponential(1 / 0.86),
        "turn": {"law": "von_mises", "kappa": 0.8},
    },
    {"duration": exponential(1 / 0.14)},
]
BRANCHING = [
    RUN | {"next": {"run": 2, "pause": 1, "sprint": 1}},
    {
        "name": "pause",
        "diffusivity": 0.1,
        "duration": exponential(2),
        "next": {"run": 3, "sprint": 1},
    },
    RUN
    | {"name": "sprint", "speed": 3, "duration": exponential(1.5), "next": {"run": 1, "pause": 1}},
]
DISK = {
    "states": [RUN],
    "walls": [{"shape": "sphere", "centre": [0, 0], "radius": 100, "rule": "absorb"}],
}
CLIMBING = {
    "states": [RUN | {"taxis": {"law": "brown_berg", "gain": 0.5, "memory": 1}}],
    "attractant": {"law": "linear", "gradient": [1, 0]},
}
MIRRORS = {
    "states": [{"speed": 1, "duration": exponential(0.2)}],
    "medium": {"layout": "square", "spacing": 1, "radius": 0.4, "rule": "reflect"},
}
DISCS = MIRRORS | {"medium": {"layout": "random", "radius": 1, "density": 0.16, "rule": "slide"}}
LAGS = [1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 181, 256]
CASES = {
    "long": Case(one_state(1e4), 2**17, 12, 2**7),
    "short": Case(one_state(100), 2**22, 6, 2**7),
    "two_state": Case(two_states({"law": "exponential"}), 2**20, 6, 2**7),
    "gamma_half": Case(two_states({"law": "gamma", "shape": 0.5}), 2**19, 6, 2**6),
    "gamma_three": Case(two_states({"law": "gamma", "shape": 3}), 2**21, 4.5, 2**6),
    "etamsd": Case(
        one_state(100, observables={"etamsd": {"interval": 1, "lags": LAGS, "windows": [1e4]}}),
        2**15,
        3,
        2**5,
    ),
    "active_brownian": Case(
        until(1e4, {"states": [{"speed": 1, "rotational_diffusivity": 0.01}]}, first=1),
        2**18,
        7,
        2**7,
    ),
    "ecoli": Case(until(100, {"states": ECOLI}), 2**19, 5, 2**7),
    "long_3d": Case(until(1e4, {"dimensions": 3, "states": [RUN]}), 2**16, 5),
    "branching": Case(until(1e4, {"states": BRANCHING, "start": "run"}), 2**16, 4),
    "escape": Case(until(3e4, DISK, first=10), 2**17, 3, 2**6),
    "chemotaxis": Case(until(1e3, CLIMBING, first=1), 2**17, 4, 2**7),
    "lattice": Case(until(1e3, MIRRORS, first=1), 2**16, 2.5),
    "random_discs": Case(until(3e3, DISCS, first=3), 2**15, 1.5, 2**7),
}
