"""The flights and the faults. Each trial returns a row of the table."""

import math
import signal
import time
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from pilot import OFFBOARD, POSITION, Failure, require, speed, wait

#: The scenario's goal, at the height of the flights.
HOME = (3.0, 3.0, 2.5)
#: Goals in the farthest room, two doors from home.
FAR = [(25.0, 12.0), (25.5, 2.0), (22.0, 7.5), (18.0, 12.0), (25.5, 7.0)]
#: A flight has arrived if it ends this many metres from its goal, the estimate's error included.
ARRIVED = 0.6
#: The heading is held if it stays within this angle. The drift without one is twice that.
HEADING = math.radians(15)
#: That of the simulated camera, in degrees.
FIELD_OF_VIEW = 70
#: The camera's flight ends here, behind a door, and facing south: x, y and heading.
POSE = (12.0, 11.0, -math.pi / 2)
#: A hand-back is level if it leaves less than this tilt. A braking one leaves over 20°.
LEVEL = math.radians(10)
#: A fault strikes at this speed, in m/s.
FAULT_SPEED = 1.8
#: Seconds for which a fault lasts: longer than PX4's timeout.
FAULT_SECONDS = 2.5
#: Seconds after its start by which MAVROS has downloaded the parameters, which slows the link.
DOWNLOAD_SECONDS = 20
#: A vehicle has lifted off if it rises by this many metres.
LIFTED = 0.05


@dataclass(frozen=True)
class Row:
    trial: str
    result: str
    passed: bool


class Trials:
    """Give it the running `launch` before each trial."""

    def __init__(self, pilot, operator, wire, scenario):
        self.pilot, self.operator, self.wire, self.scenario = pilot, operator, wire, scenario
        self.launch = None

    def flights(self, name, count):
        """Fly to and fro between home and the farthest room, each time with another heading."""
        self.pilot.fly_to(HOME, 0.0)
        flown = []
        for k in range(count):
            goal = None if k % 2 else FAR[k // 2 % len(FAR)]
            flown.append(self._flight(goal, heading=0.7 * k))
        arrived, clearance, turn, error, seconds = np.array(flown).T
        good = int(np.sum((arrived > 0) & (clearance > 0) & (turn < HEADING)))
        result = (
            f"{good} of {count} arrived untouched with the heading held, in "
            f"{seconds.mean():.1f} s on average. At worst: clearance {clearance.min():.2f} m, "
            f"heading {np.degrees(turn.max()):.0f}°, estimate {error.max():.2f} m off"
        )
        return Row(name, result, good == count)

    def camera(self):
        """Leave home facing away, through unknown space, for a goal that has a heading."""
        self.pilot.fly_to(HOME, -2.0)
        start = self._leave(POSE)
        wait(lambda: self.operator.value("brt_planner", "outcome") not in ("none", "running"), 50)
        seconds = self.pilot.now.time - start.time
        time.sleep(1)
        path = self.pilot.since(start.time)
        positions = np.array([truth.position[:2] for truth in path])
        clearance = self.scenario.scene.distance(positions, 10).min() - self.scenario.vehicle_radius
        strides = np.diff(positions, axis=0) @ [1, 1j]
        aside = np.angle(strides * np.exp([-1j * truth.heading for truth in path[1:]]))
        is_in_view = np.abs(aside) < math.radians(FIELD_OF_VIEW) / 2
        miss = math.dist(positions[-1], POSE[:2])
        turn = abs(math.remainder(path[-1].heading - POSE[2], math.tau))
        result = (
            f"after {seconds:.1f} s: {miss:.2f} m and {math.degrees(turn):.0f}° from the goal. "
            f"Clearance {clearance:.2f} m, and the course was in view for "
            f"{np.average(is_in_view, weights=np.abs(strides)):.0%} of the way"
        )
        return Row("a camera", result, miss < ARRIVED and turn < HEADING and clearance > 0)

    def hand_back(self, name, fault, brakes=False, may_resume=False):
        """Strike at speed. PX4 must go into its failsafe, and stay there when the fault is over.

        If the bridge `brakes`, the failsafe must find the vehicle level. With `may_resume`,
        setpoints wait in a queue that no one can empty. They must then be level, and the failsafe
        must return.
        """
        start = self._speed_up()
        with fault():
            time.sleep(FAULT_SECONDS)
        time.sleep(2)
        path = self.pilot.since(start.time)
        if not path[-1].in_failsafe:
            return Row(name, "PX4 is not in its failsafe", False)
        began = next(truth for truth in path if truth.in_failsafe)
        resumed = [truth for truth in path if truth.in_offboard and truth.time > began.time]
        distance = max(np.linalg.norm(truth.position - start.position) for truth in path)
        result = (
            f"from {speed(start):.1f} m/s, failsafe after {began.time - start.time:.1f} s at "
            f"{speed(began):.1f} m/s, {distance:.1f} m in all. The failsafe was "
        )
        if not resumed:
            return Row(name, f"{result}kept", began.tilt < LEVEL or not brakes)
        last = resumed[-1]
        result += (
            f"cancelled for {last.time - resumed[0].time:.1f} s, at {math.degrees(last.tilt):.0f}° "
            "of tilt"
        )
        return Row(name, result, may_resume and last.tilt < LEVEL)

    def takeover(self):
        """The pilot brakes between two heartbeats, and switches back."""
        self._speed_up()
        self.pilot.await_heartbeat()
        self.pilot.choose(POSITION)
        time.sleep(0.7)
        self.pilot.choose(OFFBOARD)
        time.sleep(0.5)
        with self.launch.stalled("brt_control_node"):
            wait(lambda: self.pilot.now.in_failsafe, 4)
        last = [truth for truth in self.pilot.history if truth.in_offboard][-1]
        ending = "handed back" if self.pilot.now.in_failsafe else "hovering"
        result = f"{ending} at {math.degrees(last.tilt):.0f}° of tilt and {speed(last):.1f} m/s"
        return Row("a takeover of 0.7 s, then the controller stalls", result, last.tilt < LEVEL)

    def reset(self):
        """The estimator resets with hardly a step, so only its counter tells."""
        start = self._speed_up()
        self.pilot.capture_resets += 1
        noticed = wait(lambda: "jumped" in self.operator.says("brt_planner"), 2)
        stopped = wait(lambda: speed(self.pilot.now) < 0.3, 4) and self.pilot.now.in_offboard
        distance = np.linalg.norm(self.pilot.now.position - start.position)
        result = f"{'taken' if noticed else 'NOT taken'} for a jump, {distance:.1f} m to a hover"
        return Row("the estimator resets", result, noticed and stopped)

    def restart(self, mavros):
        """The state that MAVROS makes up at its start must not pass for a landing."""
        self.pilot.fly_to(HOME, 0.0)
        self.await_stream()
        mavros.stop()
        self._await(lambda: not self._is_streaming(), 5, "brt_px4")
        mavros.start()
        is_back = wait(self._is_streaming, 30)
        result = "the stream came back" if is_back else self.operator.says("brt_px4")
        time.sleep(DOWNLOAD_SECONDS)
        return Row("MAVROS restarts in a hover", result, is_back)

    def slow_link(self):
        """Nothing may be streamed, so PX4 must refuse offboard mode."""
        self.pilot.fly_to(HOME, 0.0)
        with self.delayed(0.1):
            time.sleep(5)
            start = time.monotonic()
            self.pilot.choose(OFFBOARD)
            time.sleep(1)
            trip = self.operator.value("brt_px4", "round_trip")
        entered = any(truth.in_offboard for truth in self.pilot.since(start))
        result = f"round trip {trip} s, offboard mode {'ENTERED' if entered else 'refused'}"
        return Row("a link of 0.1 s each way, in a hover", result, not entered)

    def on_the_ground(self, name):
        """Ask for offboard mode, armed."""
        start = self.pilot.now
        was_armed = self.pilot.is_armed
        for _ in range(6):
            self.pilot.choose(OFFBOARD)
            self.pilot.sticks = (0, 0, -1, 0)
            time.sleep(0.4)
        lift = max(truth.position[2] for truth in self.pilot.since(start.time)) - start.position[2]
        result = f"rose {lift:.2f} m" if was_armed else "PX4 had already disarmed"
        return Row(f"offboard mode on the ground, {name}", result, was_armed and lift < LIFTED)

    def await_stream(self):
        self._await(self._is_streaming, 20, "brt_px4")

    @contextmanager
    def delayed(self, seconds):
        self.wire.delay = seconds
        yield
        self.wire.delay = 0.0

    @contextmanager
    def cut(self):
        self.wire.is_cut = True
        yield
        self.wire.is_cut = False

    @contextmanager
    def without_odometry(self):
        self.pilot.withheld = {"LOCAL_POSITION_NED"}
        yield
        self.pilot.withheld = set()

    @contextmanager
    def bridge_ended(self):
        self.launch.process("brt_px4_node").send_signal(signal.SIGINT)
        yield

    def _is_streaming(self):
        return "switch to offboard" in self.operator.says("brt_px4")

    def _flight(self, goal, heading):
        self.pilot.fly_to((*self.pilot.now.position[:2], HOME[2]), heading)
        start = self._leave(goal)
        target = goal or HOME[:2]

        def has_arrived():
            near = math.dist(self.pilot.now.position[:2], target) < ARRIVED
            return near and self.operator.value("brt_control", "mode") == "holding"

        def has_failed():
            return "refused" in self.operator.says("brt_planner") or not self.pilot.now.in_offboard

        wait(lambda: has_arrived() or has_failed(), 60)
        path = self.pilot.since(start.time)
        arrived = has_arrived() and all(truth.in_offboard for truth in path)
        positions = np.array([truth.position for truth in path])
        walls = self.scenario.scene.distance(positions[:, :2], 10).min()
        clearance = min(walls, positions[:, 2].min()) - self.scenario.vehicle_radius
        turn = max(abs(math.remainder(t.heading - start.heading, math.tau)) for t in path)
        error = max(np.linalg.norm(truth.error[:2]) for truth in path)
        seconds = path[-1].time - start.time
        print(
            f"  to {target}: {'arrived' if arrived else 'FAILED'} after {seconds:.1f} s, clearance "
            f"{clearance:.2f} m, heading {math.degrees(turn):.0f}°, estimate {error:.2f} m off"
        )
        if not arrived:
            self.pilot.fly_to((*target, HOME[2]), heading)
        return arrived, clearance, turn, error, seconds

    def _speed_up(self):
        self.pilot.fly_to(HOME, 0.0)
        self._leave(FAR[0])
        self._await(lambda: speed(self.pilot.now) > FAULT_SPEED, 20, "brt_planner")
        return self.pilot.now

    def _leave(self, goal):
        """Hand the vehicle over and send it off, as the checklist says. None is home."""
        self.await_stream()
        self.pilot.choose(OFFBOARD)
        self._await(lambda: self.operator.value("brt_px4", "stage") == "engaged", 10, "brt_px4")
        self._await(lambda: "hovering" in self.operator.says("brt_control"), 10, "brt_control")
        if goal:
            self.operator.send_goal(*goal)
            time.sleep(0.2)
        else:
            self.operator.call("home")
        start = self.pilot.now
        self._await(lambda: self.operator.call("start"), 10, "brt_planner")
        return start

    def _await(self, condition, seconds, node):
        try:
            require(condition, seconds, "")
        except Failure:
            raise Failure(f"waited in vain, and {node} says: {self.operator.says(node)}") from None
