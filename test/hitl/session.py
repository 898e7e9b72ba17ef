"""The parts of the test, and the programs that they need."""

import os
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from pilot import Failure, require
from stack import Launch, Operator
from trials import FIELD_OF_VIEW, HOME, Row, Trials
from wire import LOOPBACK, Wire, XrceClient, free_port

from brt_planner.files.scenario_reader import load_scenario
from brt_planner.ros.processes import loopback_environment

#: The UDP port at which PX4 looks for its agent.
XRCE_PORT = 8888
#: So many flights fill the minute that a calibration wants.
FIRST_FLIGHTS = 4
GUESSED = Path(__file__).with_name("rooms.yaml")
#: Seconds that the launch may take, with the build of a tree.
LAUNCH_SECONDS = 300
#: With no budget a flight risks up to 2% of a touch, too much to ask for twenty without one. The
#: guessed model gets none, since its margins would close the doors.
RISK = {"flight": 0.003}


def write_rooms(path, changes, comments):
    """Write the guessed scenario with some keys changed."""
    document = yaml.safe_load(GUESSED.read_text())
    for key, new in changes.items():
        document[key] = {**document.get(key, {}), **new} if isinstance(new, dict) else new
    path.write_text(comments + yaml.safe_dump(document, default_flow_style=None))


class Session:
    """Each part yields rows of the table. Whatever is started is ended by `cleanup`."""

    def __init__(self, args, pilot, cleanup):
        if not shutil.which("ros2"):
            raise Failure("there is no ros2 command: source ROS 2 and this package's workspace")
        confined = loopback_environment()
        if args.link == "px4":  # PX4's topics are in the domain that the user gave it.
            del confined["ROS_DOMAIN_ID"]
        os.environ.update(confined)
        self._args, self._pilot, self._cleanup = args, pilot, cleanup
        self._calibrated = args.folder / "rooms_calibrated.yaml"
        self._operator = Operator()
        cleanup.callback(self._operator.close)
        self._trials = Trials(pilot, self._operator, None, load_scenario(GUESSED))
        self._mavros = None
        cleanup.callback(self._land)

    def connect(self, mavlink_wire):
        """Put a wire in the bridge's link, and start MAVROS at its other end if it is used."""
        if self._args.link == "mavros":
            mavlink_wire.program_port = port = free_port()
            url = f"udp://{LOOPBACK}:{port}@{LOOPBACK}:{mavlink_wire.port}"
            log = self._args.folder / "mavros.log"
            self._mavros = Launch(
                log, "mavros", "px4.launch", fcu_url=url, tgt_system=self._pilot.system
            )
            self._cleanup.callback(self._mavros.stop)
            self._trials.wire = mavlink_wire
        elif self._args.agent_port:
            self._trials.wire = Wire(XrceClient(XRCE_PORT), self._args.agent_port)
        self._cleanup.callback(self._stop_launch)

    def calibrate(self):
        """Fly on a guessed model, and find the vehicle's model from the bag."""
        bag = self._args.folder / "flight"
        shutil.rmtree(bag, ignore_errors=True)
        self._calibrated.unlink(missing_ok=True)
        self._launch()
        self._take_off()
        start = time.monotonic()
        with self._operator.recording(bag):
            yield self._trials.flights("`rooms`, on a guessed model", FIRST_FLIGHTS)
        errors = np.array([truth.error[:2] for truth in self._pilot.since(start)])
        self._stop_launch()
        command = [sys.executable, "-m", "brt_planner", "calibrate", bag]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise Failure(f"brt calibrate failed: {done.stderr}")
        # No bag shows how far the estimate is from the truth.
        error_cov = round(float(np.mean(errors**2)), 4)
        notes = [line for line in done.stdout.splitlines(keepends=True) if line.startswith("#")]
        changes = {**yaml.safe_load(done.stdout), "error_cov": error_cov, "risk": RISK}
        write_rooms(self._calibrated, changes, "".join(notes))
        verdict = next(line for line in notes if "Verdict" in line).strip("# .\n")
        result = f"{verdict}. The truth gives an `error_cov` of {error_cov}"
        yield Row("`brt calibrate`", result, "bad" not in verdict)

    def flights(self):
        self._launch()
        self._take_off()
        model = "calibrated" if self._calibrated.exists() else "on a guessed model"
        yield self._trials.flights(f"`rooms`, {model}", self._args.flights)

    def camera(self):
        """Fly with no scene, and a simulated camera that reveals it from the estimated pose."""
        known = self._calibrated if self._calibrated.exists() else GUESSED
        blind = self._args.folder / "rooms_unknown.yaml"
        document = yaml.safe_load(known.read_text()) | {"obstacles": [], "tree": {"nodes": 1}}
        blind.write_text(yaml.safe_dump(document))
        self._stop_launch()
        self._launch(scenario=blind, world=known, heading="travel", field_of_view=FIELD_OF_VIEW)
        self._take_off()
        yield self._trials.camera()
        self._stop_launch()

    def faults(self):
        self._launch()
        self._take_off()
        trials = self._trials
        hand_back, stalled = trials.hand_back, trials.launch.stalled
        yield hand_back("the controller stalls", partial(stalled, "brt_control_node"), brakes=True)
        yield hand_back("the bridge stalls", partial(stalled, "brt_px4_node"))
        if trials.wire:
            yield hand_back("the link is cut", trials.cut)
            slow = partial(trials.delayed, 0.25)
            yield hand_back("the link slows to 0.25 s each way", slow, brakes=True)
        if trials.wire and not self._mavros:
            yield hand_back("setpoints come 1.5 s late", partial(trials.delayed, 1.5))
        if self._mavros:
            yield hand_back("the odometry is lost", trials.without_odometry, brakes=True)
            stall = partial(self._mavros.stalled, "mavros_node")
            yield hand_back("MAVROS stalls", stall, may_resume=True)
            yield trials.restart(self._mavros)
        else:
            yield trials.reset()
        yield trials.takeover()
        if trials.wire:
            yield trials.slow_link()
        yield hand_back("the bridge is shut down", trials.bridge_ended, brakes=True)
        self._stop_launch()

    def ground(self):
        self._land()
        self._launch()
        pilot, trials = self._pilot, self._trials
        pilot.arm()
        yield trials.on_the_ground("before the take-off")
        self._take_off()
        trials.await_stream()
        pilot.land()
        yield trials.on_the_ground("just after a landing")
        if trials.wire:
            self._take_off()
            trials.await_stream()
            with trials.delayed(1.15):
                pilot.land()
                yield trials.on_the_ground("with a backlog of 2.3 s")

    def _launch(self, scenario=None, **arguments):
        """Start hardware.launch.py, unless it runs."""
        if self._trials.launch:
            return
        scenario = scenario or (self._calibrated if self._calibrated.exists() else GUESSED)
        operator, args = self._operator, self._args
        operator.statuses.clear()
        self._trials.launch = launch = Launch(
            args.folder / "launch.log",
            "brt_planner",
            "hardware.launch.py",
            scenario=scenario,
            airframe=args.airframe.resolve(),
            link=args.link,
            **arguments,
        )

        def is_up():
            for each in filter(None, (launch, self._mavros)):
                each.require_running()
            has_link = operator.value("brt_px4", "round_trip")
            return has_link and operator.value("brt_planner", "phase")

        require(is_up, LAUNCH_SECONDS, f"the nodes do not come up: see {launch.log}")

    def _stop_launch(self):
        if launch := self._trials.launch:
            self._trials.launch = None
            launch.stop()

    def _take_off(self):
        pilot = self._pilot
        if pilot.has_landed:
            pilot.arm()
            pilot.fly_to((*pilot.now.position[:2], HOME[2]), pilot.now.heading)

    def _land(self):
        if self._pilot.is_armed:
            self._pilot.land()
            self._pilot.disarm()
