"""Taylor and Aris's dispersion: the variance along a flow of walkers that diffuse across it."""

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.errors import NoTheory
from rtpsim.geometry.starts import Everywhere
from rtpsim.lazy import special
from rtpsim.model import Cylinder, Kept, Model, Pipe, Plane, Poiseuille

MODES = 4000


def _walls_fit_the_flow(model: Model) -> bool:
    """Returns whether the walls are those at which the flow vanishes."""
    flow, walls = model.drift[0], model.walls
    if isinstance(flow, Pipe):
        wall = walls[0]
        if len(walls) > 1 or not isinstance(wall, Cylinder):
            return False
        is_on_the_x_axis = not any((*wall.axis[1:], *wall.point[1:]))
        return is_on_the_x_axis and (wall.keep, wall.radius) == ("inside", flow.radius)
    planes = [wall for wall in walls if isinstance(wall, Plane)]
    if not isinstance(flow, Poiseuille) or len(planes) < len(walls):
        return False
    sides = sorted((plane.unit_normal[1], plane.point[1]) for plane in planes)
    return sides == [(-1, flow.half_width), (1, -flow.half_width)]


def variance_along_flow(model: Model, times: Floats) -> Floats:
    only_diffuses = len(model.states) == 1 and model.top_diffusivity and not model.top_speed
    in_channel = (
        len(model.drift) == 1
        and model.walls
        and not model.lost(Kept.TAYLOR_DISPERSION)
        and _walls_fit_the_flow(model)
    )
    if not (only_diffuses and in_channel and isinstance(model.region, Everywhere)):
        raise NoTheory(
            "in surroundings it is exact only for diffusion in a channel's or a pipe's flow, "
            "from a uniform start"
        )
    flow, diffusivity = model.drift[0], model.top_diffusivity
    if isinstance(flow, Pipe):
        roots = special.jn_zeros(1, MODES // 10)
        weights = 64 * (flow.peak / 2) ** 2 / roots**4
        rates = diffusivity * (roots / flow.radius) ** 2
    else:
        assert isinstance(flow, Poiseuille)
        roots = np.pi * np.arange(1, MODES)
        weights = 18 * (2 * flow.peak / 3) ** 2 / roots**4
        rates = diffusivity * (roots / flow.half_width) ** 2
    x = np.multiply.outer(times, rates)
    growth = np.where(x < 1e-4, x * x / 2 * (1 - x / 3), x + np.expm1(-x))
    return 2 * diffusivity * times + 2 * growth @ (weights / rates**2)
