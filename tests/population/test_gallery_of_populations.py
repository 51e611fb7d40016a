"""The shipped populations, smaller and for a shorter time, show what their configs promise."""

import numpy as np
from helpers import ROOT, exhaustive

import rtpsim

pytestmark = exhaustive


def run(name, **changes):
    return rtpsim.simulate(ROOT / "configs" / f"{name}.yaml", walkers=1, overrides=changes)


def test_quorum_sensing_separates():
    """A uniform crowd would see 1, with a deviation of 0.07."""
    result = run("quorum_sensing", **{"parameters.N": 6000, "parameters.L": 12, "times": [100]})
    assert result["seen"].value[0] > 1.15


def test_a_band_outruns_diffusion():
    """Diffusion alone would take it √(4Dt/π) = 8 far."""
    result = run("chemotactic_band", **{"parameters.N": 2000, "times": [100]})
    rho = result["field_rho"]
    assert rho.x[rho.value[-1].argmax()] > 12


def test_a_front_leaves_its_capacity_behind():
    rho = run("growing_front", period=[32, 32], times=[40])["field_rho"].value[-1]
    assert 0.8 < np.quantile(rho, 0.9) < 1.2
