import numpy as np
import pytest

from brt_planner import InputError, load_scenario
from brt_planner.sim.walkers import Walkers


def test_they_move_as_their_velocities_say_and_come_into_view_outside_the_workspace():
    walkers, entries = Walkers(load_scenario("people"), 6, seed=3), 0
    for time in 1.8e9 + np.arange(0, 30, 0.1):
        before, after = walkers.at(time), walkers.at(time + 0.1)
        is_same = np.equal(before.ids, after.ids)
        moved = after.positions - before.positions - 0.1 * before.velocities
        assert np.abs(moved[is_same]).max() < 0.005
        assert (np.abs(after.positions[~is_same, 1] - 7) > 9).all()
        entries += (~is_same).sum()
    assert entries >= 6


def test_the_tracker_speaks_ten_times_a_second():
    walkers = Walkers(load_scenario("people"))
    assert sum(walkers.tracked(0.02 * k) is not None for k in range(100)) == 20
    with pytest.raises(InputError, match="workspace"):
        Walkers(load_scenario("explore"))
