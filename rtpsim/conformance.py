"""The tests that every law and observable must pass, for built-in ones and for yours.

Each raises AssertionError with the cause. A right law fails for about one seed in a million.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtpsim.api import simulate
from rtpsim.basics.arrays import Floats, Mask, RealOrComplex
from rtpsim.errors import MixesWalkers, NoTheory
from rtpsim.fields.base import Field
from rtpsim.laws.base import Law
from rtpsim.lazy import special
from rtpsim.model import (
    Attractant,
    Drift,
    DurationLaw,
    Exponential,
    Model,
    State,
    TaxisLaw,
    TurnLaw,
)
from rtpsim.model.step_limits import MEMORY_PER_STEP
from rtpsim.observables import Average

SAMPLES = 2**18
FALSE_ALARM_RATE = 1e-8  # for each of the at most 100 comparisons of one check
Cdf = Callable[[Floats], Floats]


def _require(condition: bool | np.bool_, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _require_storable(law: Law) -> None:
    _require(
        type(law).from_mapping(law.to_mapping()) == law,
        "the law does not survive being written to a config",
    )


def _draw(law: Law, method: str, seed: int) -> Floats:
    """Returns the accepted draws, made as in the kernel: in float32, by each walker alone."""
    import jax

    from rtpsim.basics.vectors import Vector
    from rtpsim.sampling.elementary import direction
    from rtpsim.sampling.random import Source, Stream
    from rtpsim.walker.samplers import Sampler

    def draw(sampler: Sampler, walker: jax.Array) -> tuple[Vector, jax.Array | None]:
        key = jax.numpy.uint32(0), jax.numpy.uint32(seed)
        source = Source(key, key[0], walker, np.dtype(np.float32))
        random = source.random(Stream.SOJOURN, jax.numpy.uint32(0))
        values = sampler(random)
        values = values if isinstance(values, random.Direction) else (values,)
        fitting = all(
            value.shape == random.shape and value.dtype == random.dtype for value in values
        )
        _require(fitting, f"{method} must return an array of random.shape and random.dtype")
        is_angle = isinstance(law, TurnLaw) and len(values) == 1
        return direction(values[0]) if is_angle else values, random.accepted

    _require_storable(law)
    with jax.enable_x64(False):
        sampler = dataclasses.replace(Sampler.of(law, np.float32, method), plug_in=False)
        draw_all = jax.jit(jax.vmap(draw, in_axes=(None, 0)))
        drawn, accepted = draw_all(sampler, np.arange(SAMPLES, dtype=np.uint32))
    values = np.array(drawn, float)
    if accepted is not None:
        values = values[:, np.asarray(accepted)]
    _require(values.shape[1] > SAMPLES / 4, f"{method} rejects over three quarters of its draws")
    _require(not np.isnan(values).any(), f"{method} returns NaN")
    return np.arctan2(values[1], values[0]) if isinstance(law, TurnLaw) else values[0]


def _match(
    what: str, values: Floats | Mask, mean: float, square: float, rounding: float = 1e-6
) -> None:
    """Holds a mean to Bernstein's inequality, for values between -1 and 1 however skewed."""
    level = math.log(2 / FALSE_ALARM_RATE) / len(values)
    bound = math.sqrt(2 * max(square - mean**2, 0) * level) + 4 * level / 3 + rounding
    _require(
        abs(values.mean() - mean) <= bound,
        f"{what} is {values.mean():.6g} in the samples, but should be {mean:.6g} ± {bound:.2g}",
    )


def _match_cdf(values: Floats, cdf: Cdf) -> None:
    for point in np.quantile(values, [0.001, 0.01, *np.arange(0.05, 1, 0.1), 0.99, 0.999]):
        if 1e-30 < abs(point) < 1e30:  # else float32 has run out
            share = float(cdf(np.array([point]))[0])
            _match(f"the share below {point:.4g}", values <= point, share, share, rounding=1e-4)


def _match_legendre(law: TurnLaw, angles: Floats) -> None:
    orders = np.array([1, 2, 3, *(2**n for n in range(2, 9))])
    for order, exact in zip(orders, law.legendre_moments(orders), strict=True):
        # A value between -1 and 1 has a variance of at most 1 - mean².
        _match(
            f"⟨P_{order}(cos φ)⟩",
            special.eval_legendre(order, np.cos(angles)),
            exact,
            1,
            1e-6 * order,
        )


def check_turn_law(law: TurnLaw, *, cdf: Cdf | None = None, seed: int = 0) -> None:
    """Holds the sampler to the law's `moments`, and to `cdf` on -π to π if that is given.

    Args:
        law: An instance of your class.
        cdf: The distribution function, on arrays. By default none.
        seed: The seed of the check's random numbers. By default 0.
    """
    angles = _draw(law, "sample", seed)
    if cdf:
        _match_cdf(angles, cdf)
    if law.only_in_space:
        return _match_legendre(law, angles)
    try:
        # high orders see the shape of a narrow law
        for order in (1, 2, 3, *(2**n for n in range(2, 15))):
            zeroth, single, mirrored, double = np.asarray(
                law.moments(np.array([0, order, -order, 2 * order])), complex
            )
            mismatch = abs(zeroth - 1) + abs(single - mirrored.conjugate())
            _require(mismatch < 1e-9, "moments must be 1 at 0, and conjugate at ±n")
            _match(
                f"⟨cos {order}φ⟩",
                np.cos(order * angles),
                single.real,
                (1 + double.real) / 2,
                5e-7 * order,
            )
            _match(
                f"⟨sin {order}φ⟩",
                np.sin(order * angles),
                single.imag,
                (1 - double.real) / 2,
                5e-7 * order,
            )
    except NoTheory:
        _require(
            cdf is not None, "the law gives no moments, so there is nothing to hold it to; pass cdf"
        )


def _match_transform(
    what: str, durations: Floats, transform: Callable[[RealOrComplex], RealOrComplex]
) -> None:
    for scale in np.quantile(durations, [0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99]):
        if 1e-30 < scale < 1e30:
            single, double = transform(np.array([1, 2], complex) / scale).real
            _match(f"⟨exp(-T / {scale:.4g})⟩ of {what}", np.exp(-durations / scale), single, double)


def check_duration_law(law: DurationLaw, *, cdf: Cdf | None = None, seed: int = 0) -> None:
    """Holds the samplers and the mean to the law's `laplace`, and to `cdf` if that is given.

    Args:
        law: An instance of your class.
        cdf: The distribution function, on arrays. By default none.
        seed: The seed of the check's random numbers. By default 0.
    """
    durations = _draw(law, "sample", seed)
    mean = law.mean_duration()
    _require(np.all(durations >= 0), "sample returns negative durations")
    if cdf:
        _match_cdf(durations, cdf)
    try:
        _match_transform("sample", durations, law.laplace)
    except NoTheory:
        _require(
            cdf is not None,
            "the law gives no Laplace transform, so there is nothing to hold it to; pass cdf",
        )
        return
    s = np.array([1 + 1j]) / law.capped_mean(float(np.quantile(durations, 0.9)))
    _require(
        abs(1 - s * law.survival_laplace(s) - law.laplace(s)) < 1e-9,
        "survival_laplace is not (1 - laplace) / s",
    )
    if math.isfinite(mean):
        # A heavy tail approaches its mean slowly, and from below.
        near = law.capped_mean(1e4 * mean)
        nearer = law.capped_mean(1e8 * mean)
        _require(
            -1e-6 <= 1 - nearer / mean <= 1e-6 + 10 * abs(1 - near / nearer),
            f"mean_duration is {mean:g}, but laplace implies {nearer:g}",
        )
        if type(law).sample_residual:
            residuals = _draw(law, "sample_residual", seed)
            _match_transform("sample_residual", residuals, lambda s: law.survival_laplace(s) / mean)


def check_observable(
    observable: Average,
    model: Model | None = None,
    *,
    times: Sequence[float] | Floats = (0.3, 3.0, 30.0),
    seed: int = 0,
) -> None:
    """Requires values that are finite, and do not depend on which walkers share a block.

    They must also agree with any `theory`. That is the test of `--check`, which fails a right
    observable for at most one seed in a thousand.

    Args:
        observable: An instance of your class.
        model: The model to simulate. By default a simple run-and-tumble walker.
        times: The times at which to observe. By default 0.3, 3 and 30.
        seed: The seed of the check's random numbers. By default 0.
    """
    model = model or Model(states=(State(speed=1, duration=Exponential(rate=1)),))
    settings: dict[str, Any] = {
        "walkers": 50_000,
        "seed": seed,
        "times": times,
        "observables": [observable, {"x_histogram": False}],
    }
    try:
        result = simulate(model, **settings)
        regrouped = simulate(model, **settings, block_size=128)
    except MixesWalkers as error:
        raise AssertionError(str(error)) from None
    curve = result[observable.name]
    _require(
        np.isfinite(curve.value).all() and np.isfinite(curve.error).all(),
        "the values are not all finite",
    )
    same = np.allclose(
        curve.value, regrouped[observable.name].value, rtol=1e-5, atol=1e-3 * curve.error.max()
    )
    _require(same, "a walker's value depends on the other walkers of its block")
    _require(result.verdict.agrees, str(result.verdict))


def _check_field(
    field: Field, dimensions: int, shape: tuple[int, ...], seed: int
) -> tuple[Floats, Floats, Floats]:
    """Returns places, and the field's values and slopes there.

    The slopes must be those of finite differences.
    """
    import jax

    from rtpsim.basics.calls import Call

    _require_storable(field)
    scale = min(field.length() or 1.0, 1e3)
    places = scale * np.random.default_rng(seed).normal(size=(200, dimensions))
    name = field.function_name
    with jax.enable_x64(True):
        call = Call.of(getattr(type(field), name), field.constants(), np.float64)
        function = jax.jit(jax.vmap(lambda place: jax.numpy.asarray(call(place))))
        values = np.asarray(function(places))
        wanted = (
            f"one entry for each of the {dimensions} dimensions that it is tried in"
            if shape
            else "one number"
        )
        hint = ""
        if values[0].size == 1:
            hint = "; on a line, pass dimensions=1 and return a list of one, as in jnp.array([v])"
        _require(
            values.shape[1:] == shape,
            f"{name} must return {wanted}, not shape {values.shape[1:]}{hint}",
        )
        slopes = np.asarray(
            jax.vmap(jax.jacfwd(lambda place: jax.numpy.asarray(call(place))))(places)
        )
        nudges = 1e-6 * scale * np.eye(dimensions)
        changes = [function(places + nudge) - function(places - nudge) for nudge in nudges]
        differences = np.stack(changes, axis=-1) / (2e-6 * scale)
    _require(
        np.isfinite(values).all() and np.isfinite(slopes).all(),
        f"{name} or its gradient is not finite everywhere",
    )
    tolerance = 1e-4 * np.abs(differences).max() + 1e-8 * np.abs(values).max() / scale
    _require(
        np.abs(slopes - differences).max() <= tolerance,
        f"the gradient that JAX finds is not that of {name}",
    )
    return places, values, slopes


def check_drift(drift: Drift, *, dimensions: int = 2, seed: int = 0) -> None:
    """The flow must be a smooth vector, and be what `affine` says if that says anything.

    Args:
        drift: An instance of your class.
        dimensions: The number of dimensions in which to try it. By default 2.
        seed: The seed of the check's random numbers. By default 0.
    """
    places, values, _ = _check_field(drift, dimensions, (dimensions,), seed)
    affine = drift.affine()
    if affine:
        _require(
            np.allclose(values, affine[0] - affine[1] * places, rtol=1e-9, atol=0),
            "affine does not describe flow",
        )


def check_attractant(attractant: Attractant, *, dimensions: int = 2, seed: int = 0) -> None:
    """The concentration must be a smooth number, with the `uniform_gradient` if it claims one.

    Args:
        attractant: An instance of your class.
        dimensions: The number of dimensions in which to try it. By default 2.
        seed: The seed of the check's random numbers. By default 0.
    """
    _, _, slopes = _check_field(attractant, dimensions, (), seed)
    gradient = attractant.uniform_gradient()
    if gradient is not None:
        _require(
            np.allclose(slopes, gradient, rtol=1e-9, atol=0),
            "uniform_gradient is not the gradient of concentration",
        )


def check_taxis_law(law: TaxisLaw, *, seed: int = 0) -> None:
    """Requires that an adapted walker keeps its rate, and that no rate is negative.

    Two half steps of the memory must also make one whole.

    Args:
        law: An instance of your class.
        seed: The seed of the check's random numbers. By default 0.
    """
    import jax

    from rtpsim.basics.calls import Call

    _require_storable(law)
    _require(
        not law.memories or math.isfinite(law.memory_time()),
        "a law with memories must define memory_time",
    )

    def for_each_walker(name: str) -> Callable[..., Any]:
        call = Call.of(getattr(type(law), name), law.constants(), np.float32)
        return jax.vmap(lambda *arguments: call(*arguments))

    factor = for_each_walker("factor")
    remember = for_each_walker("remember")
    changes, slopes = np.random.default_rng(seed).normal(size=(2, 100)).astype(np.float32)
    step = np.full_like(changes, MEMORY_PER_STEP * law.memory_time() if law.memories else 1)
    adapted = (0 * changes,) * law.memories
    with jax.enable_x64(False):
        _require(
            np.allclose(factor(adapted, 0 * slopes), 1), "factor must be 1 for an adapted walker"
        )
        past = remember(adapted, slopes, step)
        _require(len(past) == law.memories, f"remember must return {law.memories} arrays")
        _require(
            np.array_equal(remember(past, 0 * slopes, 0 * step), past),
            "a step of 0 must change no memory",
        )
        whole = remember(past, changes, step)
        halves = remember(remember(past, changes / 2, step / 2), changes / 2, step / 2)
        _require(
            np.all(np.asarray(factor(whole, slopes)) >= 0), "factor must not be negative or NaN"
        )
    for one, other in zip(whole, halves, strict=True):
        _require(
            np.abs(one - other).max() <= 1e-3 * np.abs(one).max(),
            "remember depends on how time is cut into steps",
        )
