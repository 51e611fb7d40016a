"""Generalised least squares on the scattering function. docs/tracks.md describes the method."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from rtpsim.basics.values import Floats
from rtpsim.model import Model
from rtpsim.theory.quantities import fourier, moments
from rtpsim.theory.systems.paces import paces
from rtpsim.tracks.inferring.candidates import Candidate, Parameter, observed
from rtpsim.tracks.inferring.statistics import Statistics

REJECTED_BELOW, PACES, MOST_STEPS = 0.01, 7, 30


class Estimate(NamedTuple):
    """A value with its 95 % confidence interval. It is not `determined` if the data leave it wide open."""

    value: float
    low: float
    high: float
    determined: bool


@dataclasses.dataclass(frozen=True)
class Fit:
    name: str
    model: Model
    estimates: dict[str, Estimate]
    chi_squared: float
    degrees_of_freedom: float
    p_value: float

    @property
    def values(self) -> dict[str, float]:
        return {name: estimate.value for name, estimate in self.estimates.items()}

    @property
    def acceptable(self) -> bool:
        return self.p_value >= REJECTED_BELOW


def expected_scattering(model: Model, values: dict[str, float], data: Statistics, wavenumbers: Floats) -> Floats:
    """By [lag, q], as a camera would see it in a population of cells."""
    factors, weights = paces(values.get("speed_spread", 0), PACES)
    rows = zip(data.times, wavenumbers, data.farthest, strict=True)
    motile = np.array([fourier.quick_scattering(model, t, q, factors, farthest) for t, q, farthest in rows]) @ weights
    share = values.get("non_motile_share", 0)
    others = np.exp(-values.get("non_motile_diffusivity", 0) * wavenumbers**2 * data.times[:, None])
    return np.exp(-((values["localisation_noise"] * wavenumbers) ** 2)) * ((1 - share) * motile + share * others)


def expected_msd(model: Model, values: dict[str, float], times: Floats) -> Floats:
    whole = moments.even_moments(model, tuple(times), 1)[:, 1]
    brownian = 4 * times * (model.start_weights @ model.diffusivities)
    motile = brownian + (whole - brownian) * (1 + values.get("speed_spread", 0) ** 2)
    share = values.get("non_motile_share", 0)
    others = 4 * values.get("non_motile_diffusivity", 0) * times
    return (1 - share) * motile + share * others + 4 * values["localisation_noise"] ** 2


def _whitener(data: Statistics) -> tuple[Floats, float]:
    """A matrix that decorrelates the residuals, and the share of the tracks' information spent on estimating it.

    The correlations are shrunk, the more so the fewer the tracks.
    """
    error = data.error.ravel()
    variances, directions = np.linalg.eigh(data.covariance / np.outer(error, error))
    floor = np.clip(0.5 * (len(error) / data.tracks) ** 2, 0.002, 1)
    spent = np.sum(variances / (variances + floor)) / data.tracks
    return (directions / np.sqrt(np.abs(variances) + floor)).T / error, min(float(spent), 0.5)


def _interval(parameter: Parameter, code: float, half_width: float) -> Estimate:
    value, low, high = (parameter.decode(code + sign * half_width) for sign in (0, -1, 1))
    if parameter.power:
        return Estimate(value, low, high, bool(half_width < 0.5))
    within_bounds = parameter.low * 1.01 < low and high < parameter.high / 1.01
    return Estimate(value, low, high, bool(half_width < np.log(2) and within_bounds))


def fit_candidate(candidate: Candidate, data: Statistics) -> Fit:
    parameters, (whitener, spent) = candidate.parameters, _whitener(data)

    def decoded(codes: Floats) -> dict[str, float]:
        return {each.name: each.decode(float(code)) for each, code in zip(parameters, codes, strict=True)}

    def residuals(codes: Floats) -> Floats:
        values = decoded(codes)
        expected = expected_scattering(candidate.model(values), values, data, data.wavenumbers)
        return whitener @ (expected - data.value).ravel()

    low, high = np.array([(each.encode(each.low), each.encode(each.high)) for each in parameters]).T

    def jacobian(codes: Floats) -> Floats:
        steps, here = np.where(codes + 1e-5 < high, 1e-5, -1e-5), residuals(codes)
        return np.stack([(residuals(codes + step) - here) / step.sum() for step in np.diag(steps)], axis=1)

    first = np.clip([each.encode(each.guess) for each in parameters], low + 1e-4, high - 1e-4)
    best = optimize.least_squares(
        residuals, first, jacobian, (low, high), x_scale="jac", ftol=2e-4, max_nfev=MOST_STEPS
    )

    # The weights are not the exact inverse covariance, so errors and χ² need the sandwich form.
    noise = whitener @ data.covariance @ whitener.T
    inverse = np.linalg.inv(best.jac.T @ best.jac + 1e-8 * np.eye(len(parameters)))
    response = inverse @ best.jac.T
    leftover = (np.eye(len(noise)) - best.jac @ response) @ noise
    mean, square = np.trace(leftover), np.trace(leftover @ leftover)
    freedom = max(mean**2 / square, 1)  # Satterthwaite
    chi_squared = 2 * best.cost * (1 - spent) * freedom / mean
    p_value = special.fdtrc(freedom, max(data.tracks * (1 - spent), 2), chi_squared / freedom)
    misfit = chi_squared / freedom if p_value < REJECTED_BELOW else 1
    variances = np.maximum(np.diagonal(response @ noise @ response.T), 1e-8 * np.diagonal(inverse) ** 2)
    variances *= misfit * (1 + spent) / (1 - spent)
    half_widths = special.stdtrit(max(data.tracks - 1, 1), 0.975) * np.sqrt(variances)
    estimates = {each.name: _interval(each, *pair) for each, *pair in zip(parameters, best.x, half_widths, strict=True)}
    model = candidate.model(decoded(best.x))
    return Fit(candidate.name, model, estimates, float(chi_squared), float(freedom), float(p_value))


def fit_all(
    candidates: list[Candidate], data: Statistics, speed_spread: bool | None, non_motile: bool | None
) -> list[Fit]:
    """What is left as None is tried only if nothing fits without it."""
    import threadpoolctl  # here, because importing it sets an environment variable

    plain = [observed(each, data, bool(speed_spread), bool(non_motile)) for each in candidates]
    fuller = [observed(each, data, speed_spread is not False, non_motile is not False) for each in candidates]
    with threadpoolctl.threadpool_limits(1):  # the matrices are small
        fits = [fit_candidate(each, data) for each in plain]
        if not any(fit.acceptable for fit in fits):
            fits += [fit_candidate(each, data) for each in fuller if each.name not in {fit.name for fit in fits}]
    return fits


def ranked(fits: list[Fit], data: Statistics) -> list[tuple[Fit, float]]:
    """Best first, each with its excess in χ² + parameters × log(tracks). Where nothing fits, χ² counts for less."""
    overdispersion = max(1, min(fit.chi_squared / fit.degrees_of_freedom for fit in fits))
    scores = [fit.chi_squared / overdispersion + len(fit.estimates) * np.log(max(data.tracks, 8)) for fit in fits]
    return [(fits[index], float(scores[index] - min(scores))) for index in np.argsort(scores, kind="stable")]
