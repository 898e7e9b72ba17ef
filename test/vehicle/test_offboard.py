"""The offboard link against the stand-in autopilot, in simulated time."""

import numpy as np
import pytest
from autopilot import Autopilot

from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.problem.status import Level
from brt_planner.vehicle.airframe import load_airframe
from brt_planner.vehicle.autopilot import AutopilotMonitor, Heartbeat
from brt_planner.vehicle.inner_loop import BodyState
from brt_planner.vehicle.offboard import PERIOD, Offboard, Stage

AIRFRAME = load_airframe()
SCENARIO = scenario_from_document({"model": {"axes": 2}})
ZERO = np.zeros(3)


class Rig:
    """A link whose odometry and commands can be cut, and which can be restarted."""

    def __init__(self, height=2.0, hitl=False, **options):
        self.px4, self.hitl = Autopilot([0, 0, height], **options), hitl
        self.odometry, self.running, self.accel = True, True, ZERO
        self.frozen, self.twist, self.sent = None, 1.0, []
        self.restart()

    def restart(self):
        self.monitor = AutopilotMonitor(hitl=self.hitl)
        self.link = Offboard(AIRFRAME, SCENARIO, self.monitor)

    def measure(self):
        stamp, (position, velocity), _ = self.px4.body.samples[0]
        return BodyState(stamp, position, self.twist * velocity, np.eye(3), ZERO)

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            now = self.px4.body.time
            if self.running:
                self._serve(now)
            self.px4.run_until(now + PERIOD)
        return self

    def _serve(self, now):
        if self.odometry and self.px4.linked:
            self.link.hear_body(now, self.frozen or self.measure())
        if self.accel is not None and round(now / PERIOD) % 5 == 0:
            self.link.hear_command(now, now, self.accel)
        if report := self.px4.report():
            self.monitor.hear_heartbeat(now, Heartbeat.from_report(report))
        if (setpoint := self.link.tick(now)) is not None:
            self.sent.append(now)
            self.px4.hear_setpoint(setpoint)

    def engage(self):
        assert self.run(3.6).px4.request_offboard()
        assert self.run(1.1).link.stage is Stage.ENGAGED
        return self

    def speed_up(self, most=3.0):
        for share, seconds in ((0.5, 0.1), (1.0, 0.8), (0.5, 0.1), (0.0, 0.1)):
            self.accel = np.array([share * most, 0, 0])
            self.run(seconds)
        assert self.px4.body.velocity[0] > 0.7 * most

    @property
    def message(self):
        return self.link.status().message


@pytest.mark.parametrize("waited", [2.8, 3.2, 3.6, 4.3, 5.0])
def test_the_height_that_the_switch_costs_is_regained(waited):
    rig = Rig().run(waited)
    height = rig.px4.body.position[2]
    assert rig.px4.request_offboard()
    assert rig.run(5).px4.body.position[2] == pytest.approx(height, abs=0.1)


def test_there_is_no_stream_without_odometry_or_without_the_mode():
    rig = Rig()
    rig.odometry = False
    assert "odometry" in rig.run(3).message
    assert not rig.sent
    rig = Rig()
    rig.px4.report = lambda: None
    assert "mode is unknown" in rig.run(4).message
    assert not rig.sent


def test_the_stream_is_a_hover_wherever_the_pilot_has_flown_to():
    rig = Rig()
    rig.accel, rig.px4.stick = None, np.array([3.0, 0.0, 4.0])
    assert rig.run(5).px4.request_offboard()
    there = rig.px4.body.position
    assert there[0] > 2.5
    for _ in range(10):
        assert rig.run(0.5).px4.body.position == pytest.approx(there, abs=0.5)
    assert rig.px4.mode == "OFFBOARD"
    assert np.diff(rig.sent) == pytest.approx(PERIOD)
    assert "controller is silent" in rig.message


def test_commands_are_ignored_until_offboard_mode():
    rig = Rig()
    rig.accel = np.array([4.0, 4.0, 0.0])
    assert rig.run(3).link.stage is Stage.STANDBY
    assert np.abs(rig.px4.setpoint[:2]).max() < 1


def test_altitude_is_held_though_the_hover_thrust_is_wrong():
    rig = Rig(drift=0).engage()
    assert rig.px4.body.position[2] == pytest.approx(2, abs=0.45)
    assert rig.run(4).px4.body.position[2] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("fault", ["odometry", "frozen", "commands", "nan"])
def test_a_fault_at_speed_stops_the_vehicle_and_hands_it_back(fault):
    rig = Rig(wind=(0, -3, 0), gust=0.2).engage()
    rig.speed_up()
    failed = rig.px4.body.time
    if fault == "odometry":
        rig.odometry = False
    elif fault == "frozen":
        rig.frozen = rig.measure()
    else:
        rig.accel = None if fault == "commands" else np.full(3, np.nan)
    assert rig.run(0.46).link.status().level is Level.ERROR
    rig.run(1.4)
    assert rig.sent[-1] < failed + 1.5
    assert rig.px4.mode == "OFFBOARD"  # It is still flying the last setpoint.
    assert np.linalg.norm(rig.px4.body.velocity) < 0.7
    assert rig.run(0.8).px4.mode == "AUTO.LOITER"


@pytest.mark.parametrize("twist", [0.0, -1.0])
def test_a_wrong_twist_does_not_turn_the_stop_into_a_push(twist):
    rig = Rig().engage()
    rig.twist = np.array([twist, twist, 1])
    rig.speed_up(1.0)
    speed, rig.accel = rig.px4.body.velocity[0], None
    rig.link.hear_command(rig.px4.body.time, 0.0, None)
    assert abs(rig.run(1.3).px4.body.velocity[0]) < 0.6 * speed


def test_a_vehicle_that_is_held_is_handed_back_level():
    rig = Rig(gust=0.2).engage().run(2)
    rig.px4.body.is_caught = True
    for push in np.arange(1, 12):  # As the controller winds up.
        rig.accel = np.array([push, 0, 0])
        if rig.run(0.3).link.stage is not Stage.ENGAGED:
            break
    assert "grounded or caught" in rig.run(0.5).message
    assert rig.link.stage is Stage.RELEASED
    assert np.abs(rig.px4.setpoint[:2]).max() < 2


@pytest.mark.parametrize(("mass_ratio", "stage"), [(1.4, Stage.ENGAGED), (2.2, Stage.RELEASED)])
def test_a_vehicle_that_has_lost_half_of_its_thrust_is_handed_back(mass_ratio, stage):
    rig = Rig(height=30).engage().run(2)
    rig.px4.body.mass_ratio = mass_ratio
    assert rig.run(5).link.stage is stage


def test_a_shutdown_at_speed_leaves_the_vehicle_still_and_level():
    rig = Rig(gust=0.2).engage().run(1)
    rig.speed_up()
    for setpoint in rig.link.shut_down():
        rig.px4.hear_setpoint(setpoint)
        rig.px4.run_until(rig.px4.body.time + PERIOD)
    rig.px4.run_until(rig.px4.body.time + 0.9)
    assert np.linalg.norm(rig.px4.body.velocity) < 0.7


@pytest.mark.parametrize("firmware", ["PX4 1.15", "ArduPilot"])
@pytest.mark.parametrize("fault", ["odometry", "commands", "link", "stall", "restart"])
def test_it_is_silent_after_a_hand_back_until_the_pilot_has_chosen_a_mode(firmware, fault):
    rig = Rig(firmware=firmware).engage()
    rig.odometry, rig.px4.linked = fault != "odometry", fault != "link"
    rig.running, rig.accel = (
        fault not in ("stall", "restart"),
        None if fault == "commands" else ZERO,
    )
    count = len(rig.run(3.2).sent)
    rig.odometry, rig.running, rig.px4.linked, rig.accel = True, True, True, ZERO
    if fault == "restart":
        rig.restart()
    assert len(rig.run(4).sent) == count
    assert ("failsafe" if firmware != "ArduPilot" else "GUIDED afresh") in rig.message
    rig.px4.choose("POSCTL")
    assert rig.engage().px4.resumed == 0


def test_a_pilot_who_takes_over_ends_the_engagement():
    rig = Rig().engage()
    rig.px4.choose("POSCTL")
    assert rig.run(1.6).link.stage is Stage.STANDBY


@pytest.mark.parametrize("floor", [0.0, 7.0, -3.0])
def test_on_the_ground_there_is_no_stream_until_the_pilot_has_taken_off(floor):
    rig = Rig(floor, floor=floor).run(2)
    rig.px4.armed = True
    assert "take off first" in rig.run(3).message
    assert not rig.sent
    rig.px4.stick[2] += 1.5
    rig.engage()


@pytest.mark.parametrize("lands", [False, True])
def test_it_does_not_lift_off_a_roof_that_it_takes_for_the_air(lands):
    rig = Rig(5.0 + lands, floor=5.0)
    rig.px4.armed, rig.px4.stick[2] = True, 4.0
    assert rig.run(4).px4.landed
    assert rig.px4.request_offboard()
    assert "staying down" in rig.run(4).message
    assert (rig.px4.lifted, rig.px4.body.position[2]) == (0, 5.0)


def test_the_last_setpoint_before_a_fast_landing_is_no_request_to_take_off():
    rig = Rig().run(3.6)
    rig.px4.stick[2], rig.px4.keeps_early_setpoints = -2.0, True
    assert rig.run(1.6).px4.landed
    assert rig.px4.request_offboard()  # The stream has ended, but not timed out.
    assert rig.run(2).px4.lifted == 0


def test_a_low_battery_is_a_warning_and_termination_is_the_end():
    rig = Rig(firmware="PX4 1.14").engage()
    rig.px4.low_battery = True
    assert rig.run(2).link.stage is Stage.ENGAGED
    assert (rig.link.status().level, "battery" in rig.message) == (Level.WARN, True)
    rig.px4.terminated = True
    assert "FLIGHT_TERMINATION: handed back" in rig.run(1.6).message
    assert rig.sent[-1] < rig.px4.body.time - 0.05


def test_with_hardware_in_the_loop_termination_may_mean_armed():
    monitor = AutopilotMonitor(hitl=True)
    monitor.hear_heartbeat(0.0, Heartbeat("OFFBOARD", "FLIGHT_TERMINATION"))
    assert (monitor.is_offboard, monitor.fault()) == (True, "")


@pytest.mark.slow
@pytest.mark.parametrize("firmware", ["PX4 1.15", "PX4 1.14", "ArduPilot"])
def test_no_order_of_events_takes_the_vehicle_back_or_off_the_ground(firmware):
    assert random_flight(firmware, seed=len(firmware) + ord(firmware[-1]), events=70) > 0


def random_flight(firmware, seed, events=50):
    """Return after how many of the events the link was engaged."""
    random, engaged = np.random.default_rng(seed), 0
    rig = Rig(0.0, firmware=firmware, seed=seed)
    px4 = rig.px4
    kinds = ["offboard"] * 4 + ["climb"] * 3 + ["land", "odometry", "commands", "link", "stall"]
    for kind in random.choice([*kinds, "restart"], events):
        px4.armed = not px4.landed or random.random() < 0.8
        if kind == "offboard":
            px4.request_offboard()
        elif kind in ("climb", "land") and px4.choose("POSCTL"):
            px4.stick[2] = 1.5 if kind == "climb" else -1.0
        elif kind == "restart":
            rig.restart()
        rig.odometry, px4.linked, rig.running = (kind != k for k in ("odometry", "link", "stall"))
        rig.accel = None if kind == "commands" else ZERO
        rig.run(random.choice([0.1, 0.4, 0.9, 1.3, 2.1, 3.4]))
        engaged += rig.link.stage is Stage.ENGAGED
        assert (px4.resumed, px4.lifted) == (0, 0), f"seed {seed}, {kind} at {px4.body.time:.1f} s"
    return engaged
