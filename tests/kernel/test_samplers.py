"""Every sampler passes the conformance test, against its own transform and against SciPy's
distribution.
"""

import numpy as np
import pytest
from scipy import stats

import rtpsim
from rtpsim import check_duration_law, check_turn_law

TURNS = [
    (rtpsim.NoTurn(), None),
    (rtpsim.Uniform(), stats.uniform(-np.pi, 2 * np.pi).cdf),
    (rtpsim.Cardioid(kappa=0.5), stats.cosine.cdf),
    (rtpsim.Cardioid(kappa=-0.5, location=1), None),
    *(
        (
            rtpsim.WrappedCauchy(kappa=k),
            lambda x, k=k: (stats.wrapcauchy.cdf(x % (2 * np.pi), k) + 0.5) % 1,
        )
        for k in (0.5, 0.9999)
    ),
    (rtpsim.WrappedCauchy(kappa=0, location="30 deg"), None),
    *((rtpsim.VonMises(kappa=k), stats.vonmises(k).cdf) for k in (1e-9, 0.8, 4, 1e4)),
    (rtpsim.VonMises(kappa=0), stats.uniform(-np.pi, 2 * np.pi).cdf),
    (rtpsim.VonMises(kappa=4, location=0.6), None),
    *((rtpsim.WrappedNormal(sigma=sigma), stats.norm(0, sigma).cdf) for sigma in (1e-3, 0.5)),
    (rtpsim.WrappedNormal(sigma=3, location=-2), None),
    (rtpsim.Discrete(angles=["90 deg", "180 deg", 1, 2], weights=[1, 2, 3, 0]), None),
    (
        rtpsim.Tabulated(edges=[-1, 0, 2], weights=[3, 1]),
        lambda x: np.interp(x, [-1, 0, 2], [0, 0.75, 1]),
    ),
    (rtpsim.Tabulated(weights=np.arange(40), symmetric=True), None),
    *(
        (
            rtpsim.Fisher(kappa=k),
            lambda x, k=k: np.expm1(-2 * k * np.sin(x / 2) ** 2) / np.expm1(-2 * k),
        )
        for k in (1e-9, 2, 1e4)
    ),
    *((rtpsim.HenyeyGreenstein(kappa=k), None) for k in (0, -0.7, 0.99)),
]
DURATIONS = [
    (rtpsim.Fixed(value=0.3), None),
    *(
        (rtpsim.Lognormal(mean=2, sigma=s), stats.lognorm(s, 0, 2 * np.exp(-(s**2) / 2)).cdf)
        for s in (0.05, 2)
    ),
    (
        rtpsim.TabulatedDuration(edges=[0, 1, 3, 4], weights=[3, 0, 1]),
        lambda x: np.interp(x, [0, 1, 3, 4], [0, 0.75, 0.75, 1]),
    ),
    (rtpsim.Exponential(mean=1e-5), stats.expon(0, 1e-5).cdf),
    *(
        (rtpsim.Gamma(shape=a, rate=2), stats.gamma(a, 0, 0.5).cdf)
        for a in (0.05, 0.5, 1, 2, 2.5, 4, 500, 1e6)
    ),
    *((rtpsim.PowerLaw(exponent=a, scale=2), stats.lomax(a, 0, 2).cdf) for a in (0.3, 1.5, 50)),
]


@pytest.mark.parametrize(("law", "cdf"), TURNS, ids=lambda law: getattr(law, "law", ""))
def test_turn_law(law, cdf):
    check_turn_law(law, cdf=cdf)


@pytest.mark.parametrize(("law", "cdf"), DURATIONS, ids=lambda law: getattr(law, "law", ""))
def test_duration_law(law, cdf):
    check_duration_law(law, cdf=cdf)


def test_every_built_in_law_is_tested():
    known = [
        *rtpsim.TurnLaw.registry.members.values(),
        *rtpsim.DurationLaw.registry.members.values(),
    ]
    assert {law for law in known if law.__module__.startswith("rtpsim.")} == {
        type(law) for law, _ in TURNS + DURATIONS
    }


@pytest.mark.parametrize(
    ("check", "law", "wrong"),
    [
        (check_turn_law, rtpsim.WrappedCauchy(kappa=0.9999), rtpsim.WrappedCauchy(kappa=0.99989)),
        (check_turn_law, rtpsim.VonMises(kappa=1e4), rtpsim.VonMises(kappa=1.1e4)),
        (check_turn_law, rtpsim.VonMises(kappa=0), rtpsim.VonMises(kappa=0.05)),
        (check_turn_law, rtpsim.Fisher(kappa=2), rtpsim.Fisher(kappa=2.3)),
        (check_duration_law, rtpsim.Gamma(shape=0.05, rate=1), rtpsim.Gamma(shape=0.053, rate=1)),
        (check_duration_law, rtpsim.Gamma(shape=500, rate=1), rtpsim.Gamma(shape=502, rate=1)),
    ],
)
def test_a_sampler_that_is_a_little_off_fails(check, law, wrong, monkeypatch):
    constants = wrong.constants()
    monkeypatch.setattr(type(law), "constants", lambda _: constants)
    with pytest.raises(AssertionError, match="should be"):
        check(law)


def test_a_wrong_residual_sampler_fails(monkeypatch):
    monkeypatch.setattr(rtpsim.Gamma, "sample_residual", staticmethod(rtpsim.Gamma.sample))
    with pytest.raises(AssertionError, match="sample_residual"):
        check_duration_law(rtpsim.Gamma(shape=2.5, rate=1))
