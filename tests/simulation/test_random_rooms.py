"""What must not change, over seeded random models and rooms.

Each comparison allows 4.75 standard errors and the stated bias of steps: a false alarm in 500,000
for each value.
"""

import os

import numpy as np
import pytest
from helpers import exhaustive
from scipy import stats

import rtpsim

LAST_SEED = 12 if os.environ.get("RTPSIM_ALL_MODELS") else 6
SEEDS = [*range(3), *(pytest.param(seed, marks=exhaustive) for seed in range(3, LAST_SEED))]
LENGTHS = {"point", "centre", "radius", "position", "spacing", "jitter"}
VECTORS = {"point", "centre", "normal", "position", "velocity"}


def random_model(
    seed, rules=("slide", "reflect"), drifts=True, motions=("straight", "wobbling", "diffusing")
):
    """A room that is closed by a sphere, with planes at any angle and an obstacle that may overlap
    them.
    """
    random = np.random.default_rng(seed)
    dimensions = int(random.integers(2, 4))

    def direction():
        vector = random.normal(size=dimensions)
        return vector / np.linalg.norm(vector)

    walls = [{"shape": "sphere", "centre": 0.3 * direction(), "radius": 1.5}]
    for normal in (direction() for _ in range(random.integers(1, 4))):
        walls.append(
            {"shape": "plane", "point": -random.uniform(0.1, 0.8) * normal, "normal": normal}
        )
    walls.append(
        {
            "shape": "sphere",
            "centre": 0.9 * direction(),
            "radius": random.uniform(0.4, 0.7),
            "keep": "outside",
        }
    )
    state = {"speed": 1.0, "duration": {"law": "exponential", "mean": random.uniform(0.5, 2)}}
    motion = motions[seed % len(motions)]
    state |= {"wobbling": {"rotational_diffusivity": 0.3}, "diffusing": {"diffusivity": 0.05}}.get(
        motion, {}
    )
    model = {"dimensions": dimensions, "position": np.zeros(dimensions), "states": [state]}
    model["walls"] = [wall | {"rule": str(random.choice(rules))} for wall in walls]
    if drifts and random.random() < 0.5:
        model["drift"] = {"law": "uniform", "velocity": 0.3 * direction()}
    return model


def changed(value, change, key=None):
    if isinstance(value, dict):
        return {name: changed(each, change, name) for name, each in value.items()}
    return (
        [changed(each, change) for each in value] if isinstance(value, list) else change(key, value)
    )


def simulate(model, times=(2,), seed=1, walkers=3000, **more):
    config = {
        "model": model,
        "times": times,
        "observables": {"x_histogram": False} | more.pop("observables", {}),
    }
    result = rtpsim.simulate(config, walkers=walkers, seed=seed, theory_time=0, **more)
    assert result.attributes["lost_walkers"] == 0
    return result


def assert_alike(first, second, length=1.0, names=("msd", "wall_share")):
    for name in (name for name in names if name in first):
        unit = length**2 if name == "msd" else 1
        one, other = first[name], second[name]
        bound = 4.75 * np.hypot(one.error[-1], other.error[-1] / unit) + 2e-3 * np.abs(
            one.value[-1]
        )
        assert np.all(np.abs(one.value[-1] - other.value[-1] / unit) <= bound), name


@pytest.mark.parametrize("seed", SEEDS)
def test_nobody_gets_out_and_no_frame_unit_or_observation_matters(seed):
    model = random_model(seed)
    usual = simulate(model, observables={"trajectories": {"count": 512}})
    places = usual["trajectories"].value.T
    assert min(wall.distance(places).min() for wall in rtpsim.Model(**model).walls) > -2e-5

    rotation = stats.special_ortho_group.rvs(model["dimensions"], random_state=seed)
    length, time, shift = 3e-6, 50.0, 1e4 * rotation[0]
    units = dict.fromkeys(LENGTHS, length) | {
        "speed": length / time,
        "velocity": length / time,
        "mean": time,
    }
    units |= {"diffusivity": length**2 / time, "rotational_diffusivity": 1 / time}
    moved = changed(model, lambda key, value: rotation @ value if key in VECTORS else value)
    moved = changed(moved, lambda key, value: value + shift if key in VECTORS & LENGTHS else value)
    moved = changed(moved, lambda key, value: value * units[key] if key in units else value)
    assert_alike(usual, simulate(moved, [2 * time], seed=2), length)
    assert_alike(usual, simulate(model, np.geomspace(0.01, 2, 12), seed=3))


@pytest.mark.parametrize("seed", SEEDS[2:])
def test_float32_agrees_with_float64(seed):
    model = random_model(seed, ("slide", "reflect", "absorb"))
    assert_alike(simulate(model), simulate(model, seed=2, precision="float64"))


@pytest.mark.parametrize("seed", SEEDS[1:])
def test_a_vanishing_wobble_or_diffusivity_gives_the_exact_paths_result(seed):
    model = random_model(seed, drifts=bool(seed % 2), motions=["straight"])
    model["walls"] = model["walls"][1:-1]  # planes, among which a path is exact
    vanishing = {"rotational_diffusivity": 1e-9} if seed % 2 else {"diffusivity": 1e-9}
    stepped = simulate(model | {"states": [model["states"][0] | vanishing]}, seed=2, walkers=20_000)
    assert_alike(
        simulate(model, walkers=20_000), stepped, names=("msd", "wall_share")[: 1 + seed % 2]
    )


def assert_has_density(result, model, weight):
    """Its MSD against that of points that are drawn in the room with that weight."""
    points = np.random.default_rng(0).uniform(-1.8, 1.8, (model["dimensions"], 10**6))
    inside = np.all([wall.distance(points) > 0 for wall in rtpsim.Model(**model).walls], axis=0)
    squares = (points[:, inside] ** 2).sum(axis=0)
    expected = np.average(squares, weights=weight(squares))
    doubt = squares.std() / np.sqrt(len(squares) / 2)
    assert abs(result["msd"].value[-1] - expected) <= 4.75 * np.hypot(
        result["msd"].error[-1], doubt
    )


def in_one_piece(model):
    """Without the obstacle, which might cut a part of the room off."""
    return model | {"walls": model["walls"][:-1]}


@pytest.mark.parametrize("seed", SEEDS[1:])
def test_mirrors_keep_a_density_uniform(seed):
    model = in_one_piece(random_model(seed, ["reflect"], drifts=False))
    assert_has_density(simulate(model, [25], walkers=6000), model, np.ones_like)


@pytest.mark.parametrize("seed", SEEDS[2:9])
def test_a_trap_gives_boltzmanns_density(seed):
    model = in_one_piece(random_model(seed, drifts=False))
    model |= {"states": [{"diffusivity": 1}], "drift": {"law": "harmonic", "rate": 2}}
    assert_has_density(simulate(model, [3]), model, lambda squares: np.exp(-squares))


def random_crowd(seed, rules=("slide", "reflect", "stop", "scatter")):
    """A medium in a slit.

    Its walkers start uniformly, so nothing depends on the frame but the axes.
    """
    random, model = (
        np.random.default_rng(seed),
        random_model(seed, motions=("straight", "straight", "wobbling")),
    )
    layouts = [
        {"layout": "random", "radius": 0.5, "porosity": random.uniform(0.3, 0.8)},
        {"layout": "square", "spacing": 1.0, "radius": random.uniform(0.2, 0.6)},
        {"layout": "square", "spacing": 1.0, "radius": 0.4, "jitter": random.uniform(0.1, 0.4)},
    ]
    normals = [side * np.eye(model["dimensions"])[1] for side in (1, -1)]
    walls = [
        {"shape": "plane", "point": -1.2 * each, "normal": each, "rule": str(random.choice(rules))}
        for each in normals
    ]
    medium = layouts[random.integers(3)] | {"rule": str(random.choice(rules))}
    return model | {"walls": walls, "medium": medium, "position": "uniform"}


@pytest.mark.parametrize("seed", SEEDS)
def test_in_a_medium_no_unit_observation_precision_or_vanishing_wobble_matters(seed):
    model, names = random_crowd(seed), ("msd", "wall_share", "contact")
    usual, length, time = simulate(model, [4]), 3e-6, 50.0
    units = dict.fromkeys(LENGTHS - {"position"}, length) | {
        "speed": length / time,
        "velocity": length / time,
    }
    units |= {"mean": time, "rotational_diffusivity": 1 / time}
    scaled = changed(model, lambda key, value: value * units[key] if key in units else value)
    assert_alike(usual, simulate(scaled, [4 * time], seed=2), length, names)
    if seed >= 2:
        assert_alike(
            usual,
            simulate(model, np.geomspace(0.01, 4, 12), seed=3, precision="float64"),
            names=names,
        )
        stepped = model | {"states": [{"rotational_diffusivity": 1e-9} | model["states"][0]]}
        assert_alike(usual, simulate(stepped, [4], seed=4), names=names)
