"""How much each residual counts, and whether residuals are as small as the right model's.

Residuals scatter because the cells are few, because a model's film has noise of its own, and
because no model is exactly right. The last is the model discrepancy.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, special

from rtpsim.basics.arrays import Floats
from rtpsim.tracks.inferring.summaries import Summaries

REJECTED_BELOW = 0.01  # the p below which a model does not fit
# A few fast cells can make the error of an MSD huge, but a model must still pass within this share
# of it. So no summary counts for less than one with this error.
LARGE_MISS = 0.15
# By which a fair model misses a summary. It is assumed far from the answer, so that fine detail
# does not rule there, and for synthetic cells, whose noise and speeds were themselves measured.
USUAL_DISCREPANCY = 0.02


def _shrink(summaries: Summaries) -> Floats:
    """Returns their covariance with its correlations shrunk, the more so the fewer the tracks.

    The amount is that of Ledoit and Wolf, with the variances kept as they are.
    """
    parts = summaries.parts[:, summaries.parts.any(axis=0)]
    count = max(parts.shape[1], 1)
    scaled = parts / np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), 1e-300)
    squares = (scaled @ scaled.T) ** 2
    uncertainties = scaled**2 @ scaled.T**2 - squares / count
    is_off_diagonal = ~np.eye(len(parts), dtype=bool)
    share = uncertainties[is_off_diagonal].sum() / max(squares[is_off_diagonal].sum(), 1e-300)
    # Their amount suits a covariance. Its inverse needs more where summaries outnumber tracks.
    share = np.clip(share, (len(parts) / (len(parts) + summaries.tracks)) ** 2, 1)
    covariance = summaries.covariance
    return np.where(is_off_diagonal, (1 - share) * covariance, covariance)


class ResidualScatter(NamedTuple):
    """The covariance that residuals would have if the model were right."""

    covariance: Floats
    shrunk: Floats
    tracks: float  # from which it was estimated

    @classmethod
    def of(cls, source: Summaries, measured: Summaries, predicted: Summaries) -> Self:
        """Scales the covariance of `source`, which is one of the other two, to their difference."""
        films = [each for each in (measured, predicted) if not each.is_exact]
        factor = sum(source.weights.sum() / max(each.weights.sum(), 1) for each in films)
        least = (measured.least_discrepancy**2 + 1e-12) * np.eye(len(measured.values))
        shrunk = factor * _shrink(source) + least
        tightening = np.minimum(LARGE_MISS / np.sqrt(np.diagonal(shrunk)), 1)
        return cls(
            factor * source.covariance + least,
            shrunk * np.outer(tightening, tightening),
            max(source.tracks, 1),
        )

    @classmethod
    def best_known(cls, measured: Summaries, predicted: Summaries) -> Self:
        """Takes it from a model's film if there is one.

        That has more tracks than the real one, and its errors do not go with the residuals.
        """
        return cls.of(measured if predicted.is_exact else predicted, measured, predicted)

    def discrepancy(self, kinds: tuple[str, ...], residuals: Floats, slopes: Floats) -> Floats:
        """Returns by summary the most likely discrepancy of its kind, as a standard deviation.

        This is restricted maximum likelihood: what parameters with those `slopes` could mend does
        not count.
        """
        kind = np.unique(kinds, return_inverse=True)[1]
        variances = np.bincount(kind, residuals**2) / np.bincount(kind)
        explained = self.shrunk + slopes @ slopes.T
        for _ in range(30):
            precision = np.linalg.inv(explained + np.diag(variances[kind]))
            found = np.bincount(kind, (precision @ residuals) ** 2)
            variances *= np.sqrt(found / np.bincount(kind, np.diagonal(precision)))
        return np.sqrt(variances[kind])


class Quality(NamedTuple):
    chi_squared: float
    freedom: float  # its degrees, by Satterthwaite's approximation
    p_value: float


class Weights:
    """These are not the exact inverse covariance, so errors and χ² need the sandwich form."""

    def __init__(self, scatter: ResidualScatter, discrepancy: Floats | float) -> None:
        self.discrepancy = np.broadcast_to(discrepancy, len(scatter.shrunk))
        own = np.diag(self.discrepancy**2)
        self.covariance = scatter.covariance + own
        root = np.linalg.cholesky(scatter.shrunk + own)
        self.whitener = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        # The share of the tracks' information that went into estimating the weights.
        self.spent = min(self.size_of(scatter.covariance) ** 2 / scatter.tracks, 0.5)

    def length_of(self, residuals: Floats) -> float:
        return float(np.linalg.norm(self.whitener @ residuals))

    def size_of(self, covariance: Floats) -> float:
        """Returns the root mean square length of residuals that have this covariance."""
        return float(np.sqrt(np.abs(np.sum(self.whitener @ covariance * self.whitener))))

    def quality(self, residuals: Floats, slopes: Floats, tracks: float) -> Quality:
        """Tests the `residuals` of so many real tracks, after a fit with those `slopes`."""
        slopes = self.whitener @ slopes
        response = np.linalg.solve(slopes.T @ slopes + np.eye(slopes.shape[1]), slopes.T)
        left = (np.eye(len(slopes)) - slopes @ response) @ self.whitener
        leftover = left @ self.covariance @ left.T
        mean = np.trace(leftover)
        freedom = max(mean**2 / np.sum(leftover**2), 1)
        chi_squared = self.length_of(residuals) ** 2 * (1 - self.spent) * freedom / mean
        p_value = special.fdtrc(freedom, max(tracks * (1 - self.spent), 2), chi_squared / freedom)
        return Quality(float(chi_squared), float(freedom), float(p_value))
