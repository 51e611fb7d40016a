import jax
import numpy as np
import pytest

from rtpsim.basics.compensated import CompensatedSum
from rtpsim.sampling import elementary


def test_direction_is_good_to_rounding():
    angle = np.linspace(-np.pi, np.pi, 100_001, dtype=np.float32)
    cos, sin = jax.jit(elementary.direction)(angle)
    assert (
        np.abs(np.asarray(cos) + 1j * np.asarray(sin) - np.exp(1j * angle.astype(float))).max()
        < 6e-7
    )


def test_a_direction_from_its_half_tangent_is_good_to_rounding_up_to_a_reversal():
    ends = 1 - 2.0 ** -np.arange(1, 25)
    share = np.float32(np.concatenate([np.linspace(-1, 1, 100_001)[1:-1], ends, -ends, 1 - ends]))
    cos, sin = elementary.on_circle(share)
    assert (
        np.abs(
            np.asarray(cos) + 1j * np.asarray(sin) - np.exp(1j * np.pi * share.astype(float))
        ).max()
        < 6e-7
    )


def test_logarithm_is_good_to_rounding_and_keeps_its_digits_near_one():
    excess = np.concatenate([np.geomspace(1e-10, 1e3, 5001), -np.geomspace(1e-10, 0.999, 5001)])
    found = jax.jit(elementary.log_near_one)(np.float32(1 + excess), np.float32(excess))
    np.testing.assert_allclose(found, np.log1p(excess), rtol=4e-7)


def test_a_wide_clock_does_not_stall():
    start = CompensatedSum(np.float32(2**25), np.float32(0))
    end = jax.lax.fori_loop(0, 100_000, lambda _, clock: clock.plus(np.float32(0.1)), start)
    assert float(end.since(start)) == pytest.approx(10_000, rel=1e-6)


def test_powers_of_two_are_good_to_rounding():
    exponent = np.linspace(-100, 40, 100_001, dtype=np.float32)
    np.testing.assert_allclose(
        jax.jit(elementary.power_of_two)(exponent), 2 ** exponent.astype(float), rtol=3e-7
    )


def test_logarithms_and_powers_have_their_true_slopes():
    x = np.float32([0.01, 0.9, 1.3, 40])
    of_log = jax.vmap(jax.grad(lambda x: elementary.log_near_one(x, x - 1)))(x)
    np.testing.assert_allclose(of_log, 1 / x, rtol=1e-6)
    np.testing.assert_allclose(
        jax.vmap(jax.grad(elementary.power_of_two))(x), np.log(2) * 2.0**x, rtol=1e-5
    )
