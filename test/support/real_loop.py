"""The whole loop of a real vehicle, in continuous time. It imports nothing from the package.

The plant integrates a jerk that arrives late and through a lag. Gusts are Gauss-Markov, samples are
old, and a Kalman filter and a predictor stand before the law. Every quantity is a row of
coefficients: its mean, and then its weight on each independent standard normal draw. So one pass
gives exact means and covariances, and any number of flights can be drawn from it.
"""

from collections import deque
from types import SimpleNamespace

import numpy as np
from oracle import Oracle, matrix, steady_filter
from scipy.linalg import expm

#: Instants in a step. Each delay must be a whole number of them.
FINE = 4


def root(cov):
    values, vectors = np.linalg.eigh(cov)
    return (vectors * values.clip(0) ** 0.5)[:, values > 1e-15]


def fly(keys, mean, cov, K, v):
    """Return the true states at each instant from the first command's arrival, and the commands."""
    model, stepped = keys["model"], Oracle(keys)
    d, dt, lag = model["axes"], model["dt"], model.get("lag", 0)
    n, eye, delta = 3 * d, np.eye(d), dt / FINE
    late, old = model.get("command_delay", 0), keys.get("estimator", {}).get("delay", 0)
    assert np.allclose(np.round(np.array([late, old]) / delta) * delta, [late, old])
    late, old = round(late / delta), round(old / delta)
    wind = model.get("wind", {"acceleration": 0, "time": 1})
    gust, rho = matrix(wind["acceleration"], d), np.exp(-dt / wind["time"])

    # On each axis: position, velocity, acceleration, undelivered acceleration, jerk, wind's rate.
    rates = np.zeros((6, 6))
    rates[0, 1] = rates[1, 2] = rates[2, 5] = 1
    if lag:
        rates[2, 3], rates[3, 3], rates[3, 4] = 1 / lag, -1 / lag, 1
    else:
        rates[2, 4] = 1
    advance = np.kron(expm(rates * delta)[:4], eye)
    to_model = np.kron([[1, -dt, dt**2 / 3], [0, 1, -dt / 2], [0, 0, 1]], eye)
    steer = to_model @ np.kron([[1, lag, 0, 0], [0, 1, lag, 0], [0, 0, 1, 1]], eye)
    W = stepped.W + np.kron(np.diag([0, 0, 4 * (1 - rho) / (1 + rho)]), gust**2)
    C, R = stepped.C, stepped.R
    gain = steady_filter(stepped.A, W, C, R)[0] if R.any() else np.eye(n)

    columns, used = 1 + 2 * n + (len(v) + 4 + (late + old) // FINE) * (2 * n + d), 1

    def draw(factor):
        nonlocal used
        rows = np.zeros((len(factor), columns))
        rows[:, used : used + factor.shape[1]] = factor
        used += factor.shape[1]
        return rows

    def run(state, jerks):
        for jerk in jerks:
            state = advance @ np.vstack([state, jerk, 0 * jerk])
        return state

    # Time starts at the first sample, with no command under way and the state known exactly.
    one, none = np.eye(1, columns), np.zeros((d, columns))
    start = np.outer(mean, one) + draw(root(matrix(cov, n)))
    coast = np.linalg.matrix_power(advance[:, : 4 * d], late + old)
    plant = np.vstack([np.linalg.solve((steer @ coast)[:, :n], start), none])
    belief, sent = plant, deque([none] * (late + old))
    blowing, offset = none, draw(root(stepped.offset_cov[:d, :d]))
    planned, states, commands = np.array(mean, float), [], []
    for k in range(len(v) + (late + old) // FINE + 1):
        command = none
        if k < len(v):
            predicted = steer @ run(belief, sent)
            command = K[k] @ (predicted - np.outer(planned, one)) + np.outer(v[k], one)
            planned = stepped.A @ planned + stepped.B @ v[k]
            commands.append(command)
        sent.extend([command] * FINE)
        jerks = [sent.popleft() for _ in range(FINE)]
        change = (rho - 1) * blowing + draw(gust * np.sqrt(1 - rho**2))
        for jerk in jerks:
            states.append(plant[:n] + np.vstack([offset, none, none]))
            plant = advance @ np.vstack([plant, jerk, change / dt])
        blowing, belief = blowing + change, run(belief, jerks)
        plant[:n] += np.linalg.solve(to_model, draw(root(stepped.W)))
        surprise = C @ to_model @ (plant - belief)[:n] + draw(root(R))
        belief[:n] += np.linalg.solve(to_model, gain @ surprise)
    states = np.array(states[late + old :][: FINE * len(v) + 1])
    return SimpleNamespace(states=states[..., :used], commands=np.array(commands)[..., :used])


def moments(rows):
    """Return the means and covariances of quantities (... x size x coefficients)."""
    return rows[..., 0], rows[..., 1:] @ rows[..., 1:].swapaxes(-1, -2)


def samples(flown, flights, seed=0):
    """Return random flights: their states and their commands, with the flights as the last axis."""
    draws = np.random.default_rng(seed).standard_normal((flown.states.shape[-1], flights))
    draws[0] = 1
    return flown.states @ draws, flown.commands @ draws
