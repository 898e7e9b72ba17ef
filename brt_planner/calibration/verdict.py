"""Judges how far a calibration can be trusted, and says what the user can do about it."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from brt_planner.calibration.bag import Recording
from brt_planner.calibration.fit import Calibration
from brt_planner.calibration.flight_log import FlightLog
from brt_planner.calibration.response import Response
from brt_planner.estimation.twist_check import wrong_twists

#: Seconds of flight that hold enough gusts for the noise to be known to about a tenth.
_ENOUGH_SECONDS = 50.0
#: If the velocity's σ is below this, in m/s, the log is a hover, which does not show lag or drag.
_LEAST_SPEED = 0.25
#: With fewer samples than this in a step, the filter that flies is not the one that is certified.
_LEAST_RATE = 0.85
#: The twist is wrong if the controller would find it so in this fraction of the flight.
_WRONG_TWISTS = 0.05
#: Seconds inserted between the log's segments, so that the twist check does not span two.
_PAUSE = 10.0
#: The minimum coverage of the worst held-out part. A correct model seldom gives less.
_LEAST_COVERAGE = 0.85
#: A gain this far from 1 is worth a remark.
_GAIN_REMARK = 0.1
#: With a gain this far from 1, the vehicle did not follow its commands.
_GAIN_FAULT = 0.4
#: A hover shows the gain only roughly. Even so, one below this means that commands were ignored.
_LEAST_GAIN = 0.2
#: If the jerks' σ is below this, in m/s³, they are too small to show even that.
_LEAST_JERK = 1.5
#: Drag, in 1/s, that widens the noise enough for a remark.
_DRAG_REMARK = 0.08
#: A vehicle that is this many seconds ahead of its commands is worth a remark.
_EARLY_REMARK = 0.02
#: More noise than this in 0.1 s (m, m/s, m/s²), five or more times the default, is a fault.
_MOST_NOISE = np.array([[0.05], [0.15], [0.5]])
#: A reported position error above this many metres is more than the samples' own noise.
_ERROR_REMARK = 0.03


class Verdict(IntEnum):
    """Whether to fly on the numbers."""

    GOOD = 0
    DOUBTFUL = 1
    BAD = 2


class Finding(NamedTuple):
    """A remark for the user. The calibration's verdict is the worst of its findings'."""

    verdict: Verdict
    text: str


def findings(recording: Recording, result: Calibration) -> list[Finding]:
    """Return what the user should know, the worst first. Each fault names its remedy."""
    found = [*_about_the_bag(recording, result.model.log), *_about_the_vehicle(result)]
    return sorted(found, key=lambda each: -each.verdict)


def _about_the_bag(recording: Recording, log: FlightLog) -> Iterator[Finding]:
    if _twist_is_wrong(log):
        yield Finding(
            Verdict.BAD,
            "The twist disagrees with the positions. If it is in another frame, try the other "
            "--twist-frame. If it is missing, give --poses.",
        )
    if log.groups == 1:
        yield Finding(
            Verdict.GOOD,
            "These numbers are for poses alone. In flight, the twist will then be ignored.",
        )
    if log.seconds < _ENOUGH_SECONDS:
        yield Finding(Verdict.DOUBTFUL, "The flight is short. Record a minute or more.")
    if _is_hover(log):
        yield Finding(
            Verdict.DOUBTFUL,
            "The vehicle only hovered, which shows little of its lag and drag. Fly some plans.",
        )
    if log.samples_per_step < _LEAST_RATE:
        yield Finding(
            Verdict.DOUBTFUL, "Many steps had no new sample. Publish the odometry faster."
        )
    if not recording.is_whole:
        yield Finding(
            Verdict.GOOD, "The recorder did not close this bag. What it had written is used."
        )
    if recording.position_error > _ERROR_REMARK:
        yield Finding(
            Verdict.GOOD,
            f"The odometry reports a position error of {recording.position_error:.2g} m. "
            "Flights allow for it. To build the tree for it, add error_cov: "
            f"{recording.position_error**2:.2g}.",
        )


def _about_the_vehicle(result: Calibration) -> Iterator[Finding]:
    log = result.model.log
    response = result.response
    if not log.is_commanded:
        shown = "the odometry's noise"
        if result.gusts:
            shown += " and, from the tilt, the gusts"
        yield Finding(
            Verdict.DOUBTFUL,
            f"With no command/jerk the bag shows only {shown}. It cannot show the lag, the delay "
            "or how well commands are followed, so the acceleration's noise is a guess. Make a "
            "first flight on these numbers, record command/jerk too, and calibrate again.",
        )
        if result.gusts and not _is_hover(log):
            yield Finding(
                Verdict.GOOD, f"The airframe file's drag should be about {response.drag:.2f}."
            )
        return
    if result.model.is_stepped:
        yield Finding(
            Verdict.GOOD, "This flight is a simulation of the stepped model, with no lag or delay."
        )
    if (result.noise > _MOST_NOISE * log.noise_factor).any():
        yield Finding(
            Verdict.BAD,
            "The noise is too large for a healthy flight. Check whether the odometry jumps. If a "
            "pilot flew for part of the time, record the topic engaged, so that it is left out.",
        )
    if result.coverage.min() < _LEAST_COVERAGE:
        yield Finding(
            Verdict.DOUBTFUL,
            "One part of the bag is much rougher than the rest. Record more in those conditions.",
        )
    ignored_commands = response.gain <= _LEAST_GAIN and log.jerks.std() >= _LEAST_JERK
    if ignored_commands or not _is_hover(log):
        yield from _about_the_response(log, response)


def _about_the_response(log: FlightLog, response: Response) -> Iterator[Finding]:
    if abs(response.gain - 1) > _GAIN_REMARK:
        disobeyed = abs(response.gain - 1) > _GAIN_FAULT
        yield Finding(
            Verdict.BAD if disobeyed else Verdict.GOOD,
            f"The vehicle gave {response.gain:.2f} times the commanded acceleration. "
            "Check that it followed the commands, and the autopilot's hover thrust and tilt limit.",
        )
    has_climbed = log.before[:, 1, 2:].var(axis=0).sum() > _LEAST_SPEED**2
    drags = {"drag": response.drag}
    if has_climbed:
        drags["vertical_drag"] = response.vertical_drag
    for key, missed in drags.items():
        if abs(missed) > _DRAG_REMARK:
            yield Finding(
                Verdict.GOOD,
                f"The noise covers drag that the setpoints miss. To narrow it, add "
                f"{missed:.2f} to the airframe file's {key}, and calibrate again.",
            )
    if response.lateness < -_EARLY_REMARK:
        yield Finding(
            Verdict.GOOD,
            f"The vehicle is {-response.lateness:.2f} s ahead of its commands. The noise "
            "covers that. Take it off the airframe file's attitude_lag, and calibrate again.",
        )


def _is_hover(log: FlightLog) -> bool:
    return bool(np.sqrt(log.before[:, 1].var(axis=0).sum()) < _LEAST_SPEED)


def _twist_is_wrong(log: FlightLog) -> bool:
    """Whether the controller's twist check fails for more of the flight than a glitch explains."""
    if log.groups == 1:
        return False
    times = log.dt * np.arange(len(log.jerks)) + _PAUSE * log.segment
    return wrong_twists(times, log.before[:, 0], log.before[:, 1]) > _WRONG_TWISTS
