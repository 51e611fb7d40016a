"""The paper's own code, on the one case that it supports. `speed.py --pydiffuser PYTHON` runs this.

It does not import on current JAX, so it needs an environment of its own:
pip install pydiffuser==0.0.3 jax==0.4.30 jaxlib==0.4.30 click scipy
"""

import json
import sys
import time

import numpy as np
from pydiffuser.models import RunAndTumbleParticle

WALKERS, STEPS = 500, 10_000

np.random.seed(int(sys.argv[1]))
began = time.perf_counter()
ensemble = RunAndTumbleParticle(speed=1.0, rate=0.01).generate(
    realization=WALKERS, length=STEPS + 1, dimension=2, dt=1.0
)
times = np.unique(np.geomspace(1, STEPS, 64).astype(int))
path = np.asarray(ensemble.microstate, float)
squares = ((path[:, times] - path[:, :1]) ** 2).sum(axis=2)
means = [squares.mean(axis=0).tolist(), (squares**2).mean(axis=0).tolist()]
print(
    json.dumps(
        {
            "walkers": WALKERS,
            "seconds": time.perf_counter() - began,
            "times": times.tolist(),
            "means": means,
        }
    )
)
