"""Models that tempt a step to go wrong, each against a value from outside.

Each must hold to 4.5 standard errors (a false alarm in 150,000) and 0.3 %.
"""

import json
import math
from typing import Any, NamedTuple

import numpy as np
import pytest
from helpers import exhaustive
from scipy import integrate, special

import rtpsim
from rtpsim.config import plan


class Case(NamedTuple):
    model: dict[str, Any]
    time: float
    formula: str
    exact: float
    walkers: int = 20_000
    most_steps: float = math.inf  # a walker
    doubt: float = 0.0  # an absolute allowance, where the value is 0


def line(state, **more):
    return {"dimensions": 1, "states": [state]} | more


def rate(value):
    return {"duration": {"law": "exponential", "rate": value}}


def potential(energy):
    return {"drift": {"law": "potential", "energy": energy}}


def velocity(*formulas):
    return {"drift": {"law": "formula", "velocity": list(formulas)}}


def plane(point, normal, rule, **more):
    return {"shape": "plane", "point": point, "normal": normal, "rule": rule} | more


def disk(rule, radius=1, **more):
    return {"shape": "sphere", "centre": [0, 0], "radius": radius, "rule": rule} | more


def with_w(**variable):
    return {"variables": {"w": variable}}


def sensing(concentration, law="brown_berg", **more):
    taxis = {"law": law, "gain": 2} | ({"memory": 1} if law == "brown_berg" else {})
    states = [{"name": "run", "speed": 1, "taxis": taxis} | rate(1), {"name": "done"}]
    attractant = {"law": "formula", "concentration": concentration}
    return {"dimensions": 1, "start": "run", "states": states, "attractant": attractant} | more


def simulate(model, times, walkers, settings=None, **observables):
    config = {
        "model": model,
        "times": times,
        "observables": {"x_histogram": False} | observables,
    } | (settings or {})
    result = rtpsim.simulate(config, walkers=walkers, seed=1, theory_time=1e-3)
    assert result.attributes["lost_walkers"] == 0
    return result


def assert_near(curve, exact, doubt=0.0):
    value, error = curve.value[-1].flat[0], curve.error[-1].flat[0]
    assert abs(value - exact) <= 4.5 * error + 3e-3 * abs(exact) + doubt, (value, error)


SWIMMER, TUMBLER, BROWNIAN = {"speed": 1}, {"speed": 1} | rate(1), {"diffusivity": 1}
RIGHTWARDS = line(SWIMMER, heading=[1])
BARRIER = line(BROWNIAN, position=[1]) | potential("30*exp(-x^2/2/0.05^2)")
SAWTOOTH = "3*where(mod(x, 1) < 0.2, mod(x, 1)/0.2, (1 - mod(x, 1))/0.8)"
SLIT = [plane([0, 0], [1, 0], "reflect"), plane([1, 0], [-1, 0], "reflect")]
ARM = {
    "shape": "polygon",
    "points": [[0, 0], [2, 0], [2, 0.1], [1, 0.1], [1, 1], [0, 1]],
    "rule": "reflect",
}
PEAK = {
    "position": {"box": [[0, 4]]},
    "walls": [plane([0], [1], "slide"), plane([4], [-1], "slide")],
    "tables": {"U": {"values": [0, 0, 3, 0, 0], "extent": [[0, 4]]}},
} | potential("U(x)")
NOISE = {"start": "normal()", "change": "-w", "noise": "sqrt(2)"}
IN_SI_UNITS = {
    "parameters": {"kT": 4e-21, "a": 1e-7, "g": 2e-9},
    "states": [{"diffusivity": "kT/g"}],
}

SMOOTH = {
    # Kramers' rate is under 1e-9 in this time.
    "a narrow barrier": Case(BARRIER, 10, "x < 0", 0, 256),
    "the same, seen late": Case(BARRIER, 1000, "x < 0", 0, 32),
    "a variable with an offset": Case(
        line(SWIMMER) | with_w(start=300, change="-(w - 300)", noise="0.03*sqrt(2)"),
        8,
        "(w - 300)^2",
        9e-4,
    ),
    "an integral with an offset": Case(
        line(BROWNIAN) | with_w(change="200 + x"), 1.5, "cos(w - 200*t)", math.exp(-(1.5**3) / 3)
    ),
    "a stiff variable": Case(RIGHTWARDS | with_w(change="1000*(x - w)"), 2, "x - w", 1e-3, 8),
    # In 64 equal steps each would see the same phase.
    "a weak oscillation": Case(
        line({"diffusivity": 0.01}) | velocity("0.005*cos(2*pi*t)"), 64, "x", 0, 2000
    ),
    "a narrow pulse": Case(
        RIGHTWARDS | with_w(change="1/(1 + ((t - 5)/0.01)^2)"), 1000, "w", 0.031396, 8
    ),
    "a rigid vortex": Case(
        {"states": [{}], "position": [1, 0]} | velocity("-y", "x"), 320 * math.pi, "r^2", 1, 8
    ),
    # The swimmer comes to rest where the force is 1.
    "a soft wall": Case(
        {"states": [SWIMMER], "position": [0.5, 0], "heading": [-1, 0]} | potential("exp(-x/0.02)"),
        20,
        "x",
        0.02 * math.log(50),
        8,
    ),
    "a singular point away from the origin": Case(
        line({"speed": "1 + sqrt(abs(x - 1))"}, heading=[1]), 4 * (1 - math.log(2)), "x", 2, 8
    ),
    "a noisy diffusivity": Case(
        line({"diffusivity": "w^2"}) | with_w(**NOISE), 1, "x^2", 2, 100_000, 200
    ),
    "a noise that varies": Case(
        RIGHTWARDS | with_w(start=1, noise="w/2"), 1, "w^2", math.exp(1 / 4)
    ),
    # The active Ornstein-Uhlenbeck particle in a harmonic well.
    "coloured noise": Case(
        line({}) | with_w(**NOISE) | velocity("w - x"), 10, "x^2", 0.5, 50_000, 400
    ),
    # The velocity follows a telegraph signal of rate 2 at the rate 1/2.
    "inertia": Case(
        line(rate(1) | {"turn": {"law": "discrete", "angles": [np.pi]}})
        | with_w(change="(ux - w)/2")
        | velocity("w"),
        100,
        "w^2",
        0.2,
        most_steps=1000,
    ),
    # By the virial theorem, the mean of x U' is D.
    "a force that is steep but small": Case(
        line(BROWNIAN) | potential("abs(x)^1.5"), 6, "abs(x)^1.5", 2 / 3, 4000
    ),
}
JUMPS = {
    "a sawtooth": Case(
        line(BROWNIAN, position={"box": [[0, 1]]}) | potential(SAWTOOTH),
        0.3,
        "mod(x, 1) < 0.2",
        0.2,
        8000,
    ),
    # Boltzmann's law, for values that are linear between the nodes.
    "a table's slope": Case(line(BROWNIAN) | PEAK, 3, "abs(x - 2) < 0.5", 0.043882, 4000),
    "a band that swimming cannot cross": Case(
        {"states": [SWIMMER | {"rotational_diffusivity": 0.01}], "heading": [1, 1]}
        | velocity("where(1 < x < 1.05, -3, 0)", 0),
        1000,
        "x > 1.1",
        0,
        256,
    ),
    # As on a hard circle, tan(θ/2) falls as exp(-t).
    "a slide along a curved jump": Case(
        {"states": [SWIMMER], "position": [0, 1], "heading": [1, 0]} | potential("3*max(r - 1, 0)"),
        1,
        "x",
        math.tanh(1),
        8,
        500,
    ),
    "the tip of a cone": Case(
        {"states": [TUMBLER], "position": [1, 0]} | potential("2*r"), 10, "r", 0, 64, doubt=1e-4
    ),
    "two kinks that cross": Case(
        {"states": [TUMBLER], "position": [1, 0.3]} | potential("2*abs(x) + 2*abs(y)"),
        10,
        "r",
        0,
        64,
        doubt=1e-4,
    ),
    "a stiff variable on that tip": Case(
        {"states": [TUMBLER]} | potential("2*r") | with_w(change="1000*(t - w)"),
        4,
        "t - w",
        1e-3,
        8,
    ),
    "the lowest node of a table": Case(
        {"states": [{"speed": 0.3} | rate(1)], "position": [0.5, 0.2]}
        | {
            "tables": {
                "U": {"values": [[2, 1, 2], [1, 0, 1], [2, 1, 2]], "extent": [[-1, 1], [-1, 1]]}
            }
        }
        | potential("U(x, y)"),
        10,
        "r",
        0,
        64,
        5000,
        1e-4,
    ),
    "a jump just after each reset": Case(
        RIGHTWARDS
        | with_w(change="x < 0.05")
        | {"reset": {"duration": {"law": "fixed", "value": 1}}},
        9.5,
        "w",
        0.5,
        8,
    ),
    "a jump just after each tumble": Case(
        line(BROWNIAN | rate(1), start="state_0") | with_w(change="age < 0.05"),
        10,
        "w",
        0.05 + 9.95 * (1 - math.exp(-0.05)),
    ),
    "Lévy's arcsine law": Case(line(BROWNIAN) | with_w(change="x > 0"), 1, "w^2", 3 / 8),
    # The kernel of Brown and Berg, integrated.
    "an attractant that jumps": Case(sensing("step(t - 1)"), 3, "state(run)", 0.144549),
    "an attractant of a variable": Case(
        sensing("w") | with_w(change=0.5), 3, "state(run)", 0.208062
    ),
}
RECORDS = {
    # From the backward equation of the Ornstein-Uhlenbeck process.
    "in a trap": Case(
        line(BROWNIAN, drift={"law": "harmonic", "rate": 1}) | with_w(highest="x"),
        100,
        "w",
        3.22708,
        4000,
    ),
    "of a condition": Case(
        {"states": [SWIMMER]} | with_w(highest="hypot(x - 1, y) < 0.2"),
        20,
        "w",
        math.asin(0.2) / math.pi,
    ),
    "of the nearest approach": Case(
        {"states": [SWIMMER]} | with_w(lowest="hypot(x - 1, y)"), 1000, "w", 0.5 + 1 / math.pi
    ),
    "at a mirror": Case(
        {
            "states": [SWIMMER | {"rotational_diffusivity": 1e-3}],
            "heading": [1, 0],
            "walls": SLIT[1:],
        }
        | with_w(highest="x"),
        100,
        "w",
        1,
        256,
    ),
    # Feller's law of the range.
    "on both sides": Case(
        line({"diffusivity": 0.5}, variables={"a": {"highest": "x"}, "b": {"lowest": "x"}}),
        1,
        "a - b < 1",
        0.0633646,
    ),
    "of the heading": Case(
        {"states": [SWIMMER | {"rotational_diffusivity": 0.1}], "heading": [1, 0]}
        | with_w(highest="theta"),
        1,
        "w",
        2 * math.sqrt(0.1 / math.pi),
    ),
    # The chance to have hit a ball in space.
    "of a Brownian distance": Case(
        {"dimensions": 3, "states": [BROWNIAN], "position": [1, 0, 0]} | with_w(lowest="r"),
        1,
        "w < 0.5",
        special.erfc(0.25) / 2,
        4000,
    ),
}
SURFACES = {
    "a straight channel": Case(
        {"states": [BROWNIAN], "position": "uniform", "walls": [ARM]}, 1, "x > 1", 1 / 11, 6000
    ),
    # Each lap takes 1/1.28 + 1/0.32, and goes 1.5 along the slit.
    "the speed after a bounce": Case(
        {
            "states": [{"speed": "1 + 0.75*ux"}],
            "heading": [0.8, 0.6],
            "position": [0.5, 0],
            "walls": SLIT,
        },
        25 * (1 / 1.28 + 1 / 0.32),
        "y",
        37.5,
        8,
    ),
    "a rule that sees a variable": Case(
        RIGHTWARDS
        | with_w(change=1)
        | {"walls": [plane([10], [-1], {"absorb": "w/20", "reflect": "1 - w/20"})]},
        19,
        "x > 9",
        0.5,
    ),
    # It arrives at the time log 10.
    "a rule that sees the time in a trap": Case(
        RIGHTWARDS
        | {"drift": {"law": "harmonic", "rate": 1}}
        | {"walls": [plane([0.9], [-1], {"absorb": "t > 1.5", "reflect": "t <= 1.5"})]},
        5,
        "x",
        0.9,
        8,
    ),
    "a slide that meets a window": Case(
        {"states": [SWIMMER], "heading": [1, 1]}
        | {"walls": [plane([0, 1], [0, -1], {"absorb": "5 < x < 6", "slide": "not 5 < x < 6"})]},
        20,
        "x",
        5,
        8,
    ),
    "a slide in a disk": Case(
        {"states": [SWIMMER], "position": [0, 1], "heading": [1, 0], "walls": [disk("slide")]},
        1,
        "x",
        math.tanh(1),
        8,
        10,
    ),
    # From the angle 0.1, tan(θ/2) grows as exp(t), until the walker leaves along the tangent.
    "a slide round a disc": Case(
        {"states": [SWIMMER], "position": [-math.cos(0.1), math.sin(0.1)], "heading": [1, 0]}
        | {"walls": [disk("slide", keep="outside")]},
        5,
        "x",
        5 + math.log(math.tan(0.05)),
        8,
        20,
    ),
}
UNITS = {
    "a root in SI units": Case(
        line({"speed": "v"}, parameters={"kT": 4e-21, "m": 4e-18, "v": "sqrt(m*kT)/m"}),
        1,
        "x^2",
        1e-3,
        8,
    ),
    # Boltzmann's law.
    "a product below the range of float32": Case(
        IN_SI_UNITS | potential("kT/g*((x^2 - a^2)^2/a^4)"),
        0.02,
        "kT*(x^2 - a^2)^2/a^4",
        1.66902e-21,
        2000,
    ),
    # log x moves at speed 1.
    "a place near 0, far from the start": Case(
        line({"speed": "abs(x)"} | rate(1), position=[1], walls=[plane([2], [-1], "reflect")]),
        200,
        "x > 0",
        1,
        512,
    ),
    # The density is as 1 / speed.
    "far from the origin": Case(
        {"states": [{"speed": "1 + cos(2*pi*x)/2"} | rate(1)], "position": [1e7, 0]},
        20,
        "cos(2*pi*x)",
        -0.267949,
        8000,
    ),
    "a count beyond the digits of float32": Case(
        line(TUMBLER | {"set": {"w": "w + 1"}}) | with_w(start=0), 2e7, "w", 2e7, 8
    ),
    # The density has become uniform.
    "large lengths": Case(
        {
            "states": [{"speed": 1e10, "diffusivity": 5e18} | rate(1)],
            "walls": [disk("reflect", 2e10)],
        },
        20,
        "r^2",
        2e20,
        2000,
    ),
    "small lengths": Case(
        {
            "states": [{"speed": 1e-11, "diffusivity": 5e-24} | rate(1)],
            "walls": [disk("reflect", 2e-11)],
        },
        20,
        "r^2",
        2e-22,
        2000,
    ),
}
FAINT = {"diffusivity": 1e-6}
POWERS = {
    "a power law in time, with noise": Case(
        line(FAINT) | velocity("(1 + t)^(-1.5)"), 9999, "x", 1.98, 2000
    ),
    "a power of ten, with noise": Case(
        line(FAINT) | velocity("10^(-t)"), 100, "x", 1 / math.log(10), 2000, most_steps=500
    ),
    "a root that a drift crosses, with noise": Case(
        {"states": [SWIMMER | FAINT], "heading": [1, 0]}
        | with_w(change="sqrt(max(1 - (x - 5)^2 - y^2, 0))"),
        100,
        "w",
        math.pi / 2,
        200,
    ),
    # d(r + r²/2)/dt is 1, so that sum is the time since the last reset.
    "resets to the tip of a cone": Case(
        {"states": [{"speed": "1/(1 + r)"}], "reset": {"rate": 5}},
        2,
        "r + r^2/2",
        0.2,
        5000,
        most_steps=3000,
    ),
    # By Fick's law, ∇·(D∇f) is 1 for this f.
    "diffusion about the tip of a cone": Case(
        {"states": [{"diffusivity": "1 + r"}]}, 0.5, "(r - log(1 + r))/2", 0.5, 3000
    ),
    # The local time at x is √(t/π) - |x|/2 + x²/(4√(πt)), to 1e-5.
    "a tent that diffusion crosses": Case(
        line(BROWNIAN) | with_w(change="max(1 - abs(x), 0)"),
        400,
        "w",
        20 / math.sqrt(math.pi) - 1 / 6 + 1 / (480 * math.sqrt(math.pi)),
        3000,
    ),
}
EDGES = {
    # Its steady law is a Gamma law of shape 2 and mean 1.
    "a noise that is a root": Case(
        line(TUMBLER) | with_w(start=1, change="1 - w", noise="sqrt(w)"), 4, "w^2", 1.5, 10_000
    ),
    "a variable that dies out": Case(
        line(TUMBLER) | with_w(start=1, noise="sqrt(w)"), 2, "w <= 0", math.exp(-1), 4000
    ),
    "a variable that is fixed at 0 or 1": Case(
        line(TUMBLER) | with_w(start=0.3, noise="sqrt(w*(1 - w))"), 12, "w >= 1", 0.3, 2000
    ),
}
HEADINGS = {
    # It meets the mirror after π/6, and leaves it at the angle 5π/6.
    "a circler at a mirror": Case(
        {
            "states": [SWIMMER | {"angular_speed": 1}],
            "heading": [1, 0],
            "walls": [plane([0.5, 0], [-1, 0], "reflect")],
        },
        1,
        "mod(theta, 2*pi) - 2.8",
        2 * math.pi / 3 + 1 - 2.8,
        8,
    ),
    # Over so short a way the path is straight to 0.3 %.
    "a heading that is absorbed within a step": Case(
        {
            "states": [SWIMMER | {"rotational_diffusivity": 1}],
            "heading": [1, 0],
            "walls": [disk("absorb", 0.015)],
        },
        5,
        "cos(4*theta)",
        math.exp(-16 * 0.015),
        200_000,
    ),
}
CASES = SMOOTH | JUMPS | {f"a record {name}": case for name, case in RECORDS.items()}
CASES |= SURFACES | UNITS | POWERS | EDGES | HEADINGS
SLOW = {
    "the same, seen late",
    "a count beyond the digits of float32",
    "small lengths",
    "two kinks that cross",
}
SLOW |= {"a variable that is fixed at 0 or 1", "a power of ten, with noise"}
SLOW |= {"the lowest node of a table", "a jump just after each tumble"}
SLOW |= {
    "a force that is steep but small",
    "a record of a Brownian distance",
    "a slide along a curved jump",
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=exhaustive) if name in SLOW else name for name in CASES]
)
def test_an_average(name):
    case = CASES[name]
    result = simulate(case.model, [case.time], case.walkers, averages={"it": case.formula})
    assert_near(result["it"], case.exact, case.doubt)
    assert result.attributes["events_per_walker"] < case.most_steps


def test_taxis_keeps_up_with_a_heading_that_turns():
    """The value is from the steady equation of the heading, in 61 Fourier modes."""
    state = TUMBLER | {"angular_speed": 1, "taxis": {"law": "instant", "gain": 0.8}}
    model = {"states": [state], "attractant": {"law": "linear", "gradient": [1, 0]}}
    assert_near(simulate(model, [10, 110], 30_000, mean_velocity=True)["mean_velocity"], 0.187262)


@exhaustive
def test_a_memory_that_diffusion_shakes_gives_its_mean_rate():
    """The memory is normal, with the variance 4 (1 - exp(-2t)), and the rate its exponential."""
    taxis = {"law": "brown_berg", "gain": 2, "memory": 1}
    state = BROWNIAN | rate(1) | {"taxis": taxis, "set": {"w": "w + 1"}}
    model = line(state, start="state_0", attractant={"law": "linear", "gradient": [1]})
    tumbles = simulate(model | with_w(start=0), [5], 400_000, averages={"it": "w"})["it"]
    assert_near(tumbles, integrate.quad(lambda t: math.exp(2 - 2 * math.exp(-2 * t)), 0, 5)[0])


def test_bursts_give_normal_tails_and_no_lattice():
    """Coloured noise is normal. Its tail at 3.5 deviations is beyond any one increment."""
    wanted = {"tail": "abs(w) > 3.5", "core": "abs(w) < 0.01"}
    result = simulate(line(SWIMMER) | with_w(**NOISE), [3], 1_000_000, averages=wanted)
    assert_near(result["tail"], special.erfc(3.5 / math.sqrt(2)))
    assert_near(result["core"], special.erf(0.01 / math.sqrt(2)))


def test_a_model_runs_as_it_would_at_the_origin():
    def current(start):
        model = line(SWIMMER | rate("exp(0.5*(w - x))"), position=[start], start="state_0")
        model |= with_w(start=start, change="(x - w)/2")
        return simulate(model, [20, 200], 1000, mean_velocity=True)["mean_velocity"]

    near, far = current(0), current(1000)
    assert abs(far.value[-1, 0] - near.value[-1, 0]) < 4.5 * math.hypot(
        far.error[-1, 0], near.error[-1, 0]
    )


def test_a_slide_in_a_disk_costs_about_what_a_stop_does():
    """By symmetry they have the same time to the target, which a plain loop gives as 45.92 ±
    0.11.
    """
    model = {
        "states": [TUMBLER],
        "position": "uniform",
        "walls": [disk("slide"), disk("absorb", 0.1, keep="outside")],
    }
    result = simulate(model, [3000], 50_000)
    assert_near(result["exit_time"], 45.92, doubt=0.3)
    assert result.attributes["events_per_walker"] < 100


SINKING = {"states": [TUMBLER], "drift": {"law": "uniform", "velocity": [0, -2]}}


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (line(SWIMMER | rate("w"), start="state_0") | with_w(highest="x"), "uses the record 'w'"),
        (line(BROWNIAN) | with_w(highest="x > 1"), "'x > 1' jumps, and a Brownian path"),
        (
            line(BROWNIAN, walls=[plane([1], [-1], "reflect", set={"w": 1})]) | with_w(),
            "'set' on a surface",
        ),
        (
            SINKING | with_w() | {"walls": [disk("reflect", set={"w": "w + 1"})]},
            "endlessly many hops",
        ),
        (SINKING | {"walls": [disk("reflect", enter="state_0")]}, "endlessly many hops"),
        (line(TUMBLER) | potential("0.5*abs(x)^0.5"), "at x = 0 and t = 0, or its gradient is not"),
        (
            RIGHTWARDS | potential("where(x < 1, x/4, 1 + x/2)"),
            "jumps near the walker at x = (1|0.9)",
        ),
        (line(BROWNIAN, position=[1]) | with_w(change="sqrt(x)"), r"sqrt\(x\)' .* at x = -"),
        (line({"diffusivity": "(t - 2)^2 - 0.01"}), r"diffusivity.* t = (1\.9|2)"),
        (sensing("x > 1", "instant", heading=[1]), "concentration: 'x > 1' jumps"),
    ],
)
def test_what_cannot_be_right_is_refused(model, said):
    with pytest.raises(rtpsim.InputError, match=said):
        simulate(model, [5], 64)


def test_a_walker_that_no_step_can_follow_stops_the_run():
    model = RIGHTWARDS | with_w(start=1, change="-1/w")  # which reaches its pole at t = 1/2
    with pytest.raises(
        rtpsim.InputError, match=r"no time step is short enough at x = 0\.(5|49).*'-1/w'"
    ):
        simulate(model, [5], 8)


def test_float64_is_taken_where_it_is_needed_and_float32_is_then_refused():
    model = UNITS["far from the origin"].model
    precisions = [
        plan.load({"model": model | {"position": [x, 0]}, "times": [1]}).configs[0].precision
        for x in (10, 1e7)
    ]
    assert precisions == ["float32", "float64"]
    with pytest.raises(rtpsim.InputError, match="float32 cannot hold this model"):
        simulate(model, [1], 8, {"precision": "float32"})


def test_checking_the_steps_gives_a_number_for_a_value_that_is_zero():
    """Nothing has moved yet, so the values are 0 in both runs."""
    model = line({"speed": "t > 1"}, position=[1]) | with_w(change="t > 1")
    config = {"model": model, "times": [0.5], "observables": {"averages": {"it": "w"}}}
    result = rtpsim.simulate(config, walkers=200, seed=1, theory_time=0, check_steps=True)
    changes = json.loads(result.attributes["step_check"])["changes"]
    assert changes["it"]["percent"] == 0
    assert all(math.isfinite(each["percent"]) for each in changes.values())


@pytest.mark.parametrize("gain", [60, 660])
def test_a_memory_with_a_high_gain_gives_the_right_length_of_a_run(gain):
    """Down a gradient S = -0.2 (1 - exp(-t/10)), and the rate is exp(-gain S)."""
    taxis = {"law": "brown_berg", "gain": gain, "memory": 10}
    runs = {"name": "run", "speed": 20, "taxis": taxis, "next": "end"} | rate(1)
    model = {"dimensions": 1, "states": [runs, {"name": "end"}], "start": "run", "heading": [1]}
    model["attractant"] = {"law": "linear", "gradient": [-0.01]}
    times = np.linspace(0, 3, 30_001)
    rates = np.exp(0.2 * gain * -np.expm1(-times / 10))
    survival = np.exp(-integrate.cumulative_trapezoid(rates, times, initial=0))
    length = simulate(model, [30], 200_000, averages={"length": "x"})["length"]
    assert_near(length, 20 * integrate.trapezoid(survival, times))


TRIANGLE = {"shape": "polygon", "points": [[-1, -1], [2, -1], [-1, 2]], "rule": "slide"}


@pytest.mark.parametrize(
    ("walls", "condition"),
    [
        ([plane([0, 0.3 * side], [0, -side], "slide") for side in (-1, 1)], "abs(y) >= 0.3"),
        ([disk("slide")], "not r < 1"),
        pytest.param([TRIANGLE], "max(-x, -y, x + y) >= 1", marks=exhaustive),
    ],
)
def test_a_variable_times_a_walker_on_a_wall_and_does_not_crawl(walls, condition):
    """An observable asks the wall itself whether it holds the walker."""
    model = {"states": [{"speed": 1, "rotational_diffusivity": 1}], "walls": walls}
    timed = simulate(model | with_w(change=condition), [4], 1000, averages={"it": "w/t"})
    held = simulate(model, [4], 20_000, averages={"it": {"of": condition, "during": [0, 4]}})["it"]
    assert_near(timed["it"], held.value[0], doubt=4.5 * held.error[0])
    assert timed.attributes["events_per_walker"] < 10_000


def test_a_diffusivity_may_fade_at_an_edge_that_no_true_path_reaches():
    """It is a squared Bessel process, whose mean grows at the drift plus the slope."""
    model = line({"diffusivity": "x"}, position=[1], drift={"law": "uniform", "velocity": [0.5]})
    assert_near(simulate(model, [1], 20_000, averages={"it": "x"})["it"], 2.5)


@exhaustive
def test_a_diffusing_climber_may_start_at_the_tip_of_a_cone():
    """Without gain it has the free MSD, 4 D t + 2 (t - 1 + exp(-t))."""
    state = {"speed": 1, "diffusivity": 0.1, "taxis": {"law": "instant", "gain": 1e-9}} | rate(1)
    model = {"states": [state], "attractant": {"law": "formula", "concentration": "exp(-r)"}}
    assert_near(simulate(model, [2], 4000)["msd"], 0.8 + 2 * (1 + math.exp(-2)))


def test_a_rate_may_just_touch_zero():
    """From the top of the slope the rate is 1 - cos(t), whose integral is t - sin(t)."""
    model = sensing("sin(x)", "instant", heading=[1])
    model["states"][0]["taxis"]["gain"] = 1
    model["position"] = [-1e-4]
    length = simulate(model, [40], 20_000, averages={"it": "x"})["it"]
    assert_near(length, integrate.quad(lambda t: math.exp(math.sin(t) - t), 0, 40)[0])
