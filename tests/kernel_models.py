"""Small models that between them have every law, shape, rule, layout and observable.

None is chaotic over TIMES.
"""

from helpers import EVERY_OBSERVABLE, LAWS, ROOT, one_state

TIMES = [0.1, 0.4, 1]


def plane(point, normal, rule):
    return {"shape": "plane", "point": point, "normal": normal, "rule": rule}


def run_with(taxis, **state):
    return {
        "speed": 1,
        "duration": {"law": "exponential", "rate": 1},
        "taxis": {"gain": 1} | taxis,
    } | state


SURROUNDED = one_state(diffusivity=0.1, taxis={"law": "celani", "gain": 1, "memory": 1}) | {
    "walls": [
        plane([-1, 0], [1, 0], "slide"),
        plane([1, 0], [-1, 1], "absorb"),
        {"shape": "sphere", "centre": [0, 0], "radius": 2, "rule": "reflect"},
    ],
    "drift": {"law": "harmonic", "rate": 1},
    "reset": {"rate": 1},
    "attractant": {"law": "gaussian", "centre": [0, 0], "width": 1},
}
PIPE = one_state(rotational_diffusivity=0.1, aspect_ratio=3) | {
    "dimensions": 3,
    "walls": [
        {"shape": "cylinder", "point": [0, 0, 0], "axis": [1, 0, 0], "radius": 2, "rule": "scatter"}
    ],
    "medium": {
        "layout": "listed",
        "centres": [[0, 0, 0]],
        "radius": 0.4,
        "period": 1,
        "rule": "stop",
    },
    "drift": {"law": "pipe", "peak": 1, "radius": 2},
}
CHANNEL = {
    "states": [run_with({"law": "instant"}), run_with({"law": "brown_berg", "memory": 1})],
    "walls": [plane([0, -0.5], [0, 1], "slide"), plane([0, 0.5], [0, -1], "reflect")],
    "drift": [
        {"law": "poiseuille", "peak": 1, "half_width": 0.5},
        {"law": "shear", "rate": 0.3},
        {"law": "uniform", "velocity": [0.1, 0.1]},
    ],
    "attractant": {"law": "linear", "gradient": [0.5, 0]},
}
ESCAPE = one_state() | {
    "walls": [{"shape": "sphere", "centre": [0, 0], "radius": 0.7, "rule": "absorb"}]
}
TYPED = {
    "parameters": {"a": 0.3},
    "tables": {
        "light": {
            "values": [[1, 2, 1], [0, 1, 3]],
            "extent": [[-1, 1], [-1, 1]],
            "periodic": [True, False],
        }
    },
    "variables": {
        "w": {"start": "normal()", "change": "-w", "noise": "a"},
        "top": {"highest": "y"},
    },
    "states": [
        run_with(
            {"law": "instant", "gain": 0.1},
            speed="1 + a*light(x, y)",
            align=["tanh(w)", "a"],
            duration={"law": "exponential", "rate": "1 + abs(x)"},
            set={"w": "w + uniform()"},
        )
    ],
    "drift": [
        {"law": "formula", "velocity": ["a*sin(y)", "a*atan2(1, x)"]},
        {"law": "potential", "energy": "r^4/9"},
    ],
    "attractant": {"law": "formula", "concentration": "exp(-x^2)*cos(t)"},
    "reset": {"duration": {"law": "fixed", "value": 0.7}},
}
CHIP = one_state(rotational_diffusivity=0.1) | {
    "period": [None, 1],
    "walls": [
        {"shape": "drawing", "file": ROOT / "configs/funnels.svg", "scale": 0.003, "rule": "align"},
        {"shape": "line", "points": [[0.2, 0], [0.3, 0.8]], "rule": "pass"},
        {"shape": "sphere", "centre": [0.4, 0.4], "radius": 0.1, "keep": "outside", "rule": "pass"},
    ],
    "position": [0.1, 0.3],
}
WINDOW = {"absorb": "x > 0.2", "reflect": "x <= 0.2"}
ROOM = {"states": [{"diffusivity": 0.02}]} | {
    "walls": {"shape": "polygon", "points": [[-0.3, -0.3], [0.5, 0], [-0.3, 0.3]], "rule": WINDOW}
}
OF_FORMULAS = {
    "mean_velocity": {},
    "averages": {"mean_w": "w"},
    "histograms": {"tops": {"of": "top", "range": 2}},
}
IN_A_MEDIUM = {"trajectories": {}, "xy_histogram": {"fold": True}}
# By name: a model and its observables.
MODELS = {
    # Rounding would decide the bin of walkers that have not turned, if their front were on an edge.
    "flights": (one_state(), EVERY_OBSERVABLE | {"radial_histogram": {"range": 1.1, "bins": 8}}),
    "steps": (
        one_state(rotational_diffusivity=1, diffusivity=1),
        {"etamsd": EVERY_OBSERVABLE["etamsd"]},
    ),
    **{f"laws {i}": (model, {"x_histogram": False}) for i, model in enumerate(LAWS)},
    "escape": (ESCAPE, {}),
    "surroundings": (SURROUNDED, {"xy_histogram": {}}),
    "formulas": (TYPED, OF_FORMULAS | {"beyond_tables": True}),
    "chip": (CHIP, {"xy_histogram": {"fold": True}}),
    "window": (ROOM, {}),
    "channel": (CHANNEL, {}),
    "pipe": (PIPE, {"xy_histogram": {"fold": True}}),
    "random discs": (
        one_state()
        | {
            "medium": {
                "layout": "random",
                "radius": 1,
                "density": 0.16,
                "rule": "slide",
                "enter": "active",
            }
        },
        {},
    ),
    "square": (
        one_state()
        | {"medium": {"layout": "square", "spacing": 3, "radius": 1, "rule": "reflect"}},
        IN_A_MEDIUM,
    ),
    "hexagonal": (
        {"states": [{"diffusivity": 0.1}]}
        | {
            "medium": {
                "layout": "hexagonal",
                "spacing": 3,
                "radius": 1,
                "jitter": 0.2,
                "rule": "absorb",
            }
        },
        {},
    ),
}

POPULATION = {
    "model": {
        "period": [4, 3],
        "position": "uniform",
        "population": 100,
        "densities": {"rho": {"of": 0.12, "width": 0.6}},
        "chemicals": {"food": {"start": 1, "diffusivity": 0.1, "change": "1 - food - rho*food"}},
        "states": [
            {
                "speed": "1/(1 + rho)",
                "duration": {"law": "exponential", "rate": 1},
                "divide": "2*food",
                "die": "0.3*rho",
            }
        ],
    },
    "times": [0.5],
    "observables": {"structure_factor": {"wavenumbers": 1.571}},
    "precision": "float64",
    "walkers": 200,
    "seed": 1,
}


def config_of(name, precision="float32"):
    model, observables = MODELS[name]
    return {
        "model": model,
        "times": TIMES,
        "observables": observables,
        "precision": precision,
        "seed": 1,
    }
