"""A population on the stand-in GPU."""

import jax
import numpy as np
import pytest
from kernel_models import POPULATION

import rtpsim
from rtpsim.population.crowd import Crowd

pytestmark = pytest.mark.gpu


def test_a_population_stays_on_the_device_and_is_the_cpus(monkeypatch):
    on_cpu, walk, sizes = rtpsim.simulate(POPULATION, device="cpu"), Crowd.walk, set()

    def watched(crowd, setting):
        before = crowd.stores[0]
        deposited = walk(crowd, setting)
        for array in jax.tree.leaves((before, crowd.stores)):
            assert array.device.platform == "gpu"
            assert array._npy_value is None  # where JAX keeps any copy on the host
        sizes.add(before.places)
        return deposited

    monkeypatch.setattr(Crowd, "walk", watched)
    on_gpu = rtpsim.simulate(POPULATION, device="gpu", backend="native")
    assert len(sizes) > 1  # so it has grown there
    for name in ("population", "msd", "field_food", "structure_factor"):
        np.testing.assert_allclose(on_gpu[name].value, on_cpu[name].value, 1e-6)
