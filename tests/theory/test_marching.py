"""Marching against SciPy's dense exponential of the same generator."""

import numpy as np
import pytest
from helpers import one_state, two_states
from scipy import linalg

import rtpsim
from rtpsim.theory.solvers import marching, markov
from rtpsim.theory.systems.modes import heading_modes

MODELS = {
    "one state": one_state({"law": "wrapped_cauchy", "kappa": 0.5}),
    "circling": one_state({"law": "von_mises", "kappa": 2, "location": 1}, angular_speed=3),
    "stiff": two_states(5, 0.1, 2, {"law": "gamma", "shape": 6, "rate": 30}),
    "no turns": {"dimensions": 3, "states": [{"speed": 1, "rotational_diffusivity": 0.3}]},
    "straight on": {"states": [{"speed": 1}]},
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("time", "wavenumber"), [(1e-3, 0.1), (0.01, 1e4), (1, 30), (20, 3)])
def test_marching_gives_the_exponential(name, time, wavenumber):
    model = rtpsim.Model.model_validate(MODELS[name])
    modes, chain = heading_modes(model, 16), markov.Phases.of(model)
    wavenumbers = np.array([0.1, 1]) * min(wavenumber, 30 if name == "stiff" else np.inf)
    start = np.outer(model.start_weights[chain.state] * chain.share, modes.orders == 0)
    exponentials = (
        linalg.expm(time * marching._generator(model, chain, modes, k[None]).toarray())
        for k in wavenumbers
    )
    expected = [
        (each @ start.ravel()).reshape(start.shape)[:, 0].sum().real for each in exponentials
    ]
    np.testing.assert_allclose(
        marching.scattering(model, modes, wavenumbers, time), expected, atol=1e-9, rtol=0
    )
