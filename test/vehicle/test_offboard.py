"""The offboard link against the stand-in autopilot, in simulated time."""

import numpy as np
import pytest
from autopilot import Autopilot

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.problem.status import Level
from brt_planner.vehicle.airframe import load_airframe
from brt_planner.vehicle.offboard import PERIOD, Offboard, Stage

AIRFRAME = load_airframe()


class Rig:
    """A link whose odometry and commands can be cut."""

    def __init__(self):
        self.px4 = Autopilot(AIRFRAME, [0, 0, 2], seed=1)
        self.link = Offboard(AIRFRAME, load_scenario("rooms"))
        self.odometry, self.accel = True, np.zeros(3)
        self.frozen, self.sent = None, []

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            now = self.px4.body.time
            count = round(now / PERIOD)
            if self.odometry:
                self.link.hear_body(now, self.frozen or self.px4.body.measure())
            if self.accel is not None and count % 5 == 0:
                self.link.hear_command(now, now, self.accel)
            if count % 50 == 0:
                self.link.hear_mode(offboard=self.px4.mode == "OFFBOARD")
            if (setpoint := self.link.tick(now)) is not None:
                self.sent.append(now)
                self.px4.hear_setpoint(setpoint)
            self.px4.run_until(now + PERIOD)

    def engage(self):
        self.run(0.6)
        assert self.px4.request_offboard()
        self.run(1.05)
        assert self.link.stage is Stage.ENGAGED
        return self

    def speed_up(self):
        for accel, seconds in ((1.5, 0.1), (3.0, 0.8), (1.5, 0.1), (0.0, 0.1)):
            self.accel = np.array([accel, 0, 0])
            self.run(seconds)
        assert self.px4.body.motion[1, 0] > 2.4


def test_there_is_no_stream_without_odometry():
    rig = Rig()
    rig.odometry = False
    rig.run(1)
    assert not rig.sent
    assert not rig.px4.request_offboard()


def test_the_stream_is_a_hover_wherever_the_pilot_has_flown_to():
    rig = Rig()
    rig.accel = None
    rig.px4.stick = np.array([3.0, 0.0, 4.0])
    rig.run(5)
    assert rig.px4.request_offboard()
    there = rig.px4.body.motion[0]
    assert there[0] > 2.5
    for _ in range(10):
        rig.run(0.5)
        assert rig.px4.body.motion[0] == pytest.approx(there, abs=0.5)
    assert rig.px4.mode == "OFFBOARD"
    assert np.diff(rig.sent) == pytest.approx(PERIOD)
    assert "controller is silent" in rig.link.status().message


def test_commands_are_ignored_until_offboard_mode():
    rig = Rig()
    rig.accel = np.array([4.0, 4.0, 0.0])
    rig.run(2)
    assert rig.link.stage is Stage.STANDBY
    assert np.abs(rig.px4.setpoint).max() < 1


def test_altitude_is_held_though_the_hover_thrust_is_wrong():
    rig = Rig().engage()
    rig.run(4)
    assert rig.px4.body.motion[:2, 2] == pytest.approx([2, 0], abs=0.12)


@pytest.mark.parametrize("fault", ["odometry", "frozen", "commands", "nan"])
def test_a_fault_at_speed_stops_the_vehicle_and_hands_it_back(fault):
    rig = Rig().engage()
    rig.speed_up()
    failed = rig.px4.body.time
    if fault == "odometry":
        rig.odometry = False
    elif fault == "frozen":
        rig.frozen = rig.px4.body.measure()
    else:
        rig.accel = None if fault == "commands" else np.full(3, np.nan)
    rig.run(0.46)
    assert rig.link.status().level is Level.ERROR
    rig.run(1.6)
    assert rig.sent[-1] < failed + 1.5
    assert rig.px4.mode == "OFFBOARD"  # It is still flying the last setpoint.
    assert np.linalg.norm(rig.px4.body.motion[1]) < 0.7
    rig.run(0.6)
    assert rig.px4.mode == "AUTO.LOITER"


def test_a_shutdown_at_speed_leaves_the_vehicle_still_and_level():
    rig = Rig().engage()
    rig.speed_up()
    for setpoint in rig.link.shut_down():
        rig.px4.hear_setpoint(setpoint)
        rig.px4.run_until(rig.px4.body.time + PERIOD)
    rig.px4.run_until(rig.px4.body.time + 0.9)
    assert np.linalg.norm(rig.px4.body.motion[1]) < 0.7


def test_it_does_not_take_back_what_it_has_handed_over():
    rig = Rig().engage()
    rig.odometry = False
    rig.run(0.4)
    rig.odometry = True
    rig.run(3)
    assert rig.px4.mode == "AUTO.LOITER"
    assert rig.link.stage is Stage.STANDBY
    rig.engage()


def test_a_pilot_who_takes_over_ends_the_engagement():
    rig = Rig().engage()
    rig.px4.mode = "POSCTL"
    rig.run(1.1)
    assert rig.link.stage is Stage.STANDBY
