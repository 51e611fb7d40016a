"""The reference itself, against values that are known in closed form.

A false alarm in 1.7 million for each.
"""

import ast
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import exhaustive
from reference.comparing import expected_of
from scipy import integrate

import rtpsim

WALKERS = 10_000
RAY = {"dimensions": 1, "heading": [1], "states": [{"speed": 1}]}
BROWNIAN = {"dimensions": 1, "states": [{"diffusivity": 0.5}]}
TUMBLING = {"speed": 1, "duration": {"law": "exponential", "rate": 1}}
L_SHAPE = [[0, 0], [2, 0], [2, 0.2], [1, 0.2], [1, 1], [0, 1]]


def plane(place, side, rule, **more):
    return {"shape": "plane", "point": [place], "normal": [side], "rule": rule, **more}


def disk(rule):
    return {"states": [TUMBLING], "position": {"box": [[-1, 1]] * 2}} | {
        "walls": [{"shape": "sphere", "centre": [0, 0], "radius": 1, "rule": rule}]
    }


def climbing(**taxis):
    """A ray up the gradient C = x/2, which tumbles once."""
    states = [TUMBLING | {"name": "run", "taxis": taxis}, {"name": "done"}]
    return RAY | {
        "states": states,
        "start": "run",
        "attractant": {"law": "formula", "concentration": "x/2"},
    }


def unturned(factor):
    return math.exp(-integrate.quad(factor, 0, 1)[0])


def celani_factor(t):
    return (
        1
        - integrate.quad(lambda s: 4 * 25 * np.exp(-5 * s) * (s - 2.5 * s**2) * (t - s) / 2, 0, t)[
            0
        ]
    )


# The model, a formula, its mean at time 1, and the order of the bias.
KNOWN = {
    "tumbling": ({"dimensions": 3, "states": [TUMBLING]}, "r^2", 2 / math.e, 1),
    "wobbling": (
        {"dimensions": 3, "states": [{"speed": 1, "rotational_diffusivity": 0.5}]},
        "r^2",
        2 / math.e,
        1,
    ),
    "circling": (
        {"heading": [1, 0], "states": [{"speed": 1, "angular_speed": 2}]},
        "y",
        (1 - math.cos(2)) / 2,
        1,
    ),
    "aligning": (
        {"heading": [1, 0], "states": [{"speed": 1, "align": [0, 1]}]},
        "uy",
        math.tanh(1),
        1,
    ),
    "trap": (
        BROWNIAN | {"drift": {"law": "potential", "energy": "x^2"}},
        "x^2",
        (1 - math.exp(-4)) / 4,
        1,
    ),
    "resets": (BROWNIAN | {"reset": {"rate": 2}}, "x^2", (1 - math.exp(-2)) / 2, 1),
    "record": (BROWNIAN | {"variables": {"m": {"highest": "x"}}}, "m", math.sqrt(2 / math.pi), 0.5),
    "noise": (RAY | {"variables": {"w": {"start": 1, "noise": "w/2"}}}, "w^2", math.exp(1 / 4), 1),
    "absorbed": (
        BROWNIAN | {"walls": [plane(1, -1, "absorb")]},
        "x > 0.999",
        math.erfc(0.5**0.5),
        0.5,
    ),
    "weights": (
        RAY | {"walls": [plane(0.6, -1, {"absorb": "t", "reflect": "1 - t"})]},
        "x",
        0.6**2 + 0.4 * 0.2,
        1,
    ),
    "set": (
        RAY | {"variables": {"w": {}}, "walls": [plane(0.6, -1, "reflect", set={"w": "t"})]},
        "w",
        0.6,
        1,
    ),
    "rough disk": (disk("scatter"), "r^2", 1 / 2, 1),
    "polygon": (
        {"states": BROWNIAN["states"], "position": {"box": [[0, 2]] * 2}}
        | {"walls": [{"shape": "polygon", "points": L_SHAPE, "rule": "reflect"}]},
        "x > 1",
        1 / 6,
        1,
    ),
    "diffusivity": (
        {"dimensions": 1, "states": [{"diffusivity": "0.2 + x^2"}], "position": {"box": [[0, 1]]}}
        | {"walls": [plane(0, 1, "slide"), plane(1, -1, "slide")]},
        "x",
        1 / 2,
        1,
    ),
    "instant": (climbing(law="instant", gain=1), 'state("run")', math.exp(-1 / 2), 1),
    "brown_berg": (
        climbing(law="brown_berg", gain=2, memory=0.2),
        'state("run")',
        unturned(lambda t: math.exp(math.exp(-5 * t) - 1)),
        1,
    ),
    "celani": (
        climbing(law="celani", gain=4, memory=0.2),
        'state("run")',
        unturned(celani_factor),
        1,
    ),
}


@exhaustive
@pytest.mark.parametrize("name", KNOWN)
def test_it_gives_what_is_known(name):
    model, formula, exact, order = KNOWN[name]
    expected = expected_of(rtpsim.Model(**model), {"it": formula}, 1.0, 200, WALKERS, order)["it"]
    assert expected.score(exact, 0) < 5
    assert expected.score(1.3 * exact, 0) > 5


def test_it_imports_nothing_from_the_package():
    for name in ("simulator", "formulas", "shapes", "comparing"):
        nodes = list(ast.walk(ast.parse(Path(__file__).with_name(f"{name}.py").read_text())))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        modules |= {
            each.name for node in nodes if isinstance(node, ast.Import) for each in node.names
        }
        assert {module.partition(".")[0] for module in modules} <= {
            "dataclasses",
            "functools",
            "typing",
            "numpy",
            "reference",
        }
