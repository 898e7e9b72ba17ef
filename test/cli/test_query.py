import numpy as np
import pytest

from brt_planner.cli.query import start_from_words
from brt_planner.problem.errors import InputError


@pytest.mark.parametrize(
    "words", [["-1e-3", "2", "3"], ["-0.001 2 3"], ["[-.001,", "2,", "3]"], ["-0.001,2,3"]]
)
def test_a_mean_is_read_however_it_is_typed(words):
    assert start_from_words(words, ["1"], 3).mean.tolist() == [-0.001, 2, 3]


def test_a_covariance_may_be_typed_row_after_row():
    start = start_from_words(["0", "0"], ["2", "1", "1", "3"], 2)
    assert np.array_equal(start.cov, [[2, 1], [1, 3]])


def test_a_decimal_comma_is_never_taken_for_two_numbers():
    with pytest.raises(InputError, match="--cov has a decimal comma in 0,1"):
        start_from_words(["0", "0"], ["0,1"], 2)
