"""Models as users type them: a motion in a room, with one formula, of some quantity and shape, in
some place.

Each is sparse on purpose. Every feature shortens the steps, and so hides the faults of the others.
Lengths are about L, and walkers are watched for twice the time T.
"""

from typing import NamedTuple

TIME = 2.0
# L, T, and the origin in L
FRAMES = {"plain": (1.0, 1.0, 0), "metres": (2e-6, 30.0, 0), "far": (20.0, 0.1, 500)}

# Each is about 1 in size. The variable c is the one that `_carried` declares.
QUANTITIES = {
    "x": "(x - X)/L",
    "y": "y/L",
    "r": "(r/L - 0.3)",
    "ux": "ux",
    "theta": "theta/2",
    "t": "(t/T - 0.9)",
    "age": "(age/T - 0.2)",
    "state": 'state("run")',
    "clock": "c",
    "noisy": "c",
    "offset": "(c - 300)/0.05",
    "stiff": "(c - X)/L",
    "record": "(c - X)/L",
    "counter": "(c/2 - 0.45)",
}
# All but the first two stay between 0 and 1.
SHAPES = {
    "bare": "{}",
    "large": "(200 + {})",
    "smooth": "(1 + sin(2*{}))/2",
    "narrow": "exp(-(({} - 0.3)/0.1)^2)",
    "steep": "(1 + tanh(({} - 0.3)/0.05))/2",
    "kink": "min(abs({} - 0.3), 1)",
    "jump": "({} > 0.3)",
    "band": "(abs({} - 0.3) < 0.1)",
    "ripple": "(0.5 + 0.05*cos(16*pi*{}))",
    "table": "measured({})",
}
TAXIS = ("instant", "brown_berg", "celani")
TURNING = ("rotational_diffusivity", "angular_speed", "align")
DRIFTS = ("velocity", "energy", "barrier")
SETS = ("set_on_entry", "set_on_arrival", "set_on_reset")
# these leave the path as it is, and so the steps long
WATCHING = ("change", "records", "weights", "set_on_arrival")
PLACES = [
    "speed",
    "diffusivity",
    *TURNING,
    "rate",
    "reset",
    *DRIFTS,
    *TAXIS,
    "change",
    "noise",
    "records",
    "weights",
]
AXES = {
    "place": ["nowhere", *PLACES, *SETS],
    "quantity": list(QUANTITIES),
    "shape": list(SHAPES),
    "motion": [
        "straight",
        "tumbling",
        "circling",
        "wobbling",
        "barely_wobbling",
        "diffusing",
        "jiggling",
        "resting",
    ],
    "room": ["free", "trap", "slit", "trap_in_slit", "disk", "channel", "neck"],
    "rule": ["reflect", "slide", "absorb", "stop", "scatter", "align", "enter"],
    "dimensions": [1, 2, 3],
    "start": ["aimed", "near", "spread"],
    "frame": list(FRAMES),
    "watched": ["once", "often", "late"],
}


class Choice(NamedTuple):
    place: str
    quantity: str
    shape: str
    # a jiggling walker both swims and diffuses; a resting one diffuses between its runs
    motion: str
    room: str
    rule: str
    dimensions: int
    start: str
    frame: str
    watched: str

    @property
    def label(self):
        return "-".join(map(str, self))

    @property
    def diffuses(self):
        return self.motion in ("diffusing", "jiggling", "resting")

    @property
    def wobbles(self):
        return "wobbling" in self.motion or self.place == "rotational_diffusivity"

    @property
    def has_walls(self):
        return self.room not in ("free", "trap")

    @property
    def has_drift(self):
        return self.place in DRIFTS or "trap" in self.room

    @property
    def jumps(self):
        return self.shape in ("jump", "band")


def _fits_its_dimensions(choice):
    turns = choice.wobbles or choice.motion == "circling" or choice.place in TURNING
    is_planar = (
        choice.motion == "circling" or choice.place == "angular_speed" or choice.quantity == "theta"
    )
    if is_planar or choice.room in ("channel", "neck"):
        return choice.dimensions == 2
    return choice.dimensions > 1 or not (turns or choice.quantity == "y" or choice.room == "disk")


def _has_a_lawful_formula(choice):
    """The manual says what it means, and it has an effect."""
    place, quantity, shape = choice[:3]
    of_the_heading, of_the_state = quantity in ("ux", "theta"), quantity in ("age", "state")
    faults = [
        place == "nowhere" and (quantity, shape) != ("x", "bare"),
        place == "barrier" and (quantity, shape, choice.diffuses) != ("x", "narrow", True),
        shape == "bare"
        and place
        not in ("nowhere", "change", "records", "velocity", "angular_speed", *TAXIS, *SETS),
        shape == "large" and (place != "change" or choice.rule == "absorb"),
        choice.jumps and place in ("energy", "diffusivity", "instant"),
        place == "diffusivity" and not choice.diffuses,
        place == "instant" and quantity not in ("x", "y", "r"),
        choice.motion == "diffusing"
        and (of_the_heading or place in ("speed", "instant", *TURNING)),
        # The manual does not say whether these see the walker before or after the event.
        place in (*TAXIS, *SETS) and (of_the_heading or of_the_state or quantity == "counter"),
        place == "set_on_reset" and quantity in ("x", "y", "r", "record"),
        place == "reset" and quantity == "counter",
        quantity == "r" and choice.frame == "far",
    ]
    return not any(faults)


def _has_lawful_walls(choice):
    """What happens at them has a limit as steps shrink."""
    place, rule = choice.place, choice.rule
    if not choice.has_walls:
        return rule == "reflect" and place not in ("weights", "set_on_arrival")
    is_curved = choice.room in ("disk", "channel", "neck")
    faults = [
        rule in ("stop", "scatter", "align", "enter")
        and (choice.has_drift or choice.motion == "jiggling"),
        rule in ("stop", "scatter", "align", "enter") and choice.motion == "diffusing",
        rule == "align" and (choice.dimensions == 1 or choice.room in ("channel", "neck")),
        # A mirror turns a Brownian walker's heading endlessly often.
        rule == "reflect" and choice.motion == "jiggling" and is_curved,
        rule == "reflect"
        and choice.diffuses
        and (choice.quantity in ("ux", "theta") or place in TURNING),
        place in ("weights", "set_on_arrival") and rule != "reflect",
        place in ("weights", "set_on_arrival") and choice.has_drift and choice.wobbles,
        place == "weights"
        and choice.diffuses
        and not (choice.jumps and choice.quantity in ("x", "y", "t")),
    ]
    return not any(faults)


def is_possible(choice):
    is_late = choice.watched == "late"
    # which costs 500 times as much
    if is_late != (choice.place == "barrier") or (is_late and choice.room != "free"):
        return False
    return (
        _fits_its_dimensions(choice) and _has_a_lawful_formula(choice) and _has_lawful_walls(choice)
    )


def may_be_refused(choice):
    """These are rare or ill defined, so a refusal with its reason is as good as the right value."""
    place, quantity = choice[:2]
    of_a_variable = quantity in ("clock", "noisy", "offset", "stiff", "record")
    return any(
        [
            place == "records" and (choice.jumps or quantity in ("ux", "theta")),
            quantity == "record",
            place in TAXIS and (choice.jumps or of_a_variable),
            place == "set_on_arrival" and choice.diffuses,
        ]
    )


# From a choice to a config


def _states(choice, length, time):
    swimming, diffusing = {"speed": length / time}, {"diffusivity": 0.5 * length**2 / time}
    motion = {
        "circling": swimming | {"angular_speed": 1.3 / time},
        "wobbling": swimming | {"rotational_diffusivity": 0.5 / time},
        "barely_wobbling": swimming | {"rotational_diffusivity": 0.01 / time},
        "diffusing": diffusing,
        "jiggling": swimming | {"diffusivity": 0.1 * length**2 / time},
    }.get(choice.motion, swimming)
    run, other = {"name": "run", **motion}, {"name": "other", **motion}

    def lasting(mean):
        return {"duration": {"law": "exponential", "rate": 1 / (mean * time)}}

    if choice.motion == "resting":
        return [run | lasting(0.8), {"name": "other"} | diffusing | lasting(0.3)]
    if choice.motion == "tumbling" or choice.quantity == "counter":
        return [run | lasting(0.8), other | lasting(0.5)]
    if choice.place in ("rate", "set_on_entry", *TAXIS) or choice.quantity in ("age", "state"):
        return [run | lasting(1.5), other | {"turn": "none"}]
    return [run]


def _room(choice, length, time, origin):
    rule = {"rule": "scatter", "enter": "run"} if choice.rule == "enter" else {"rule": choice.rule}
    if choice.rule == "enter":  # a uniform turn would undo the scattering
        rule["enter"] = "stuck"

    def vector(x, y=0.0):
        return [x, y, 0.0][: choice.dimensions]

    def point(x, y=0.0):
        return vector((origin + x) * length, y * length)

    def trap(rate):
        pull = (
            [{"law": "uniform", "velocity": vector(rate / time * origin * length)}]
            if origin
            else []
        )
        return [{"law": "harmonic", "rate": rate / time}, *pull]

    def ball(x, radius, keep):
        return {
            "shape": "sphere",
            "centre": point(x),
            "radius": radius * length,
            "keep": keep,
            **rule,
        }

    slit = [
        {"shape": "plane", "point": point(x), "normal": vector(side), **rule}
        for x, side in ((-0.7, 1), (0.8, -1))
    ]
    corners = [(-0.7, -0.5), (1.3, -0.5), (1.3, -0.4), (0.3, -0.4), (0.3, 0.5), (-0.7, 0.5)]
    return {
        "free": {},
        "trap": {"drift": trap(2)},
        "slit": {"walls": slit},
        "trap_in_slit": {"walls": slit, "drift": trap(0.8)},
        "disk": {"walls": [ball(0, 1, "inside")]},
        "channel": {
            "walls": [{"shape": "polygon", "points": [point(*each) for each in corners], **rule}]
        },
        "neck": {"walls": [ball(0, 1, "inside"), ball(0.52, 0.4, "outside")]},
    }[choice.room]


def _start(choice, length, origin):
    """Always a box, so that no event falls just at the time of observation for all walkers."""
    half, middle = (1.3, 0) if choice.start == "spread" else (0.1, -0.1)
    box = [
        [length * (centre + side * half) for side in (-1, 1)] for centre in (origin + middle, 0, 0)
    ]
    heading = {"heading": [0.9, 0.4, 0.1][: choice.dimensions]} if choice.start == "aimed" else {}
    return {"position": {"box": box[: choice.dimensions]}, "start": "run", **heading}


def _carried(quantity):
    return {
        "clock": {"start": -0.9, "change": "1/T"},
        "noisy": {"change": "-c/T", "noise": "sqrt(0.5/T)"},
        "offset": {"start": 300, "change": "-2*(c - 300)/T", "noise": "0.05/sqrt(T)"},
        "stiff": {"start": "x", "change": "50*(x - c)/T"},
        "record": {"highest": "x"},
        "counter": {"start": 0},
    }.get(quantity)


def _put_formula(model, choice, f, time):
    """Writes the formula f into its place."""
    states, variables, place = model["states"], model["variables"], choice.place
    rest = [0, 0][: choice.dimensions - 1]
    motions = {
        "speed": f"L/T*(0.4 + 1.2*{f})",
        "diffusivity": f"L^2/T*(0.1 + 0.3*{f})",
        "rotational_diffusivity": f"(0.2 + 3*{f})/T",
        "angular_speed": f"3*{f}/T",
        "align": ["0.5/T", f"3*{f}/T", 0][: choice.dimensions],
    }
    if place in motions:
        for state in states:
            if ("diffusivity" if place == "diffusivity" else "speed") in state:
                state[place] = motions[place]
    elif place == "rate":
        states[0]["duration"] = {"law": "exponential", "rate": f"(0.1 + 3*{f})/T"}
    elif place == "reset":
        model["reset"] = {"rate": f"3*{f}/T"}
    elif place == "velocity":  # which can pin a swimmer
        model["drift"].append({"law": "formula", "velocity": [f"L/T*(0.3 - 1.5*{f})", *rest]})
    elif place == "energy":
        energy = (
            f"0.6*L^2/T*{f}" if choice.quantity in ("x", "y", "r") else f"L/T*(x - X)*({f} - 0.3)"
        )
        model["drift"].append({"law": "potential", "energy": energy})
    elif place == "barrier":
        model["drift"].append({"law": "potential", "energy": f"10*L^2/T*{f}"})
    elif place in TAXIS:
        memory = {} if place == "instant" else {"memory": 0.4 * time}
        states[0]["taxis"] = {
            "law": place,
            "gain": 4 if place == "celani" else 0.8 * time,
            **memory,
        }
        model["attractant"] = {"law": "formula", "concentration": f}
    elif place == "change":
        variables["w"] = {"change": f"{f}/T"}
    elif place == "noise":
        variables["w"] = {"change": "-w/T", "noise": f"(0.2 + {f})/sqrt(T)"}
    elif place == "records":
        variables |= {"w": {"highest": f}, "low": {"lowest": f}}
    elif place == "weights":
        for wall in model["walls"]:
            wall["rule"] = {"absorb": f, "reflect": f"1 - {f}"}
    elif place in SETS:
        variables["w"] = {"start": -1}
        if place == "set_on_reset":
            model["reset"] = {"rate": 1 / time}
        holders = {"set_on_entry": states[1:], "set_on_arrival": model.get("walls")}.get(place) or [
            model["reset"]
        ]
        for holder in holders:
            holder["set"] = {"w": f}


def model_of(choice):
    length, time, origin = FRAMES[choice.frame]
    model = {
        "dimensions": choice.dimensions,
        "parameters": {"L": length, "T": time, "X": origin * length},
        "states": _states(choice, length, time),
        "variables": {},
        "drift": [],
        **_start(choice, length, origin),
        **_room(choice, length, time, origin),
    }
    if carried := _carried(choice.quantity):
        model["variables"]["c"] = carried
    if choice.quantity == "counter":
        model["states"][0]["set"] = {"c": "c + 1"}
    if choice.shape == "table":
        model["tables"] = {"measured": {"values": [0, 0, 1, 0.1, 0.1], "extent": [[-0.5, 1.1]]}}
    _put_formula(model, choice, SHAPES[choice.shape].format(QUANTITIES[choice.quantity]), time)
    if choice.rule == "enter":
        model["states"][-1:] += [
            {"name": "stuck", "duration": {"law": "exponential", "rate": 3 / time}}
        ]
    return model


def averages_of(choice):
    """What is compared. None depends on the units or the origin."""
    x, q = QUANTITIES["x"], QUANTITIES[choice.quantity]
    found = {
        "mean_x": x,
        "square_x": f"({x})^2",
        "beyond": f"{x} > 0.35",
        "running": 'state("run")',
    }
    if choice.watched == "late":  # nobody crosses the barrier, so this stays as it is at TIME
        return {"beyond": found["beyond"]}
    if choice.dimensions > 1:
        found |= {"mean_y": "y/L", "square_y": "(y/L)^2"}
    absorbs = choice.rule == "absorb" or choice.place == "weights"
    if choice.motion != "diffusing" and not absorbs:
        found |= {"mean_ux": "ux", "outwards": f"ux*{x}"}
    if _carried(choice.quantity):
        found |= {"mean_c": q, "square_c": f"({q})^2"}
    if choice.quantity == "stiff":
        # which the reference's steps blur
        has_jolts = choice.diffuses or absorbs or choice.place == "set_on_reset"
        found["lag"] = "(x - c)/L" if has_jolts else "(50*(x - c)/L)^2"
    if choice.place in ("change", "noise", "records", *SETS):
        w = "(w - 200*t/T)" if choice.shape == "large" else "w"
        found |= {"mean_w": w, "square_w": f"{w}^2", "w_with_x": f"{w}*{x}"}
    if choice.place == "records":
        found |= {"mean_low": "low", "small_range": "exp(-(w - low)^2)"}
    return found


def times_of(choice):
    """The first from TIME on is compared, and the others must not matter."""
    times = {
        "once": [TIME],
        "often": [1e-3, 0.03, 0.31, 0.5, 1, 1.7, TIME, 2.4],
        "late": [500 * TIME],
    }
    return [FRAMES[choice.frame][1] * time for time in times[choice.watched]]
