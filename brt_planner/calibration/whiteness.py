"""Whether a filter's residuals are white, and how much more they add up to if they are not."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from brt_planner.problem.gaussian import Array, Mask

_NAMES = ("position", "velocity", "acceleration")
_LAGS = 10
#: White residuals fail with about this chance.
_FALSE_ALARM = 0.01
#: A smaller correlation explains under 1% of the variance, however long the flight that shows it.
_NEGLIGIBLE = 0.1
#: Steps over which residuals are added up: about as long as feedback takes to undo one.
_SPAN = 10


@dataclass(frozen=True)
class Whiteness:
    """The greatest correlation of a residual with the past, the most allowed, and which it is."""

    correlation: float
    bound: float
    what: str

    @property
    def is_white(self) -> bool:
        """Whether chance explains the correlation, or it is too small to matter."""
        return self.correlation <= self.bound


def whiteness(residuals: Array, jerks: Array, counted: Mask) -> Whiteness:
    """Correlate residuals (T x series x groups) with earlier residuals and jerks (T x series).

    No mean is taken off, so a bias counts as a correlation.
    """
    names = _NAMES[: residuals.shape[2]]
    causes = [*(f"the {name} residual" for name in names), "the jerk command"]
    signals = np.dstack([residuals, jerks]) * counted[..., None]
    signals /= np.sqrt((signals**2).sum(axis=(0, 1))) + 1e-9
    lags = range(1, min(_LAGS, len(signals) - 1) + 1)
    table = np.abs([np.einsum("tsi,tsj->ij", signals[k:, :, :-1], signals[:-k]) for k in lags])
    lag, effect, cause = np.unravel_index(table.argmax(), table.shape)
    chance = -ndtri(_FALSE_ALARM / 2 / table.size) / np.sqrt(counted.sum())
    when = f"{lag + 1} step{'s' * bool(lag)} earlier"
    what = f"{names[effect]} residual with {causes[cause]} {when}"
    return Whiteness(float(table.max()), max(float(chance), _NEGLIGIBLE), what)


def accumulation(A: Array, gain: Array, cov: Array, residuals: Array, counted: Mask) -> float:
    """Return the most by which the estimate's drift over a few steps exceeds that of white noise.

    Over h steps the residuals e move the estimate by Σ Aʲ·gain·e. White ones of covariance `cov`
    give that sum the covariance Σ Aʲ·gain·cov·gainᵀ·Aʲᵀ. The result is a ratio of deviations.
    """
    corrections, correction_cov = residuals @ gain.T, gain @ cov @ gain.T
    total, expected, whole, worst = corrections, correction_cov, counted, 0.0
    for span in range(1, _SPAN + 1):
        if whole.any():
            worst = max(worst, ((total[whole] ** 2).mean(axis=0) / np.diag(expected)).max())
        total, whole = total[:-1] @ A.T + corrections[span:], whole[:-1] & counted[span:]
        expected = A @ expected @ A.T + correction_cov
    return float(np.sqrt(worst))
