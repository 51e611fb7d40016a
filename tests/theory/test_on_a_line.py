"""Theory on a line is right, or NaN with the reason, whatever is small, thin or steep in the
fields.
"""

import math
import tracemalloc

import numpy as np
import pytest

import rtpsim
from rtpsim.theory.quantities import periods


def ends(low, high, rule):
    sides = ((low, 1), (high, -1))
    return [
        {"shape": "plane", "point": [place], "normal": [side], "rule": rule}
        for place, side in sides
    ]


def swimmer(speed=1, rate=1):
    return [{"speed": speed, "duration": {"law": "exponential", "rate": rate}}]


def average(formula, times, **model):
    observables = {"x_histogram": False, "averages": {"it": formula}}
    config = {"model": {"dimensions": 1, **model}, "times": times, "observables": observables}
    return rtpsim.predict(config, theory_time=np.inf)["it"]


def test_a_well_in_metres_is_not_taken_for_a_flat_ring():
    well = {"law": "potential", "energy": "-5e-13*exp(-(x-1e-6)^2/1e-12)"}
    found = average("abs(x-1e-6) < 1e-6", [10, 30], drift=well, states=[{"diffusivity": 1e-13}])
    assert np.isnan(found.theory).all()  # walkers leak out for ever
    assert "too early" in found.reason


@pytest.mark.parametrize(
    "field",
    [
        {"drift": {"law": "formula", "velocity": ["-3*(abs(x-7.03) < 0.02)"]}},
        {
            "drift": {"law": "formula", "velocity": ["-3*(abs(x-7) < 0.02)"]}
        },  # on a node of every grid
        {"drift": {"law": "potential", "energy": "0.01*tanh((x-7.03)/0.001)"}},
        {"states": swimmer(speed="1 - 0.9999*exp(-((x-7.03)/0.005)^2)", rate=0.01)},
        {"states": swimmer(rate="0.01 + 1e4*(7.02 < x < 7.03)")},
    ],
    ids=["counterflow", "on a node", "cliff", "slow spot", "rate"],
)
def test_a_feature_that_is_thinner_than_the_grid_is_named(field):
    found = average(
        "x > 8", [3e4], **{"walls": ends(-500, 500, "slide"), "states": swimmer(rate=0.01)} | field
    )
    assert np.isnan(found.theory).all()
    assert "too thin" in found.reason
    assert float(found.reason.partition("near x = ")[2].split()[0]) == pytest.approx(7, abs=0.6)


def test_so_is_one_in_what_is_averaged():
    found = average(
        "abs(x - 0.30002) < 1e-5", [40], walls=ends(0, 1, "reflect"), states=swimmer("1 + x")
    )
    assert np.isnan(found.theory).all()
    assert "too thin" in found.reason


@pytest.mark.parametrize("speed", ["1 + x", "-1 - x"])
def test_between_mirrors_the_density_is_as_one_over_the_speed(speed):
    found = average(
        "x", [40], position="uniform", walls=ends(0, 1, "reflect"), states=swimmer(speed)
    )
    assert found.theory[0] == pytest.approx(1 / math.log(2) - 1, abs=1e-4)


def test_a_kink_and_a_jump_are_no_thin_features():
    found = average(
        "x > 0.5",
        [30],
        drift={"law": "potential", "energy": "2*abs(x)"},
        states=[{"diffusivity": 1}],
    )
    assert found.theory[0] == pytest.approx(math.exp(-1) / 2, abs=2e-3)


def test_walkers_that_leave_their_start_at_once_and_for_good():
    well = {"law": "potential", "energy": "5*(x^2-1)^2"}
    found = average("x > 0", [50], position=[0.3], drift=well, states=swimmer(speed=2))
    # the force at the start is above the speed
    assert found.theory[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("energy", "period"),
    [
        ("cos(2*pi*x/3e-6) - x/2", 3e-6),
        ("sin(x)^2 + cos(x/1.5 + sin(x))", 6 * math.pi),
        ("abs(x/0.3 - round(x/0.3))", 0.3),
        ("min(mod(x, 2), 3*(2 - mod(x, 2)))", 2),
        ("cos(x) + exp(-1e12*(x - 0.3)^2)", None),
        ("cos(x) + 1e-12*x^2", None),
        ("cos(r)*x", None),
        ("cos(x) + cos(sqrt(2)*x)", None),
    ],
)
def test_a_period_is_one_of_the_whole_formula(energy, period):
    model = rtpsim.Model(
        dimensions=1, states=[{"diffusivity": 1}], drift={"law": "potential", "energy": energy}
    )
    assert periods.period_of(model) == (period and pytest.approx(period))


def test_memory_does_not_grow_with_the_number_of_times():
    def peak(count):
        tracemalloc.start()
        found = average(
            "x", np.linspace(20, 40, count), walls=ends(0, 1, "reflect"), states=swimmer("1 + x")
        )
        assert found.theory == pytest.approx(1 / math.log(2) - 1, abs=1e-4)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(2)  # for the imports
    # one time's chances on the finest grid would take 128,000 bytes
    assert peak(1001) - peak(11) < 990 * 10_000
