"""What a film needs of the simulator: bare paths, without statistics, theory or a file, and the
values of fields.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.config.own_code import with_own_code
from rtpsim.config.settings import Config
from rtpsim.fields.base import Field
from rtpsim.model import Model
from rtpsim.running import environment
from rtpsim.running.tasks import Hardware, Platform, Task

_device: contextvars.ContextVar[Platform] = contextvars.ContextVar("device", default="auto")


@contextlib.contextmanager
def simulated_on(device: Platform) -> Iterator[None]:
    """Within this, paths are simulated on that device.

    One that is not there is an error at once.
    """
    if Hardware(device).device in ("gpu", "tpu"):
        environment.prepare()
        from rtpsim.running import devices

        devices.devices(device)
    token = _device.set(device)
    try:
        yield
    finally:
        _device.reset(token)


def paths_of(model: Model, times: Floats, cells: int, seed: int) -> tuple[Floats, Indices]:
    """Positions by [axis, cell, time], and states by [cell, time]."""
    environment.prepare()
    from rtpsim.running import devices, worker  # here, so that measuring and theory do not load JAX

    observables = {"trajectories": {"count": cells, "times": times}, "x_histogram": False}
    config = Config.model_validate(
        {
            "model": model,
            "walkers": cells,
            "seed": seed,
            "times": times[-1:],
            "observables": observables,
        }
    )
    device = devices.quickest_devices(_device.get(), [(config, cells)])[0]
    found = worker.record_task(Task(with_own_code(config), 0, cells, Hardware(), False), device)
    return found["trajectories/position"].transpose(0, 2, 1), found["trajectories/state"].T


def field_at(field: Field, points: Floats) -> Floats:
    """A drift or an attractant, by [component, point], at points by [axis, point]."""
    import jax
    import jax.numpy as jnp

    from rtpsim.running import devices
    from rtpsim.walker.fields import call_of_field
    from rtpsim.walker.state import WalkerState

    function, zero = call_of_field(field, np.float32), jnp.float32(0)

    count = 2 ** points.shape[1].bit_length()  # JAX compiles for each size

    def at(position: Any) -> object:
        place = tuple(position)
        heading = (zero,) * len(place)
        return function(WalkerState(place, place, heading, jnp.int32(0), zero, zero, {}))

    with jax.default_device(devices.quickest_devices("auto", [])[0]):
        values = jax.vmap(at, out_axes=-1)(
            np.resize(points.T.astype(np.float32), (count, len(points)))
        )
    return np.array(values, float).reshape(-1, count)[:, : points.shape[1]]
