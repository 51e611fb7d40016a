import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as some

from rtpsim.config import document, plan
from rtpsim.results.tally import Tally
from rtpsim.running import assembly

quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)
sizes, angles = some.floats(0.1, 10), some.floats(-3, 3)


def law(name, **fields):
    return some.fixed_dictionaries({"law": some.just(name), **fields})


turns = some.one_of(
    some.sampled_from(["none", "uniform"]),
    law("cardioid", kappa=some.floats(-0.5, 0.5), location=angles),
    law("wrapped_cauchy", kappa=some.floats(0, 0.9)),
    law("von_mises", kappa=sizes, location=angles.map(lambda angle: f"{angle} deg")),
    law("wrapped_normal", sigma=sizes),
    law("discrete", angles=some.lists(angles, min_size=1, max_size=3)),
    law("tabulated", weights=some.lists(sizes, min_size=1, max_size=4), symmetric=some.booleans()),
)
durations = law("exponential", mean=sizes) | law("gamma", shape=sizes, mean=sizes)


def models(durations):
    optional = {"diffusivity": sizes, "rotational_diffusivity": sizes, "turn": turns}
    state = some.fixed_dictionaries({"speed": sizes, "duration": durations}, optional=optional)
    start = some.sampled_from(["stationary", "state_0", {"state_0": 2}])
    return some.fixed_dictionaries(
        {"states": some.lists(state, min_size=1, max_size=3), "start": start}
    )


times = some.lists(sizes, min_size=1, max_size=4)
observables = some.fixed_dictionaries(
    {},
    optional={
        "x_histogram": some.just(False)
        | some.fixed_dictionaries({}, optional={"times": times, "range": sizes}),
        "angle_histogram": some.none(),
        "orientation_moments": some.just({"orders": [3, 1]}),
        "scattering": some.fixed_dictionaries({"wavenumbers": times}),
        "etamsd": some.just(
            {
                "interval": 0.1,
                "lags": [0.3],
                "windows": {"first": 1, "last": 9, "count": 3},
                "spread": True,
            }
        ),
    },
)
names = some.sampled_from(
    ["1e3", "null", "true", "007", "a: b", "µ #", "it's", " x ", "1_0", "NULL", "1.", "<<"]
) | some.text(min_size=1, max_size=8)


@settings(quick, max_examples=60)
@given(
    models(durations | law("power_law", exponent=some.floats(1.1, 5), scale=sizes)),
    names,
    times,
    observables,
    some.integers(0, 2**64 - 1),
)
def test_any_config_survives_its_stored_form(model, name, times, observables, seed):
    model["states"][0]["name"] = name
    model["start"] = {"stationary": "stationary", "state_0": name}.get(
        str(model["start"]), {name: 2}
    )
    (point,) = plan.load(
        {"model": model, "times": times, "observables": observables, "seed": seed}
    ).points
    assert plan.load(document.dump(point.config.to_mapping())).points == (point,)


@quick
@given(some.permutations(range(6)), some.integers(0, 6))
def test_tallies_add_in_any_grouping(order, split):
    parts = [
        Tally(
            {"a/sum": np.array([0.1 * n]), f"a/count{n % 2}": np.array([n])},
            ((10 * n, 10 * n + 10),),
        )
        for n in order
    ]
    total = sum(parts[:split], Tally()) + sum(parts[split:], Tally())
    assert total.ranges == ((0, 60),)
    assert (total.sums["a/count0"], total.sums["a/count1"]) == (6, 9)
    np.testing.assert_allclose(total.sums["a/sum"], 1.5, rtol=1e-15)


def theory(config):
    found = assembly.full_theory(plan.load(config).configs[0])
    msd, r4, _, exponent = (each.prediction.value for each in found["displacement"])
    return {
        "msd": msd,
        "r4": r4,
        "exponent": exponent,
        "orientation_moments": found["orientation_moments"][0].prediction.value,
    }


@quick
@given(models(durations), some.floats(-6, 6), some.floats(-6, 6))
def test_theory_respects_units_and_the_order_of_moments(model, log_length, log_time):
    length, time, times = 10**log_length, 10**log_time, np.array([0.05, 3, 500])
    factors = {
        "speed": length / time,
        "diffusivity": length**2 / time,
        "rotational_diffusivity": 1 / time,
    }

    def rescaled(state):
        changed = {key: state[key] * factor for key, factor in factors.items() if key in state}
        return (
            state
            | changed
            | {"duration": state["duration"] | {"mean": state["duration"]["mean"] * time}}
        )

    common = {"observables": {"x_histogram": False}}
    first, second = (
        theory({"model": each, "times": at} | common)
        for each, at in (
            (model, times),
            (model | {"states": list(map(rescaled, model["states"]))}, times * time),
        )
    )
    assert np.all(first["r4"] >= first["msd"] ** 2)
    for name, power in (("msd", 2), ("r4", 4), ("exponent", 0), ("orientation_moments", 0)):
        np.testing.assert_allclose(
            second[name] / length**power, first[name], rtol=2e-7, atol=2e-7 * (not power)
        )
