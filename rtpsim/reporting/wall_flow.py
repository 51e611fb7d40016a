"""Whether a model's flow points into its walls and obstacles, as no fluid's does."""

from collections.abc import Iterator

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.fields.base import Drift, Harmonic
from rtpsim.fields.typed import FormulaDrift, Potential
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.geometry.outlines.polygons import edges_of
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.walls.shapes import Cylinder, Sphere, Wall
from rtpsim.lazy import jnp, shapely
from rtpsim.model.coverage import sample_domain
from rtpsim.model.model import Model
from rtpsim.running import environment

SAMPLES = 2000
# of the typical speed. A measured flow, or one on a grid, is only so true at a wall.
STEEP = 0.25
FEWEST = 0.02  # of a wall, as the ends of a long channel are


def _velocity(drift: Drift, points: Floats, time: float) -> Floats:
    """Points and velocities are by [axis, point]. What depends on the walker is no flow."""
    if isinstance(drift, FormulaDrift):
        velocity, places = np.zeros(points.shape), Places(tuple(points), (), time=time)
        for axis, each in enumerate(drift.velocity):
            if not isinstance(each, Formula):
                velocity[axis] = each
            elif each.senses <= {"x", "y", "z", "r", "t"}:
                velocity[axis] = each.at(places)
        return velocity
    affine = drift.affine()
    if affine:
        return np.reshape(affine[0], (-1, 1)) - affine[1] * points
    constants = drift.constants()
    if any(isinstance(each, Formula) for each in constants.values()):
        return np.zeros(points.shape)
    environment.prepare()
    import jax

    numbers = {
        name: each if isinstance(each, int | str) else jnp.asarray(each)
        for name, each in constants.items()
    }
    flow = jax.vmap(lambda place: jnp.asarray(drift.flow(place, **numbers)), 1, 1)
    return np.asarray(flow(jnp.asarray(points)), float)


def _points_on(wall: Wall, free: Floats, step: float) -> tuple[Floats, Floats]:
    """Return points on a wall, and its normals towards the fluid. Both are by [axis, point]."""
    if isinstance(wall, Outline):
        start, end = edges_of(wall.drawn()).transpose(1, 2, 0)
        lengths, random = np.hypot(*(end - start)), np.random.default_rng(0)
        edge = np.searchsorted(np.cumsum(lengths), random.uniform(0, lengths.sum(), free.shape[1]))
        along = (end - start)[:, edge]
        points, normals = free.copy(), np.zeros(free.shape)
        points[:2] = start[:, edge] + random.uniform(size=len(edge)) * along
        normals[:2] = np.array([along[1], -along[0]]) / lengths[edge]
        return points, normals if wall.is_domain else -normals
    if isinstance(wall, Sphere | Cylinder):  # The start may be all on one side of it.
        middle = np.reshape(wall.centre if isinstance(wall, Sphere) else wall.point, (-1, 1))
        free = middle + wall.radius * np.random.default_rng(0).normal(size=free.shape)
    distance = wall.distance(free)
    normals = np.array([wall.distance(free + step * axis[:, None]) for axis in np.eye(len(free))])
    normals = (normals - distance) / step
    return free - distance * normals, normals


def _is_a_seam(wall: Wall, model: Model, behind: Floats) -> Mask:
    """Return where the next period's fluid lies just behind an outline, which is no wall there."""
    is_seam = np.zeros(behind.shape[1], bool)
    if isinstance(wall, Outline) and wall.is_domain and model.period:
        shifts = np.diag([each or 0 for each in model.period[:2]])
        for shift in (*shifts, *-shifts):
            is_seam |= shapely.contains_xy(wall.drawn(), *(behind[:2] + shift[:, None]))
    return is_seam


def _surfaces(model: Model, free: Floats) -> Iterator[tuple[str, Floats, Floats]]:
    """Yield each solid surface's name, with points on it and its normals there."""
    step = 1e-6 * (np.ptp(free, axis=1).max() or 1)
    for number, wall in enumerate(model.walls):
        if not (wall.may.passes or wall.may.absorbs):
            points, normals = _points_on(wall, free, step)
            is_wet = ~_is_a_seam(wall, model, points - 1e3 * step * normals)
            for other in (each for each in model.walls if each is not wall):
                is_wet &= other.admits(points.T)
            yield f"wall {number}", points[:, is_wet], normals[:, is_wet]
    medium = model.medium
    if medium and not medium.may.absorbs:
        random = np.random.default_rng(0)
        normals = random.normal(size=free.shape)
        normals /= np.linalg.norm(normals, axis=0)
        if medium.is_random:  # whose obstacles may be anywhere
            yield "the obstacles", free, normals
            return
        centres, radii = medium.in_one_period(model.dimensions)
        chosen = random.integers(len(radii), size=free.shape[1])
        yield "the obstacles", centres[chosen].T + radii[chosen] * normals, normals


def flows_into(model: Model, time: float) -> dict[str, float]:
    """Return the share of each surface into which the flow points, if that is more than a little.

    A trap or a potential is a force, and no flow.
    """
    flows = [each for each in model.drift if not isinstance(each, Harmonic | Potential)]
    if not (flows and model.surfaces) or model.dimensions == 1:
        return {}
    free = sample_domain(model, SAMPLES).T
    free = np.resize(free.T if free.size else model.origin, (SAMPLES, model.dimensions)).T
    surfaces = [each for each in _surfaces(model, free) if each[1].size]
    points = np.concatenate([free, *(own for _, own, _ in surfaces)], axis=1)
    velocity = np.nan_to_num(np.sum([_velocity(each, points, time) for each in flows], axis=0))
    in_fluid, *on_surfaces = np.split(
        velocity, np.cumsum([SAMPLES, *(own.shape[1] for _, own, _ in surfaces)])[:-1], axis=1
    )
    shares = {}
    for (name, _, normals), own in zip(surfaces, on_surfaces, strict=True):
        typical = np.sqrt(max((each**2).sum(axis=0).mean() for each in (in_fluid, own)))
        shares[name] = float(np.mean((own * normals).sum(axis=0) < -STEEP * typical))
    return {name: share for name, share in shares.items() if share > FEWEST}
