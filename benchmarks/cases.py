"""The benchmark's cases, as ordinary configs with the default observables."""

from typing import Any, NamedTuple


class Case(NamedTuple):
    config: dict[str, Any]
    walkers: int  # for rtpsim; each peer gets a share that takes it about as long
    target: float  # times the Numba loop


def one_state(last: float, **more: Any) -> dict[str, Any]:
    state = {"speed": 1, "duration": {"law": "exponential", "rate": 1}, "turn": {"law": "wrapped_cauchy", "kappa": 0.5}}
    return {"model": {"states": [state]}, "times": {"first": 0.01, "last": last, "count": 64}, **more}


def two_states(rest: dict[str, Any]) -> dict[str, Any]:
    active = {"name": "active", "speed": 5, "duration": {"law": "exponential", "rate": 0.1}}
    passive = {"name": "passive", "diffusivity": 0.1, "duration": rest | {"rate": 0.01}}
    return {
        "model": {"states": [active, passive], "start": "passive"},
        "times": {"first": 0.1, "last": 1e5, "count": 64},
    }


LAGS = [1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 181, 256]
CASES = {
    "long": Case(one_state(1e4), 2**16, 8),
    "short": Case(one_state(100), 2**21, 3.5),
    "two_state": Case(two_states({"law": "exponential"}), 2**18, 6),
    "gamma_half": Case(two_states({"law": "gamma", "shape": 0.5}), 2**17, 4),
    "gamma_three": Case(two_states({"law": "gamma", "shape": 3}), 2**19, 4),
    "etamsd": Case(one_state(100, observables={"etamsd": {"interval": 1, "lags": LAGS, "windows": [1e4]}}), 2**14, 2),
}
