"""Heavy libraries, imported at first use.

Reading a config or a result then does not wait for them.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = [
    "integrate",
    "io",
    "jnp",
    "lax",
    "linalg",
    "ndimage",
    "optimize",
    "shapely",
    "sparse",
    "spatial",
    "special",
    "stats",
]


class _LazyModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        # introspection, by pickle for one, must not trigger the import
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import jax.numpy as jnp
    import shapely
    from jax import lax
    from scipy import integrate, io, linalg, ndimage, optimize, sparse, spatial, special, stats
else:
    jnp = _LazyModule("jax.numpy")
    lax = _LazyModule("jax.lax")
    integrate = _LazyModule("scipy.integrate")
    io = _LazyModule("scipy.io")  # whose import sets an environment variable
    linalg = _LazyModule("scipy.linalg")
    ndimage = _LazyModule("scipy.ndimage")
    optimize = _LazyModule("scipy.optimize")
    shapely = _LazyModule("shapely")
    sparse = _LazyModule("scipy.sparse")
    spatial = _LazyModule("scipy.spatial")
    stats = _LazyModule("scipy.stats")
    special = _LazyModule("scipy.special")
