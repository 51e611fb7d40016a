"""Models that are generated from all features, so that every pair of them occurs, and what must be
true of each.

A model lives in a closed room or a medium, about one unit of length wide, and is watched for a few
units of time.
"""

import itertools

import jax.numpy as jnp
import numpy as np

import rtpsim

# fields that are formulas
TYPED = ["typed potential", "typed motility", "typed rates", "typed memory"]
DRIFTS = ["uniform", "trap", "cubic", "kink", "shear", "typed potential", "typed memory"]
SHAPED = ["polygon", "funnels", "repeated ball", "outline in a lattice"]
WAVE = "cos(pi*(x - X)/L)"
AXES = {
    "motion": [
        "straight",
        "wobbling",
        "circling",
        "diffusing",
        "swimming and diffusing",
        "resting in between",
    ],
    "field": ["none", "uniform", "trap", "cubic", "kink", "shear", "taxis", "resets", *TYPED],
    "geometry": [
        "free",
        "slit",
        "ball",
        "wedge",
        "ball in a box",
        "lattice",
        "random",
        "cut lattice",
        *SHAPED,
    ],
    "rule": [
        "reflect",
        "slide",
        "stop",
        "scatter",
        "absorb",
        "enter",
        "align",
        "pass",
        "chance",
        "window",
    ],
    "dimensions": [1, 2, 3],
    "start": ["point", "uniform", "heading"],
}


class Cubic(rtpsim.Drift):
    law = "generated_cubic"
    strength: float
    centre: tuple[float, ...]

    @staticmethod
    def flow(position, strength, centre):
        return -strength * (position - centre) ** 3


class Kink(rtpsim.Drift):
    law = "generated_kink"
    strength: float
    centre: tuple[float, ...]

    @staticmethod
    def flow(position, strength, centre):
        return -strength * jnp.sign(position - centre)


def is_possible(choice):
    get = choice.get
    if get("dimensions") == 1 and (
        get("motion") in ("wobbling", "circling")
        or get("field") == "shear"
        or get("geometry")
        in ("wedge", "ball in a box", "lattice", "random", "cut lattice", *SHAPED)
        or get("rule") == "align"
    ):
        return False
    if get("motion") == "circling" and get("dimensions") == 3:
        return False
    if get("motion") == "swimming and diffusing" and get("rule") in (
        "stop",
        "scatter",
        "enter",
        "align",
    ):
        return False
    if get("rule") == "pass" and get("geometry") not in (
        "funnels",
        "repeated ball",
        "ball in a box",
    ):
        return False  # no obstacle can be passed, and a uniform start needs a closed room
    if get("rule") == "chance" and get("motion") not in ("straight", "circling"):
        return False
    if (get("rule"), get("motion"), get("geometry")) == (
        "chance",
        "circling",
        "outline in a lattice",
    ):
        return False  # it slides along the obstacles into the wall
    if get("rule") == "chance" and get("field") in DRIFTS:
        return False  # as for 'enter' below
    if (get("motion"), get("rule")) == ("wobbling", "enter") and get("field") in DRIFTS:
        # a drift would press it on to the rough wall, at which it would arrive endlessly
        return False
    return (get("motion"), get("field")) != ("diffusing", "taxis")


def pairs_of(choice):
    return set(itertools.combinations(choice.items(), 2))


def covering():
    """A few of all the combinations, which have every pair that any of them has."""
    everything = (dict(zip(AXES, each, strict=True)) for each in itertools.product(*AXES.values()))
    possible, random = [each for each in everything if is_possible(each)], np.random.default_rng(0)
    wanted, chosen = set().union(*map(pairs_of, possible)), []
    while wanted:
        tried = (possible[index] for index in random.integers(len(possible), size=500))
        best = max(tried, key=lambda each: len(pairs_of(each) & wanted))
        chosen += [best] * bool(pairs_of(best) & wanted)
        wanted -= pairs_of(best)
    return chosen


class Frame:
    """Units of length and time, and where the origin is, in those units of length."""

    def __init__(self, dimensions, length=1.0, time=1.0, shift=0):
        self.dimensions, self.length, self.time, self.shift = dimensions, length, time, shift
        self.speed = length / time

    def vector(self, *numbers):
        return np.array([*numbers, 0, 0][: self.dimensions], float)

    def point(self, *numbers):
        return (self.length * (self.vector(*numbers) + self.vector(self.shift))).tolist()


def _states(choice, frame):
    def lasting(mean):
        return {"duration": {"law": "exponential", "mean": mean * frame.time}}

    diffusing, run = (
        {"diffusivity": 0.2 * frame.length * frame.speed},
        {"speed": frame.speed} | lasting(0.8),
    )
    if choice["field"] == "taxis":
        run["taxis"] = {"law": "brown_berg", "gain": frame.time, "memory": frame.time}
    if choice["field"] == "typed motility":
        run["speed"], diffusing["diffusivity"] = f"L/T*(1 + {WAVE}/2)", f"0.2*L^2/T*(1 + {WAVE}/2)"
    if choice["field"] == "typed rates":
        run["duration"] = {"law": "exponential", "rate": f"(1.3 + {WAVE}*ux + sin(t/T)/4)/T"}
    if choice["field"] == "shear":
        run["aspect_ratio"] = 3
    states = {
        "straight": [run],
        "wobbling": [run | {"rotational_diffusivity": 0.5 / frame.time}],
        "circling": [run | {"angular_speed": 1.3 / frame.time}],
        "diffusing": [diffusing | lasting(1)],
        "swimming and diffusing": [run | diffusing],
        "resting in between": [run, diffusing | lasting(0.3)],
    }[choice["motion"]]
    return [state | {"name": f"state {number}"} for number, state in enumerate(states)]


def _surfaces(choice, frame):
    rule = (
        {"rule": "scatter", "enter": "state 0"}
        if choice["rule"] == "enter"
        else {"rule": choice["rule"]}
    )
    if choice["rule"] == "chance":
        rule = {"rule": {"absorb": 1, "scatter": 2, "reflect": 1}}
    if choice["rule"] == "window":
        edge = frame.point(1.1)[0]
        rule = {"rule": {"absorb": f"x > {edge}", "reflect": f"x <= {edge}"}}

    def outline(shape, points, **more):
        return {"shape": shape, "points": [frame.point(*each)[:2] for each in points]} | more | rule

    def plane(point, normal, own=rule):
        return {
            "shape": "plane",
            "point": frame.point(*point),
            "normal": frame.vector(*normal).tolist(),
        } | own

    def ball(centre, radius, keep="inside"):
        return {
            "shape": "sphere",
            "centre": frame.point(*centre),
            "radius": radius * frame.length,
            "keep": keep,
        } | rule

    mirror = {"rule": "reflect"}
    box = [
        plane(-side * axis, side * axis, mirror)
        for axis in np.eye(frame.dimensions)
        for side in (1, -1)
    ]
    lattice = {"layout": "square", "spacing": 2 * frame.length, "radius": 0.7 * frame.length}
    period = [2 * frame.length] * 2 + [None] * (frame.dimensions - 2)
    room = [(-0.5, 0), (2, -0.3), (1.2, 0.5), (1.9, 1.5), (0, 1.2)]
    funnel = [
        outline("line", [(0, 0), (1.3, 0.7)]),
        outline("line", [(0, 2), (0.5, 1.6), (1.3, 1.1)]),
    ]
    return {
        "polygon": {"walls": [outline("polygon", room)]},
        "funnels": {"walls": funnel, "period": period},
        "repeated ball": {"walls": [ball([0, 0], 0.7, "outside")], "period": period},
        "outline in a lattice": {
            "medium": lattice | {"rule": "slide"},
            "walls": [outline("polygon", room)],
        },
        "free": {},
        "slit": {"walls": [plane([-0.5], [1]), plane([1.5], [-1])]},
        "ball": {"walls": [ball([0.5], 1)]},
        "wedge": {
            "walls": [
                plane([0, 0.3], [0.3, 1]),
                plane([0, 0.3], [0.8, -1], mirror),
                ball([0, 0.3], 1.6),
            ]
        },
        "ball in a box": {"walls": [*box, ball([0, 0], 0.7, "outside")]},
        "lattice": {"medium": lattice | rule},
        "random": {
            "medium": {"layout": "random", "radius": 0.6 * frame.length, "porosity": 0.6} | rule
        },
        "cut lattice": {
            "medium": lattice | mirror,
            "walls": [plane([-0.3], [1]), plane([1.6], [-1])],
        },
    }[choice["geometry"]]


def _fields(choice, frame):
    rate, centre = 1 / frame.time, frame.point(0.4, 0.2)
    pull = {"law": "uniform", "velocity": (0.7 * rate * np.array(centre)).tolist()}
    gaussian = {"law": "gaussian", "centre": centre, "width": frame.length, "peak": 2}
    return {
        "none": {},
        "uniform": {
            "drift": {
                "law": "uniform",
                "velocity": (frame.speed * frame.vector(-0.3, 0.2)).tolist(),
            }
        },
        "trap": {"drift": [{"law": "harmonic", "rate": 0.7 * rate}, pull]},
        "cubic": {"drift": Cubic(strength=0.5 * rate / frame.length**2, centre=centre)},
        "kink": {"drift": Kink(strength=0.3 * frame.speed, centre=centre)},
        "shear": {"drift": {"law": "shear", "rate": 0.8 * rate}},
        "taxis": {"attractant": gaussian},
        "resets": {"reset": {"rate": 0.6 * rate}},
        "typed potential": {"drift": {"law": "potential", "energy": f"0.15*L^2/T*{WAVE}"}},
        "typed motility": {},
        "typed rates": {"reset": {"rate": f"(1 + {WAVE})/(3*T)"}},
        "typed memory": {
            "variables": {"w": {"change": f"({WAVE} - w)/T", "noise": "sqrt(0.3/T)"}},
            "drift": {"law": "formula", "velocity": ["0.3*L/T*w", 0, 0][: frame.dimensions]},
        },
    }[choice["field"]]


def model_of(choice, **frame):
    """With a `shift`, by a whole number of the lattice's periods."""
    frame = Frame(choice["dimensions"], **frame)
    start = {"position": frame.point(0.8, 0.6)}
    if choice["start"] == "heading":
        start["heading"] = frame.vector(-1, -0.4, 0.2).tolist()
    elif choice["start"] == "uniform":
        closed = choice["geometry"] in (
            "slit",
            "ball",
            "wedge",
            "ball in a box",
            "cut lattice",
            "polygon",
        )
        corners = np.transpose([frame.point(0, 0, 0), frame.point(2, 2, 2)])
        start["position"] = "uniform" if closed else {"box": corners.tolist()}
    parts = _surfaces(choice, frame) | _fields(choice, frame) | start
    if choice["field"] in TYPED:
        parts["parameters"] = {"L": frame.length, "T": frame.time, "X": frame.point(0.4)[0]}
    return {"dimensions": frame.dimensions, "states": _states(choice, frame)} | parts


def energy_of(choice):
    """Over D, for a walker that only diffuses; None if the force has none."""
    centre = np.array([0.4, 0.2, 0][: choice["dimensions"]])
    return {
        "none": lambda r: 0 * r[:, 0],
        "uniform": lambda r: -r @ np.array([-0.3, 0.2, 0][: len(centre)]) / 0.2,
        "trap": lambda r: 0.35 * ((r - centre) ** 2).sum(axis=1) / 0.2,
        "cubic": lambda r: 0.125 * ((r - centre) ** 4).sum(axis=1) / 0.2,
        "typed potential": lambda r: 0.15 * np.cos(np.pi * (r[:, 0] - 0.4)) / 0.2,
        "typed motility": lambda r: 0 * r[:, 0],
        "kink": lambda r: 0.3 * np.abs(r - centre).sum(axis=1) / 0.2,
    }.get(choice["field"])


def label(choice):
    return "-".join(map(str, choice.values())).replace(" ", "_")


CHOICES = covering()
