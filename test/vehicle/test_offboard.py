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
from brt_planner.vehicle.round_trip import MAX_ROUND_TRIP, RoundTrip

AIRFRAME = load_airframe()
SCENARIO = scenario_from_document({"model": {"axes": 2}})
ZERO = np.zeros(3)


class Rig:
    """A link whose odometry and commands can be cut, and which can be restarted."""

    def __init__(self, height=2.0, scenario=SCENARIO, **options):
        self.px4, self.scenario = Autopilot([0, 0, height], **options), scenario
        self.running, self.accel, self.withheld = True, ZERO, set()
        self.frozen, self.twist, self.sent, self.setpoints = None, 1.0, [], []
        self.restart()

    def restart(self):
        self.monitor = AutopilotMonitor(RoundTrip(MAX_ROUND_TRIP, timeout=0.7))
        self.link = Offboard(AIRFRAME, self.scenario, self.monitor)

    def body(self, sample):
        velocity = self.twist * sample["velocity"]
        return BodyState(sample["stamp"], sample["position"], velocity, np.eye(3), ZERO)

    def run(self, seconds):
        for _ in range(round(seconds / PERIOD)):
            now, reports = self.px4.body.time, list(self.px4.reports())
            if self.running:
                self._serve(now, [each for each in reports if each[0] not in self.withheld])
            self.px4.run_until(now + PERIOD)
        return self

    def _serve(self, now, reports):
        for kind, value in reports:
            if kind == "odometry":
                self.link.hear_body(now, self.frozen or self.body(value))
            elif kind == "heartbeat":
                self.monitor.hear_heartbeat(now, Heartbeat(*value[:2]))
            elif kind == "landed":
                self.monitor.hear_landed(value)
            else:
                self.monitor.round_trip.hear(now, value)
        if self.accel is not None and round(now / PERIOD) % 5 == 0:
            self.link.hear_command(now, now, self.accel)
        if (setpoint := self.link.tick(now)) is not None:
            self.sent.append(now)
            self.setpoints.append(setpoint)
            self.px4.hear_setpoint(setpoint)

    def engage(self):
        assert self.run(2.6).px4.request_offboard()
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


def test_the_switch_costs_no_height():
    rig = Rig(drift=0).run(2.6)
    assert rig.px4.request_offboard()
    for _ in range(10):
        assert rig.run(0.3).px4.body.position[2] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("kind", "words"),
    [("odometry", "odometry"), ("heartbeat", "mode is unknown"), ("round trip", "time sync")],
)
def test_there_is_no_stream_without_odometry_the_mode_or_a_round_trip(kind, words):
    rig = Rig()
    rig.withheld = {kind}
    assert words in rig.run(3).message
    assert not rig.sent


def test_without_a_landed_state_it_streams_and_warns():
    rig = Rig(firmware="ArduPilot")
    rig.withheld = {"landed"}
    assert "only min_height guards the ground" in rig.engage().message


@pytest.mark.parametrize("delay", [0.1, 0.5])
def test_there_is_no_stream_over_a_slow_link(delay):
    rig = Rig()
    rig.px4.delay = delay
    assert f"round trip is {2 * delay:.2f} s" in rig.run(4).message
    assert float(rig.link.status().values["round_trip"]) == pytest.approx(2 * delay, abs=0.02)
    assert not rig.sent


def test_one_slow_round_trip_does_not_end_a_flight_and_a_limit_of_zero_takes_any_link():
    rig = Rig().engage()
    rig.monitor.round_trip.hear(rig.px4.body.time, 0.3)
    assert rig.run(0.5).link.stage is Stage.ENGAGED
    unchecked = RoundTrip(0, timeout=0.7)
    unchecked.hear(0.0, 2.0)
    assert unchecked.objection(9.0) == ""


def test_a_link_that_slows_in_flight_gets_a_stop_that_its_late_odometry_does_not_spoil():
    rig = Rig(gust=0.2).engage()
    rig.speed_up(2.0)
    rig.px4.delay = 0.25
    assert "round trip is 0.50 s" in rig.run(2.4).message
    assert rig.link.stage is Stage.RELEASED
    assert np.linalg.norm(rig.px4.body.velocity) < 0.7


def test_offboard_mode_on_the_ground_lifts_nothing_though_the_link_has_a_backlog():
    rig = Rig().run(2.6)
    rig.px4.stick[2] = -2.0
    for _ in range(60):  # It builds up so slowly that the odometry is never stale.
        rig.px4.delay = min(rig.px4.delay + 0.05, 1.15)
        if rig.run(0.1).px4.knows_it_landed:
            rig.px4.request_offboard()
    assert (rig.px4.landed, rig.px4.lifted) == (True, 0)


@pytest.mark.parametrize("seconds", [1.1, 1.4])
@pytest.mark.parametrize("way", ["linked", "hears"])
def test_a_short_outage_does_not_cancel_the_failsafe_that_it_caused(way, seconds):
    rig = Rig().engage()
    rig.speed_up()
    setattr(rig.px4, way, False)
    rig.run(seconds)
    setattr(rig.px4, way, True)
    assert (rig.run(1.5).px4.mode, rig.px4.resumed) == ("AUTO.LOITER", 0)


@pytest.mark.parametrize("seconds", [0.5, 0.9])
def test_a_takeover_between_two_heartbeats_is_not_handed_back_as_wind(seconds):
    rig = Rig(gust=0.2).engage().run(0.3)
    rig.speed_up(2.0)
    rig.px4.choose("POSCTL")
    assert rig.run(seconds).px4.request_offboard()
    assert rig.link.stage is Stage.ENGAGED
    rig.accel = None
    assert rig.run(1.6).link.stage is Stage.RELEASED
    assert np.linalg.norm(rig.px4.setpoint[:2]) < 0.5


def test_a_brake_that_the_vehicle_answers_late_does_not_grow():
    rig = Rig(gust=0.2).engage()
    rig.speed_up()
    rig.px4.body.pipe.extend([rig.px4.setpoint] * 80)
    rig.accel, count = None, len(rig.sent)
    assert rig.run(1.6).link.stage is Stage.RELEASED
    assert np.abs(rig.setpoints[count:])[:, 0].max() < 4.5


@pytest.mark.parametrize("jerk", [2, 5])
def test_on_ardupilot_the_brake_keeps_the_jerk_limit_and_stops(jerk):
    scenario = scenario_from_document({"model": {"axes": 2}, "limits": {"jerk": jerk}})
    rig = Rig(scenario=scenario, firmware="ArduPilot", gust=0.2).engage().run(2)
    for push in np.append(np.arange(1, 7), [6] * 6) / 5:
        rig.accel = np.array([push, 0, 0])
        rig.run(0.1)
    assert rig.px4.body.velocity[0] > 1
    rig.link.hear_command(rig.px4.body.time, 0.0, None)
    rig.accel, count = None, len(rig.sent)
    while rig.run(PERIOD).link.stage is Stage.BRAKING:
        pass
    steps = np.diff(rig.setpoints[count - 1 :], axis=0)
    assert np.abs(steps).max() / PERIOD < 1.05 * jerk
    assert np.linalg.norm(rig.run(0.9).px4.body.velocity) < 0.5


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
    rig = Rig(wind=(0, -3, 0), gust=0.2).engage().run(5)
    rig.speed_up()
    failed = rig.px4.body.time
    if fault == "odometry":
        rig.withheld = {"odometry"}
    elif fault == "frozen":
        rig.frozen = rig.body(rig.px4.body.measure())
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
    rig.withheld, rig.px4.linked = {fault}, fault != "link"
    rig.running, rig.accel = (
        fault not in ("stall", "restart"),
        None if fault == "commands" else ZERO,
    )
    count = len(rig.run(3.2).sent)
    rig.withheld, rig.running, rig.px4.linked, rig.accel = set(), True, True, ZERO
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
    assert "on the ground" in rig.run(2).message
    rig.px4.stick[2] += 0.3
    assert "take off first" in rig.run(2).message
    assert not rig.sent
    rig.px4.stick[2] += 1.5
    rig.engage()


@pytest.mark.parametrize("lands", [False, True])
def test_there_is_no_stream_on_a_roof(lands):
    rig = Rig(5.0 + lands, floor=5.0)
    rig.px4.armed, rig.px4.stick[2] = True, 4.0
    assert rig.run(4).px4.landed
    assert not rig.px4.request_offboard()
    assert "on the ground" in rig.message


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
    monitor = AutopilotMonitor(RoundTrip(0, 0), hitl=True)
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
        rig.withheld, px4.linked, rig.running = {kind}, kind != "link", kind != "stall"
        rig.accel = None if kind == "commands" else ZERO
        rig.run(random.choice([0.1, 0.4, 0.9, 1.3, 2.1, 3.4]))
        engaged += rig.link.stage is Stage.ENGAGED
        assert (px4.resumed, px4.lifted) == (0, 0), f"seed {seed}, {kind} at {px4.body.time:.1f} s"
    return engaged
