import numpy as np
import pytest
from helpers import exhaustive, one_state

import rtpsim

INTERVAL, SAMPLES, WALKERS = 0.25, 300, 300
THREE_STATES = {
    "states": [
        {
            "speed": 2,
            "duration": {"law": "gamma", "shape": 2, "mean": 1},
            "turn": {"law": "von_mises", "kappa": 3, "location": 0.5},
        },
        {
            "speed": 1,
            "rotational_diffusivity": 0.5,
            "duration": {"law": "exponential", "mean": 0.5},
            "turn": "none",
        },
        {
            "diffusivity": 0.3,
            "duration": {"law": "exponential", "mean": 1},
            "turn": {"law": "discrete", "angles": ["60 deg"]},
        },
    ],
    "start": {"state_0": 1, "state_2": 3},
}


@exhaustive
@pytest.mark.parametrize("wobble", [0, 0.5])
def test_every_observable_of_a_chiral_three_state_model_agrees_with_theory(wobble):
    """A false alarm for at most one seed in a thousand."""
    observables = {"x_histogram": {"times": [2, 20], "bins": 15}}
    # While P(r) has its sharp front, its theory takes most of a minute if only some moving states
    # wobble.
    observables |= {"radial_histogram": {"times": [8 if wobble else 2, 20], "bins": 15}}
    observables |= {"angle_histogram": {"bins": 20}, "scattering": {"wavenumbers": [0.3, 2]}}
    observables |= dict.fromkeys(
        ["moments", "occupancy", "msd_by_state", "velocity_autocorrelation"]
    )
    config = {"model": THREE_STATES, "times": [0, 0.5, 2, 20], "observables": observables}
    overrides = {"states.1.rotational_diffusivity": wobble}
    result = rtpsim.simulate(
        config, walkers=300_000, seed=1, overrides=overrides, theory_time=np.inf
    )
    for name, curve in result.items():
        assert np.isfinite(curve.theory[1:]).all(), name
        # a bin may be empty by chance
        assert np.isfinite(curve.z[1:][curve.value[1:] != 0]).all(), name
    assert result.verdict.agrees, str(result.verdict)
    np.testing.assert_allclose(
        result["msd_by_state"].value.sum(axis=1), result["msd"].value, rtol=1e-6
    )


@pytest.fixture(scope="module")
def recorded():
    """Every walker's path is kept, so that the statistics can be worked out again here."""
    etamsd = {
        "interval": INTERVAL,
        "lags": [0.25, 2, 40],
        "windows": [10, 75],
        "spread": True,
        "curves": 3,
    }
    paths = {"count": WALKERS, "times": INTERVAL * np.arange(SAMPLES + 1)}
    config = {
        "model": one_state(),
        "times": [1, 75],
        "observables": {"etamsd": etamsd, "trajectories": paths, "x_histogram": {"bins": 8}},
    }
    return rtpsim.simulate(config, walkers=WALKERS, seed=3, batch_size=100)


def test_trajectories_are_the_walkers_that_the_statistics_saw(recorded):
    paths = recorded["trajectories"]
    np.testing.assert_allclose(
        (paths.value[:, [4, -1]] ** 2).sum(axis=2).mean(axis=0), recorded["msd"].value, rtol=1e-6
    )
    np.testing.assert_allclose(
        np.cos(paths.heading[:, 4] - paths.heading[:, 0]).mean(),
        recorded["orientation_moments"].value[0, 0],
        atol=1e-6,
    )
    histogram = recorded["x_histogram"]
    np.testing.assert_array_equal(
        np.histogram(paths.value[:, -1, 0], histogram.edges[-1])[0], histogram.counts[-1]
    )


def test_time_averages_are_those_of_the_trajectories(recorded):
    position = recorded["trajectories"].value
    for row, lag in enumerate((1, 8, 160)):
        for column, window in enumerate((40, 300)):
            if lag > window:
                assert np.isnan(recorded["etamsd"].value[row, column])
                continue
            tamsd = (
                ((position[:, lag : window + 1] - position[:, : window + 1 - lag]) ** 2)
                .sum(axis=2)
                .mean(axis=1)
            )
            assert recorded["etamsd"].value[row, column] == pytest.approx(tamsd.mean(), rel=1e-5)
            assert recorded["etamsd"].error[row, column] == pytest.approx(
                tamsd.std(ddof=1) / WALKERS**0.5, rel=1e-3
            )
            assert recorded["ergodicity_breaking"].value[row, column] == pytest.approx(
                tamsd.var() / tamsd.mean() ** 2, rel=1e-3
            )
            np.testing.assert_allclose(recorded["tamsd"].value[row, column], tamsd[:3], rtol=1e-5)
            histogram = recorded["tamsd_histogram"]
            np.testing.assert_array_equal(
                histogram.counts[row, column], np.histogram(tamsd, histogram.edges[row, column])[0]
            )


def test_trajectories_export_for_trackpy_and_mdanalysis(recorded):
    import pandas
    import trackpy
    from helpers import cli
    from MDAnalysis.coordinates.H5MD import H5MDReader

    rtpsim.save(recorded, "paths.h5")
    cli("export", "paths.h5", "--trajectories", "-o", "paths.csv")
    cli("export", "paths.h5", "-o", "paths.h5md")
    table = pandas.read_csv("paths.csv")
    msd = trackpy.imsd(table[table.particle < 3], mpp=1, fps=1 / INTERVAL, max_lagtime=8)
    np.testing.assert_allclose(msd.iloc[7], recorded["tamsd"].value[1, 1], rtol=1e-5)
    frames = H5MDReader("paths.h5md", convert_units=False)
    assert (frames.n_frames, frames[8].time) == (SAMPLES + 1, 2)
    np.testing.assert_allclose(
        frames[8].positions, np.pad(recorded["trajectories"].value[:, 8], ((0, 0), (0, 1)))
    )


def test_every_curve_is_drawn_and_opens_with_labelled_axes(recorded):
    import xarray

    figure = rtpsim.plot(recorded, output="all.png")
    assert len([axes for axes in figure.axes if "residual" not in axes.get_ylabel()]) == len(
        recorded
    )
    rtpsim.save(recorded, "all.h5")
    with xarray.open_datatree("all.h5", engine="h5netcdf") as tree:
        for name, curve in recorded.items():
            assert tree[name]["value"].dims == tuple(curve.axes)
