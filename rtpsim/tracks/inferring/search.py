"""Indirect inference (Gouriéroux, Monfort and Renault 1993): adjusts a model until its film looks
like the real one.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from rtpsim.basics import activity
from rtpsim.basics.arrays import Floats, Mask
from rtpsim.errors import InputError
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.candidates import Candidate, FitParameter
from rtpsim.tracks.inferring.checking import Check, Measured
from rtpsim.tracks.inferring.film import film
from rtpsim.tracks.inferring.fitting import Estimate, Fit
from rtpsim.tracks.inferring.summaries import Measure, Summaries

# points of a film: to get near, for slopes, and to be compared with
ROUGH, FINE, LAST = (30_000, 120_000, 500_000)
MOST_ROUNDS = 10
LONGEST_STEP = 0.8  # in one round, of a logarithm or of a parameter's size
NUDGES = 0.08, 0.4  # likewise, the least and the most over which a slope is taken
# the mean square of the residuals of one kind, over their variances, beyond which it counts for
# less
UNMENDED = 4
# the error that the model is allowed in a summary: while it is far off, and in the end
DISCREPANCY = (0.02, 0.001)


class Filmed(NamedTuple):
    """A fitted film beside the real one."""

    fit: Fit
    check: Check
    names: list[str]  # of the summaries
    residuals: Floats  # in each, over its error


@dataclasses.dataclass
class _Search:
    candidate: Candidate
    camera: Camera
    measure: Measure
    real: Summaries
    doing: str = ""

    def __post_init__(self) -> None:
        bounds = np.array(
            [(each.encode(each.low), each.encode(each.high)) for each in self.candidate.parameters]
        )
        # at 0 a model would be another, with a kernel of its own
        self.low = np.where(bounds[:, 0], bounds[:, 0], 1e-6)
        self.high = bounds[:, 1]

    def film(self, codes: Floats, points: int, seed: int) -> Tracks:
        values = self.candidate.decoded(codes)
        with activity.doing(self.doing):
            tracks = film(
                self.candidate.model(values), self.camera.with_values(values), points, seed, values
            )
        if len(tracks.names) < 5:
            raise InputError(
                "the camera would see next to no cell of this model; check --depth, and the "
                "config's values"
            )
        return tracks

    def values(self, codes: Floats, points: int, seed: int) -> Floats | None:
        """None where a model is not valid, or its formulas are not."""
        try:
            return self.measure(self.film(codes, points, seed)).values
        except (ValueError, InputError):
            return None

    def slopes(
        self,
        codes: Floats,
        here: Floats,
        nudges: Floats,
        points: int,
        seed: int,
        sides: tuple[int, ...],
    ) -> Floats:
        """By [summary, parameter], from films that differ from the one `here` in one parameter, to
        those `sides`.
        """
        columns = []
        for number, nudge in enumerate(np.diag(nudges)):
            found = {codes[number]: here}
            for side in (*sides, -sides[0]):  # the last only if no other could be filmed
                there = np.clip(codes + side * nudge, self.low, self.high)
                is_wanted = there[number] not in found and (side in sides or len(found) == 1)
                is_far_enough = abs(there[number] - codes[number]) > nudges[number] / 3
                if (
                    is_wanted
                    and is_far_enough
                    and (values := self.values(there, points, seed)) is not None
                ):
                    found[there[number]] = values
            low, high = min(found), max(found)
            columns.append((found[high] - found[low]) / (high - low or 1))
        return np.transpose(columns)

    def whitener(self, filmed: Summaries, size: float, discrepancy: Floats | float) -> Floats:
        """From a film that is `size` times the real one.

        Unlike the real one's, its noise is none of the residuals'.
        """
        covariance = filmed.covariance * size + np.eye(len(filmed.values)) * discrepancy**2
        error = np.sqrt(np.diagonal(covariance))
        variances, directions = np.linalg.eigh(covariance / np.outer(error, error))
        return (
            directions / np.sqrt(np.abs(variances) + min(len(error) / filmed.parts.shape[1], 1) / 5)
        ).T / error

    def discrepancy(self, codes: Floats, filmed: Summaries, size: float, slopes: Floats) -> Floats:
        """By summary. A kind that no step would mend, as where a wall has the wrong rule, must not
        bend the others.
        """
        residuals = self.real.values - filmed.values
        variances = np.diagonal(filmed.covariance) * (1 + size) + DISCREPANCY[1] ** 2
        kinds = np.unique(
            [name.rstrip(" 0123456789") for name in filmed.names], return_inverse=True
        )[1]
        discrepancy = np.full(len(residuals), DISCREPANCY[1])
        for _ in range(4):
            whiten = self.whitener(filmed, size, discrepancy)
            left = residuals - slopes @ self.step(codes, whiten @ slopes, whiten @ residuals)
            excess = (np.bincount(kinds, left**2 / variances) / np.bincount(kinds))[
                kinds
            ] - UNMENDED
            discrepancy = np.sqrt(DISCREPANCY[1] ** 2 + variances * np.maximum(excess, 0))
        return discrepancy

    def centre(self, codes: Floats, points: int, seed: int) -> tuple[Summaries, float]:
        """And how many times the real film it is."""
        tracks = self.film(codes, points, seed)
        return self.measure(tracks), len(tracks.track) / len(self.camera.real.track)

    def step(self, codes: Floats, slopes: Floats, residuals: Floats) -> Floats:
        limits = (
            np.maximum(self.low - codes, -LONGEST_STEP),
            np.minimum(self.high - codes, LONGEST_STEP) + 1e-12,
        )
        damping = np.eye(len(codes))  # so that what the data leave open stays where it is
        return optimize.lsq_linear(
            np.vstack([slopes, damping]), np.r_[residuals, 0 * codes], limits
        ).x

    def moved(self, codes: Floats, step: Floats, seed: int) -> Floats:
        """By that `step`, unless no film can be made there."""
        return codes if self.values(codes + step, ROUGH, seed) is None else codes + step

    def approach(self) -> tuple[Floats, Floats]:
        """By Gauss and Newton's method, with small films. It gives the codes, and rough errors."""
        codes = np.clip(
            [each.encode(each.guess) for each in self.candidate.parameters], self.low, self.high
        )
        nudges, (here, size) = np.full(len(codes), NUDGES[1] / 2), self.centre(codes, ROUGH, 0)
        for number in range(MOST_ROUNDS):
            self.doing = f"filming the model, round {number + 1}"
            whiten = self.whitener(here, size + 1, DISCREPANCY[0] / (1 + number))
            slopes = whiten @ self.slopes(codes, here.values, nudges, ROUGH, 0, ((-1) ** number,))
            step, errors = (
                self.step(codes, slopes, whiten @ (self.real.values - here.values)),
                _errors_from(slopes),
            )
            distance = np.linalg.norm(whiten @ (self.real.values - here.values))
            for share in (1, 0.4):
                trial = self.values(codes + share * step, ROUGH, 0)
                if (
                    trial is not None
                    and np.linalg.norm(whiten @ (self.real.values - trial)) < distance
                ):
                    codes = codes + share * step
                    here, size = self.centre(codes, ROUGH, 0)
                    break
            nudges = np.clip(6 * errors, *NUDGES)
            if number and np.linalg.norm(slopes @ step) < 3:
                break
        return codes, nudges


def _errors_from(slopes: Floats) -> Floats:
    return np.sqrt(np.diagonal(np.linalg.inv(slopes.T @ slopes + np.eye(slopes.shape[1]))))


def _is_told_apart(first: Floats, second: Floats) -> Mask:
    """By parameter: whether two films agree on what it does that the other parameters cannot."""
    mean, agreements = (first + second) / 2, []
    for number in range(mean.shape[1]):
        others = np.linalg.qr(np.delete(mean, number, axis=1))[0]
        one, other = (
            each[:, number] - others @ (others.T @ each[:, number]) for each in (first, second)
        )
        agreements.append(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-300))
    return np.array(agreements) > 3 / np.sqrt(len(mean))


def _estimate(
    parameter: FitParameter, code: float, half_width: float, is_told_apart: bool
) -> Estimate:
    if not is_told_apart:  # all that is known is that a nudge does not show
        half_width = max(half_width, 4 * LONGEST_STEP)
    value, low, high = (float(parameter.decode(code + sign * half_width)) for sign in (0, -1, 1))
    return Estimate(
        value,
        low,
        high,
        bool(half_width < (0.5 * max(abs(code), 1) if parameter.power else np.log(2))),
    )


def _quality(
    residuals: Floats, noise: Floats, slopes: Floats, tracks: float
) -> tuple[float, float, float]:
    """χ², its degrees of freedom by Satterthwaite's approximation, and p."""
    left = np.eye(len(noise)) - slopes @ np.linalg.pinv(slopes)
    leftover = left @ noise @ left.T
    freedom = max(np.trace(leftover) ** 2 / np.sum(leftover**2), 1)
    chi_squared = np.sum((left @ residuals) ** 2) * freedom / np.trace(leftover)
    return (
        float(chi_squared),
        float(freedom),
        float(special.fdtrc(freedom, max(tracks, 2), chi_squared / freedom)),
    )


def _refined(search: _Search, codes: Floats, nudges: Floats) -> tuple[Floats, list[Floats]]:
    """With larger films.

    It gives the slopes of the last two, since the noise of one would pass for information.
    """
    slopes = []
    for seed in (1, 2, 3):
        search.doing = f"filming the model, fine round {seed}"
        here, size = search.centre(codes, FINE, seed)
        slopes.append(search.slopes(codes, here.values, nudges, FINE, seed, (1, -1)))
        mean = np.mean(slopes[-2:], axis=0)
        whiten = search.whitener(here, size, search.discrepancy(codes, here, size, mean))
        step = search.step(codes, whiten @ mean, whiten @ (search.real.values - here.values))
        codes = search.moved(codes, step, seed)
        if seed > 1 and np.all(np.abs(step) < nudges):
            break
    return codes, slopes[-2:]


def _response(first: Floats, second: Floats, is_told_apart: Mask) -> Floats:
    """Of the codes to the whitened summaries, from the slopes of two films."""
    information = (first.T @ second + second.T @ first) / 2 * np.outer(is_told_apart, is_told_apart)
    sizes, directions = np.linalg.eigh(information)
    return (
        (directions / (np.abs(sizes) + 1e-3))
        @ directions.T
        @ ((first + second) / 2 * is_told_apart).T
    )


def _errors(
    response: Floats, real: Summaries, filmed: Summaries, size: float, discrepancy: Floats
) -> Floats:
    """Of the codes. Real cells may scatter more than the model's do, and the larger scatter
    counts.
    """
    as_the_model = filmed.covariance * (1 + size) + DISCREPANCY[1] ** 2 * np.eye(len(discrepancy))
    as_measured = real.covariance + filmed.covariance
    variances = (
        response @ (each + np.diag(discrepancy**2)) @ response.T
        for each in (as_the_model, as_measured)
    )
    return np.sqrt(np.maximum(*map(np.diagonal, variances)))


def fit_by_filming(candidate: Candidate, camera: Camera, frames: int) -> Filmed:
    """Steps are taken between means over so many `frames`.

    The films' own noise counts in the intervals.
    """
    real, guess = (
        camera.real,
        candidate.model({each.name: each.guess for each in candidate.parameters}),
    )
    measure = Measure.of(real, frames, camera.noise, guess)
    search = _Search(candidate, camera, measure, measure(real), "filming the model")
    codes, (first, second) = _refined(search, *search.approach())

    # One more step, from the largest film, in the parameters that the data tell apart.
    search.doing = "filming the fitted model"
    tracks = search.film(codes, LAST, 4)
    here, size, slopes = measure(tracks), len(tracks.track) / len(real.track), (first + second) / 2
    discrepancy = search.discrepancy(codes, here, size, slopes)
    whiten, residuals = search.whitener(here, size, discrepancy), search.real.values - here.values
    is_told_apart = _is_told_apart(whiten @ first, whiten @ second)
    step = search.step(codes, whiten @ slopes * is_told_apart, whiten @ residuals)
    codes, residuals = search.moved(codes, step, 4), residuals - slopes @ step

    points = np.bincount(real.track)
    effective_tracks = points.sum() ** 2 / np.sum(points**2)
    response = _response(whiten @ first, whiten @ second, is_told_apart) @ whiten
    errors = _errors(response, search.real, here, size, discrepancy)
    half_widths = special.stdtrit(max(effective_tracks - 1, 1), 0.975) * errors
    rows = zip(candidate.parameters, codes, half_widths, is_told_apart, strict=True)
    estimates = {each.name: _estimate(each, *rest) for each, *rest in rows}

    # Whether the model fits is judged with no discrepancy for any kind of summary.
    strict = search.whitener(here, size, DISCREPANCY[1])
    noise = here.covariance * (1 + size) + DISCREPANCY[1] ** 2 * np.eye(len(residuals))
    quality = _quality(
        strict @ residuals, strict @ noise @ strict.T, strict @ slopes, effective_tracks
    )
    model, check = (
        candidate.model(candidate.decoded(codes)),
        Check.filmed(Measured.of(real, frames), tracks, frames),
    )
    fit = Fit(
        candidate.name,
        model,
        estimates,
        *quality,
        check.msd_miss,
        float(np.sqrt(np.mean(residuals**2))),
    )
    return Filmed(fit, check, here.names, residuals / np.sqrt(np.diagonal(noise)))
