import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brt_planner.estimation.readings import in_world, repaired

DEFAULT = np.array([0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    "cov", [np.zeros((3, 3)), np.full((3, 3), np.nan), np.diag([-1.0, 5, 5]), -np.eye(3) * 2]
)
def test_an_unknown_covariance_becomes_the_default(cov):
    assert np.array_equal(repaired(cov, DEFAULT), np.diag(DEFAULT))
    assert np.array_equal(in_world(cov, np.eye(3)[::-1], DEFAULT[:2]), np.diag(DEFAULT[:2]))


def test_only_the_unknown_variances_are_replaced():
    cov = np.array([[2.0, 0.5, 0.5], [0.5, 1.0, np.nan], [0.5, np.nan, 0.0]])
    assert np.allclose(repaired(cov, DEFAULT), [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0.3]])


def test_whatever_arrives_becomes_a_covariance():
    random = np.random.default_rng(0)
    for _ in range(300):
        cov = random.normal(size=(3, 3))
        cov[tuple(random.integers(3, size=2))] = random.choice([np.nan, np.inf, -np.inf, 1e308, 0])
        result = in_world(cov, Rotation.random(random_state=random).as_matrix(), DEFAULT)
        assert np.allclose(result, result.T)
        assert np.linalg.eigvalsh(result)[0] >= -1e-9 * np.abs(result).max()


def test_a_huge_variance_counts_on_a_used_axis_and_not_on_an_unused_one():
    tilt = Rotation.from_euler("y", 0.4).as_matrix()
    assert in_world(np.diag([0.01, 0.01, 1e308]), tilt, DEFAULT[:2]).max() < 0.1
    assert in_world(np.diag([1e308, 0.01, 0.01]), tilt, DEFAULT[:2])[0, 0] > 1e5
