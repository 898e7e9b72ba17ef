"""Fly a simulated PX4 through hardware.launch.py, and judge it by the simulator's truth.

Start PX4 yourself, with its vehicle on the ground. This starts MAVROS and the launch, and acts as
the pilot: it arms the vehicle, and changes its mode.
"""

import argparse
import os
import signal
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from pilot import Failure, Pilot
from wire import Wire

PARTS = ("calibrate", "flights", "camera", "faults", "ground")
#: Set for the test, and put back after it.
PARAMETERS = {
    "MPC_ACC_DECOUPLE": 0,  # As the manual asks.
    "COM_OF_LOSS_T": 1.0,  # As the manual asks.
    "COM_OBL_RC_ACT": 0,  # The failsafe is Position mode.
    "COM_RC_IN_MODE": 1,  # The sticks come over MAVLink.
    "COM_DISARM_LAND": 10.0,  # Time to try offboard mode after a landing.
    "EKF2_GPS_DELAY": 10.0,  # A simulated receiver is not late.
    "EKF2_GYR_NOISE": 0.1,  # The IMU of SIH is far noisier than the defaults expect...
    "EKF2_ACC_NOISE": 1.0,  # ...and with those the estimate strays by 0.8 m.
}
#: Over its own link PX4 reports its variances. With a simulated GNSS they are too large for the
#: doors of `rooms`, so the position then comes from motion capture.
MOTION_CAPTURE = {"EKF2_GPS_CTRL": 0, "EKF2_EV_CTRL": 3}


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--px4", default="udpin:127.0.0.1:14540", help="its onboard MAVLink link, or a device")
    add("--baud", type=int, default=921600, help="of that device")
    add("--link", choices=["mavros", "px4"], default="mavros", help="as for the launch")
    add("--agent-port", type=int, help="with --link px4: relay PX4's UDP port 8888 to the agent's")
    add("--airframe", type=Path, default=Path(__file__).with_name("airframe.yaml"))
    add("--flights", type=int, default=20, help="after the calibration")
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    add("--folder", type=Path, help="for the logs, the bag and the calibrated scenario")
    add("--patience", type=float, default=30, help="seconds to wait for PX4")
    return parser.parse_args()


def run(args, rows):
    pilot = Pilot(args.px4, args.baud)
    wire = Wire(pilot)
    pilot.require_simulation(args.patience)
    pilot.await_position(args.patience)
    if pilot.is_armed:
        raise Failure("the vehicle is armed: land it, or start PX4 again")

    from session import Session  # Only this needs ROS.

    with ExitStack() as cleanup:
        parameters = PARAMETERS
        if args.link == "px4":
            parameters, pilot.capture_resets = PARAMETERS | MOTION_CAPTURE, 0
        for name, value in parameters.items():
            cleanup.callback(pilot.swap_parameter, name, pilot.swap_parameter(name, value))
        session = Session(args, pilot, cleanup)
        session.connect(wire)
        for part in (part for part in PARTS if part in args.only):
            for row in getattr(session, part)():
                rows.append(row)
                print(f"{row.trial}: {row.result}")


def main():
    args, rows = arguments(), []
    args.folder = (args.folder or Path(tempfile.mkdtemp(prefix="brt_hitl_"))).resolve()
    args.folder.mkdir(parents=True, exist_ok=True)
    os.environ["ROS_LOG_DIR"] = str(args.folder / "ros")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.stdout.reconfigure(line_buffering=True)
    stopped = False
    try:
        run(args, rows)
    except (Failure, OSError, KeyboardInterrupt) as failure:
        print(f"error: {str(failure) or 'interrupted'}", file=sys.stderr)
        stopped = True
    if rows:
        print("\n| trial | result | |\n| --- | --- | --- |")
        for row in rows:
            print(f"| {row.trial} | {row.result} | {'ok' if row.passed else 'FAILED'} |")
        print(f"\nThe logs are in {args.folder}.")
    failed = sum(not row.passed for row in rows) + stopped
    print(f"{sum(row.passed for row in rows)} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
