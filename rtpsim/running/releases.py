"""What the files of earlier releases do not say of themselves.

There is one rule: if a stored run is of a kind that was mended after its release, it is named as
such. A kind is a set of features, so not every run of that kind was wrong. CHANGELOG.md says what
the faults were.
"""

import math

import numpy as np

from rtpsim.config import document
from rtpsim.config.settings import Config
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.model import Model
from rtpsim.observables.typed import Typed
from rtpsim.results.result import Result
from rtpsim.version import __version__

# By version, the kinds of run that it mended.
MENDED = {
    "1.2": [("walls",), ("taxis", "obstacles"), ("taxis", "diffusion")],
    "1.3": [
        ("fields",),
        ("obstacles", "diffusion"),
        ("curved mirrors", "circling"),
        ("curved mirrors", "a drift"),
        ("'enter'", "rotational diffusion"),
        ("importance sampling", "resets"),
        ("resets", "very many events"),
        ("obstacles in a very wide period",),
        ("a start far from the origin",),
    ],
    "1.4": [
        ("records",),
        ("'set' on a surface", "diffusion"),
        ("tabulated potentials",),
        ("outlines", "diffusion"),
        ("formulas in rules",),
        ("conditions on walkers at a wall",),
        ("numbers that float32 cannot hold",),
    ],
}
VERY_MANY = 1e5  # events, over which a float32 clock is rounded by a part in a thousand
FAR = 100  # times the size of the domain. So far from the origin, float32 blurs it

# Version 1.0 did not record its plug-ins. A name that it did not have itself must have been one.
_NEW_IN_SECOND_RELEASE = {
    *(f"turn law {name}" for name in ("fisher", "henyey_greenstein")),
    *(f"duration law {name}" for name in ("fixed", "lognormal", "tabulated")),
    *(
        f"observable {name}"
        for name in ("msd_slope", "survival", "exit_time", "first_passage", "wall_share")
    ),
    *(f"observable {name}" for name in ("mean_position", "xy_histogram")),
}
_NEW_SINCE = {
    *(f"drift {name}" for name in ("shear", "poiseuille", "pipe", "formula", "potential")),
    "attractant formula",
    *(f"wall shape {name}" for name in ("polygon", "line", "drawing")),
    *(
        f"observable {name}"
        for name in ("variance", "dispersion", "hits", "contact", "mean_velocity", "crossings")
    ),
}


def _version(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in text.split(".")[:2])


def _release_of(stored: Result) -> tuple[int, ...]:
    return _version(stored.attributes["rtpsim_version"])


def _senses_a_varying_slope(model: Model) -> bool:
    if model.attractant is None:
        return False
    saturates = any(law.saturation for law in model.taxis_laws)
    return saturates or model.attractant.uniform_gradient() is None


def _features_of(config: Config) -> set[str]:
    model = config.model
    mirrors = [wall for wall in model.walls if wall.rule == "reflect"]
    has_curved_mirrors = any(math.isfinite(wall.curvature_radius()) for wall in mirrors)
    variables = dict(model.variables or ()).values()
    domain_size = min(model.domain, float(model.reach(np.array(config.last_time))))
    features = {
        "walls": model.walls,
        "outlines": any(isinstance(wall, Outline) for wall in model.walls),
        "obstacles": model.medium,
        "curved mirrors": has_curved_mirrors or (model.medium and model.medium.rule == "reflect"),
        "'enter'": any(surface.enter for surface in model.holding),
        "diffusion": model.top_diffusivity,
        "rotational diffusion": model.top_rotational_diffusivity,
        "circling": model.angular_speeds.any(),
        "taxis": model.taxis_laws,
        "resets": model.reset_rate,
        "a drift": model.drift,
        "fields": model.curved_drifts or _senses_a_varying_slope(model),
        "records": any(each.highest is not None or each.lowest is not None for each in variables),
        "'set' on a surface": any(surface.set for surface in model.surfaces),
        "tabulated potentials": any(
            placed.role == "energy" and placed.formula.tables for placed in model.formulas
        ),
        "obstacles in a very wide period": (
            model.medium and model.medium.halvings(model.dimensions).any()
        ),
        "very many events": config.events_per_walker > VERY_MANY,
        "formulas in rules": any(placed.role == "rule" for placed in model.formulas),
        "conditions on walkers at a wall": (model.absorbs or model.holding)
        and any(
            isinstance(each, Typed) and "walls" in each.constants(model)
            for each in config.observables
        ),
        "importance sampling": config.rare == "first_sojourn",
        "a start far from the origin": np.abs(model.origin).max() > FAR * domain_size,
        "numbers that float32 cannot hold": config.why_float32_fails,
    }
    return {name for name, is_present in features.items() if is_present}


def faults_of(stored: Result, part: Result, config: Config) -> str:
    """Returns what may be wrong with some of the stored walkers; empty if nothing is known.

    What an earlier resume or merge has noted in the file stays.
    """
    faults = str(part.attributes.get("faults", "")).split("; ")
    for version, kinds in MENDED.items():
        if part.walkers and _release_of(stored) < _version(version):
            features = _features_of(config)
            faults += [
                f"runs with {' and '.join(kind)} could be wrong before version {version}"
                for kind in kinds
                if features.issuperset(kind)
            ]
    return "; ".join(dict.fromkeys(filter(None, faults)))


def took_other_steps(stored: Result, config: Config) -> bool:
    """Returns whether new walkers may take other time steps than the stored ones did."""
    is_earlier = _release_of(stored) < _version(__version__)
    return is_earlier and config.is_stepped and not config.model.moves_freely


def plug_ins_of(stored: Result, part: Result) -> set[str]:
    """Returns the labels that, if its config has them, stood for plug-ins."""
    if _release_of(stored) > (1, 0):
        return set(part.attributes.get("plug_ins", "").split(", "))
    is_first = "dimensions" not in document.parse(part.config, "config").value["model"]
    return _NEW_SINCE | _NEW_IN_SECOND_RELEASE if is_first else _NEW_SINCE
