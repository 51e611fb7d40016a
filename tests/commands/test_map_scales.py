"""The contours and the colour bar of a map over two keys."""

import numpy as np
import pytest
from matplotlib.contour import ContourSet

import rtpsim


def map_of(theory):
    model = {"dimensions": 1, "parameters": {"a": 1, "b": 1}, "states": [{"diffusivity": "a*b"}]}
    result = rtpsim.predict(
        {"model": model, "observables": {"averages": {"own": {"of": "x", "theory": theory}}}},
        times=[1],
        sweep={"a": [1, 10, 100], "b": [1, 2]},
    )
    return rtpsim.plot(result, against="a,b", only=["own"])


def test_contours_follow_a_logarithmic_axis():
    axes = map_of("log(a) + 0*t").axes[0]
    (contours,) = axes.findobj(ContourSet)
    to_data = contours.get_transform() - axes.transData
    assert len(contours.levels) > 2
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        assert to_data.transform(path.vertices)[:, 0] == pytest.approx(np.exp(level))


def test_a_map_with_no_settled_value_has_no_numbers_on_its_bar():
    model = {
        "dimensions": 1,
        "parameters": {"a": 1, "b": 1},
        "states": [{"diffusivity": "a*b"}],
        "walls": {"shape": "plane", "point": [1], "normal": [-1], "rule": "absorb"},
    }
    result = rtpsim.predict({"model": model}, times=[1], sweep={"a": [1, 2], "b": [1, 2]})
    bar = rtpsim.plot(result, against="a,b", only=["exit_time"]).axes[-1]
    assert bar.get_ylabel() == "mean exit time"
    assert len(bar.get_yticks()) == 0
