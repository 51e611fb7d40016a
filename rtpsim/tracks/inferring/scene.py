"""What a model's surroundings are at the places where cells were seen.

Places are by [axis, point].
"""

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.formulas.evaluation import Places
from rtpsim.lazy import spatial
from rtpsim.model import Model
from rtpsim.paths import field_at

MOST_NEIGHBOURS = 2e6  # obstacles, or pairs of points, that a search in a tree may hold in memory


def in_space(model: Model, places: Floats) -> Floats:
    """With the z that a plane camera lacks, from the middle of the model's start."""
    missing = model.origin[len(places) :, None]
    return np.concatenate([places, np.broadcast_to(missing, (len(missing), places.shape[1]))])


def clearance(model: Model, places: Floats) -> Floats:
    """The distance to the nearest solid surface.

    A random medium does not count, or a floor seen from above.
    """
    distance, points = np.full(places.shape[1], np.inf), in_space(model, places)
    for wall in model.walls:
        is_level = len(places) == 2 and not np.any(getattr(wall, "normal", (1,))[:2])
        if not (is_level or wall.rules.always.passes):
            distance = np.minimum(distance, wall.distance(points))
    if (medium := model.medium) and not medium.is_random:
        size = medium.cells(model.dimensions).size
        low, high = points.min(axis=1) - size, points.max(axis=1) + size
        if np.prod((high - low) / size) < MOST_NEIGHBOURS and len(
            (found := medium.within(low, high))[1]
        ):
            gaps, nearest = spatial.KDTree(found[0]).query(points.T, workers=-1)
            distance = np.minimum(distance, gaps - found[1][nearest])
    return distance


def _is_steady(model: Model, role: str) -> bool:
    return all(
        each.formula.senses <= {"x", "y", "z", "r"}
        for each in model.formulas
        if each.path[0] == role
    )


def flow(model: Model, places: Floats) -> Floats:
    """The velocity of its drifts. Those that depend on more than the place are left out."""
    (push, trap), points = model.affine_drift, in_space(model, places)
    velocity = push[:, None] - trap * points
    for each in model.curved_drifts if _is_steady(model, "drift") else ():
        velocity = velocity + field_at(each, points)
    return velocity[: len(places)]


def uphill(model: Model, places: Floats, step: float) -> Floats | None:
    """The attractant's rise over a `step` along each axis."""
    if not (model.attractant and _is_steady(model, "attractant")):
        return None
    points, shifts = (
        in_space(model, places),
        step * np.eye(model.dimensions)[: len(places), :, None],
    )
    return np.concatenate(
        [
            field_at(model.attractant, points + each) - field_at(model.attractant, points - each)
            for each in shifts
        ]
    )


def patterns(model: Model, places: Floats) -> list[Floats]:
    """The value of each formula of a state that depends on the place, for a cell that heads along
    x.
    """
    formulas = [
        each.formula
        for each in model.formulas
        if each.state is not None and each.formula.senses & {*"xyzr"}
    ]
    points = in_space(model, places)
    where = Places(
        tuple(points),
        tuple(np.eye(len(points))[0]),
        variables={name: 0.0 for name, _ in model.variables or ()},
    )
    return [np.nan_to_num(each.at(where) + 0 * points[0]) for each in formulas]
