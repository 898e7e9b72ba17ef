"""Scenarios and queries for tests, as the plain values that a user would write."""

import copy
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.ndimage import gaussian_filter

from brt_planner import Controller, Gaussian

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"

#: A cart with drag and an unstable tilt: nothing like a quadrotor, and with lopsided limits.
CART = {
    "model": {
        "A": [[1, 0.1, 0], [0, 0.97, 0.1], [0, 0, 1.02]],
        "B": [[0, 0], [0.1, 0], [0.02, 0.1]],
        "D": [[0.01, 0, 0], [0.01, 0.02, 0], [0, 0, 0.02]],
    },
    "horizon": 12,
    "goal": {"mean": [1, 0, 0], "cov": [0.02, 0.03, 0.01]},
    "limits": {
        "state": [{"a": [0, 1, 0.5], "b": 3}, {"a": [0, -1, 0], "b": 2.5}],
        "control": [
            {"a": [1, 1], "b": 6},
            {"a": [-1, 0], "b": 5},
            {"a": [0, -1], "b": 4},
            {"a": [1, -1], "b": 7},
        ],
    },
    "risk": {"state": 0.01, "control": 0.02},
}


def keys_of(name, **changes):
    """Return a shipped scenario's values. `goal__mean=...` sets a key, and None removes it."""
    keys = copy.deepcopy(CART) if name == "cart" else None
    keys = keys or yaml.safe_load((ROOT / "config" / f"{name}.yaml").read_text())
    for path, value in changes.items():
        *sections, last = path.split("__")
        section = keys
        for each in sections:
            section = section.setdefault(each, {})
        if value is None:
            del section[last]
        else:
            section[last] = value
    return keys


def small_room(*obstacles, **changes):
    """Return a 10 m x 6 m room with the goal at (1.5, 3)."""
    room = {
        "limits__workspace": {"min": [0, 0], "max": [10, 6]},
        "goal__mean": [1.5, 3, 0, 0, 0, 0],
        "obstacles": list(obstacles),
    }
    return keys_of("rooms", **{**room, **changes})


def box(low, high):
    return {"box": {"min": low, "max": high}}


def rows_of(name):
    """Return the lines of a JSON Lines file of the project, or else of the shared folder."""
    path = ROOT / "test" / "data" / f"{name}.jsonl"
    if not path.exists():
        path = SHARED / "queries" / f"{name}.jsonl"
    if not path.exists():
        pytest.skip(f"{name} is other people's data, and is not here")
    return [json.loads(line) for line in path.read_text().splitlines()]


def start_of(row):
    return Gaussian(row["mean"], row["cov"])


def at_rest(x, y, cov=0.005):
    return Gaussian([x, y, 0, 0, 0, 0], cov)


def smaller(rng, cov):
    """Return a random covariance ⪯ cov, often singular."""
    size = len(cov)
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
    root = np.linalg.cholesky(cov) @ turn * rng.uniform(-0.3, 1, size).clip(0)
    return root @ root.T


#: On each axis, a gain that holds the quadrotor of `rooms` within about 4 cm.
GAIN = [-20.0, -16.0, -6.0]


def flight(scenario, position, velocity, jerks, cov, gain=GAIN, acceleration=0.0):
    """Return a start, a controller with these jerks, and a target that any end fits.

    A number of steps in place of the jerks keeps the acceleration.
    """
    system = scenario.system
    jerks = np.zeros((jerks, system.axes)) if np.ndim(jerks) == 0 else np.array(jerks, float)
    means = [system.state(position, velocity, acceleration)]
    for jerk in jerks:
        means.append(system.A @ means[-1] + system.B @ jerk)
    K = np.tile(np.kron(gain, np.eye(system.axes)), (len(jerks), 1, 1))
    return Gaussian(means[0], cov), Controller(K, jerks, np.array(means)), Gaussian(means[-1], 1e3)


def thicket(axes, seed=0):
    """Return a grid of 0.1 m cells from the origin, 6 m x 4 m (x 2 m), with ragged blobs in it."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=(60, 40, 20)[:axes]), 2.5)
    return noise > np.quantile(noise, 0.93)


def cubes_of(blocked, resolution=0.1):
    """Return the corners of each blocked cell, for the oracle."""
    corners = np.array(list(itertools.product((0, 1), repeat=blocked.ndim)))
    return resolution * (np.argwhere(blocked)[:, None] + corners)


def open_space(axes=2, risk=0.01, **forecast):
    """Return a scenario with nothing in it but a forecast, for the tests of tracks."""
    return {
        "model": {"axes": axes, "dt": 0.1, "noise": [0.005, 0.02, 0.1]},
        "goal": {"mean": [0] * 3 * axes, "cov": 1},
        "limits": {"jerk": 1000},
        "risk": {"state": risk, "control": 0.3},
        "vehicle_radius": 0.25,
        "error_cov": 0.002,
        "forecast": forecast,
    }
