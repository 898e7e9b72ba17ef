"""The loop that flies, with its filter, delays and lag, reduced to the paper's form.

The controller carries its estimate forward over both delays, through the commands already sent,
and steers s = (p + τv, v + τa, a + ℓ), where τ is the lag and ℓ the acceleration that is commanded
but not yet delivered. That estimate of s follows A and B with white noise, and its error is
independent of it. docs/method.md has the derivation.
"""

from dataclasses import dataclass

import numpy as np

from brt_planner.problem.estimator import Estimator
from brt_planner.problem.gaussian import Array
from brt_planner.problem.system import LinearSystem


@dataclass(frozen=True, eq=False)
class LoopNoise:
    """The noise per step on what is steered, and what the true state's covariance has beyond it."""

    process_cov: Array
    error_cov: Array


def loop_noise(
    system: LinearSystem, estimator: Estimator | None, delay: float, lag: float
) -> LoopNoise:
    """Return the noises of a loop whose estimate is `delay` seconds older than its command."""
    W = system.noise_cov
    innovation = estimator.innovation_cov if estimator else W
    error = estimator.error_cov if estimator else np.zeros_like(W)
    if not delay and not lag:
        return LoopNoise(innovation, error)
    lead = system.lead(lag)
    ahead = lead @ system.transition(delay)
    steps = delay / system.dt
    error = ahead @ error @ ahead.T
    for step in range(int(np.ceil(steps))):  # The noise that acts while the estimate ages.
        since = lead @ system.transition(step * system.dt)
        error = error + min(1.0, steps - step) * since @ W @ since.T
    # The true state follows s through the lag, ẋ = (s − x)/τ + noise, and so keeps τ seconds'
    # worth of noise more.
    error = error + lag / system.dt * W
    process = ahead @ innovation @ ahead.T
    return LoopNoise((process + process.T) / 2, (error + error.T) / 2)
