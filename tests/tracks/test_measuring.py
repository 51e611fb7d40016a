import numpy as np
import pandas
import pytest
import trackpy
import xarray
from helpers import z_limit
from scipy import special, stats

import rtpsim


def brownian(seed, tracks=40, frames=30):
    return np.random.default_rng(seed).normal(size=(tracks, frames, 2)).cumsum(axis=1)


def test_each_tracks_msd_is_trackpys():
    position = brownian(0)
    particle, frame = np.indices(position.shape[:2]).reshape(2, -1)
    table = pandas.DataFrame(
        {
            "particle": particle,
            "frame": frame,
            "x": position[..., 0].ravel(),
            "y": position[..., 1].ravel(),
        }
    )
    result = rtpsim.analyze(
        table.sample(frac=1, random_state=0), pixel_size=0.3, frame_interval=0.1, lags=range(1, 30)
    )
    np.testing.assert_allclose(
        result["tamsd"].value, trackpy.imsd(table, mpp=0.3, fps=10), rtol=1e-9
    )


def test_observables_with_gaps_are_the_plain_means_over_pairs():
    # more than one chunk, and far from the origin
    position = brownian(1, tracks=700, frames=120) + 1e7
    position[:, 1:][np.random.default_rng(1).random((700, 119)) < 0.1] = np.nan
    position[:, 6:] -= np.nan_to_num(position[:, 6:7] - position[:, 5:6])  # a pause
    result = rtpsim.analyze(position, frame_interval=0.5, wavenumbers=[0.7])
    z = position[..., 0] + 1j * position[..., 1]
    moved, steps = z[:, 3:] - z[:, :-3], np.diff(z)
    assert result["msd"].value[2] == pytest.approx(np.nanmean(np.abs(moved) ** 2), rel=1e-12)
    assert result["r4"].value[2] == pytest.approx(np.nanmean(np.abs(moved) ** 4), rel=1e-12)
    assert result["etamsd"].value[2, -1] == pytest.approx(
        np.nanmean(np.abs(moved) ** 2, axis=1).mean(), rel=1e-12
    )
    assert result["scattering"].value[0, 0] == pytest.approx(
        np.nanmean(special.j0(0.7 * np.abs(steps))), rel=1e-12
    )
    product = steps[:, 2:] * steps[:, :-2].conj()
    assert result["velocity_autocorrelation"].value[2] == pytest.approx(
        np.nanmean(product.real) / 0.25, rel=1e-9
    )
    assert result["orientation_moments"].value[2, 2] == pytest.approx(
        np.nanmean(np.cos(3 * np.angle(product[product != 0]))), rel=1e-9
    )
    histogram = result["radial_histogram"]
    np.testing.assert_array_equal(
        histogram.counts[0], np.histogram(np.abs(steps[np.isfinite(steps)]), histogram.edges[0])[0]
    )


def test_tracks_that_are_mostly_gaps():
    rows = np.array([(1, 0, 0, 0), (1, 1, 1, 0), (1, 10**6, 5, 0), (1, 10**6 + 1, 8, 0)])
    assert rtpsim.analyze(rows, frame_interval=1, lags=[1, 10**6])["msd"].value.tolist() == [5, 37]


def test_errors_from_resampling_tracks_are_calibrated():
    """False alarm: 1 in 10⁴. With 100 tracks, z has a variance of 1.02, which the bounds need not
    allow for.
    """
    curves = [
        rtpsim.analyze(brownian(seed, tracks=100, frames=12), frame_interval=1, lags=[4])["msd"]
        for seed in range(150)
    ]
    z = np.array([(curve.value[0] - 8) / curve.error[0] for curve in curves])
    low, high = stats.chi2.ppf([2.5e-5, 1 - 2.5e-5], 149) / 149
    assert low < z.var(ddof=1) < high
    assert abs(z.mean()) < z_limit(2) / 150**0.5


def test_the_result_has_the_usual_layout():
    result = rtpsim.analyze(brownian(2), frame_interval=1, output="tracks.h5")
    assert set(rtpsim.load("tracks.h5").to_pandas().observable) == set(result)
    assert len(rtpsim.plot("tracks.h5").axes) == len(result)
    with xarray.open_datatree("tracks.h5", engine="h5netcdf") as tree:
        assert tree["msd"]["value"].sel(time=2) == result["msd"].value[1]
        assert tree["tamsd"]["value"].dims == ("lag", "walker")
