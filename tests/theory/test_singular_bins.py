"""Bins beside the sharp parts of a density, against closed forms."""

import numpy as np
import pytest
from helpers import exhaustive, one_state
from scipy import integrate, special

import rtpsim

REST = {"duration": {"law": "exponential", "rate": 1}}


def shares(model, time, edges, name="x_histogram"):
    curve = rtpsim.predict(
        {"model": model, "times": [time], "observables": {name: {"edges": edges}}},
        theory_time=np.inf,
    )
    return curve[name].theory[0] * np.diff(edges)


@pytest.mark.parametrize(
    ("rests", "still"),
    [
        ([REST, REST], 2 / np.e),
        ([REST | {"next": {"state_0": 1, "state_1": 1}}], np.exp(-0.5)),
        ([{"duration": {"law": "gamma", "shape": 0.5, "rate": 1}}] * 2, 1 / np.e),
    ],
    ids=["two rests", "a rest that repeats", "two halves of an exponential"],
)
def test_walkers_that_go_from_rest_to_rest_count_to_the_right_of_0(rests, still):
    found = shares({"states": [*rests, {"speed": 1}], "start": "state_0"}, 1, [-2, 0, 2])
    np.testing.assert_allclose(found, [(1 - still) / 2, (1 + still) / 2], atol=1e-5)


@exhaustive
def test_a_bin_just_behind_the_front_on_a_line_is_right_or_withheld():
    time, edges = 1e-3, [0, 5e-4, 9.99e-4, 1.1e-3]

    def telegraph(x):  # it reverses at a rate of a half
        s = np.sqrt(time**2 - x**2)
        return np.exp(-time / 2) / 4 * (special.i0(s / 2) + time / s * special.i1(s / 2))

    first, second, _ = shares(one_state() | {"dimensions": 1}, time, edges)
    assert first == pytest.approx(integrate.quad(telegraph, *edges[:2])[0], abs=1e-5)
    assert np.isnan(second) or second == pytest.approx(
        integrate.quad(telegraph, *edges[1:3])[0], abs=1e-5
    )


@exhaustive
def test_narrow_bins_behind_the_front_in_the_plane_are_right():
    time = 3e-4
    edges = np.linspace(0, 1.03 * time, 65)
    exact = np.diff(
        np.where(edges < time, -np.expm1(np.sqrt(np.maximum(time**2 - edges**2, 0)) - time), 1)
    )
    np.testing.assert_allclose(
        shares(one_state(), time, edges, "radial_histogram"), exact, atol=4e-6
    )
