"""Findings about the odometry, by the tests that the controller applies in flight."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from brt_planner.doctor.capture import CLOCK, Capture, Finding, Topic, seconds
from brt_planner.estimation.readings import Odometry, Sample
from brt_planner.estimation.twist_check import TwistCheck
from brt_planner.estimation.validator import (
    OLDEST_SECONDS,
    OTHER_CLOCK,
    EstimateSettings,
    EstimateValidator,
)
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.planning.planner import Planner
from brt_planner.problem.errors import InputError, Refusal
from brt_planner.problem.gaussian import Array, Gaussian, max_sigma
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level

#: Samples this many seconds older than the scenario says make the controller widen its margins.
_AGE_TOLERANCE = 0.04
#: The twist is judged on samples this many seconds apart, as in flight...
_TWIST_PERIOD = 0.09
#: ...and passes only if the vehicle has moved this many metres in ten of them. Slower
#: motion with no twist at all could pass for a bias.
_LEAST_MOTION = 0.8
#: A position this many metres, or typical deviations, from where the twist led is a jump.
_JUMP, _JUMP_SIGMAS = 0.3, 10.0
#: Scatter this many times the scenario's is no chance of a short sample.
_SCATTER_TOLERANCE = 1.6
#: A reported position error above this many metres narrows a usual door by a quarter or more.
_LARGE_ERROR = 0.15


class OdometryChecks:
    """The checks of one topic. With no scenario they assume two axes and a step of 0.1 s."""

    def __init__(
        self, capture: Capture, topic: Topic, scenario: Scenario | None, settings: EstimateSettings
    ) -> None:
        self._capture, self._twist_in_world = capture, settings.twist_in_world
        self._settings = settings
        self._given = scenario if scenario and scenario.system.axes else None
        self._scenario = self._given or scenario_from_document({"model": {"axes": 2}})
        self._readings = [_reading(message) for message in topic.messages]
        self._received = capture.ros_times(topic)
        self._stamps = np.array([reading.stamp for reading in self._readings])

    def findings(self) -> Iterator[Finding]:
        """Yield what each check finds."""
        yield from self._rate()
        yield from self._age()
        yield self._frame()
        samples, complaint = self._samples(self._twist_in_world)
        if complaint:
            level = Level.ERROR if len(samples) < len(self._readings) / 2 else Level.WARN
            yield Finding(
                level, "odometry", complaint, "Mend the driver, or wait for it to settle."
            )
        if len(samples) > 3:
            yield from self._twist(samples)
            yield from self._covariance(samples)

    def _rate(self) -> Iterator[Finding]:
        intervals, dt = np.diff(self._received), self._scenario.system.dt
        timeout = EstimateValidator(self._scenario).timeout
        if not len(intervals) or intervals.max() > timeout:
            pause = f"pauses for {intervals.max():.2f} s" if len(intervals) else "came only once"
            remedy = f"After {timeout:g} s the controller hands back. Check the link and the load."
            yield Finding(Level.ERROR, "rate", f"the odometry {pause}", remedy)
        elif intervals.mean() > 1.1 * dt:
            text = f"{1 / intervals.mean():.3g} Hz is less than one sample a step"
            yield Finding(Level.WARN, "rate", text, f"Publish it at {3 / dt:.0f} Hz or more.")

    def _age(self) -> Iterator[Finding]:
        stamps, scenario = self._stamps, self._scenario
        age, changes = float(np.median(self._received - stamps)), np.diff(stamps)
        oldest = max(OLDEST_SECONDS, scenario.estimate_delay + OLDEST_SECONDS / 2)
        level, text, remedy = Level.OK, f"samples are {age:.3f} s old", ""
        if not stamps.any():
            level, text, remedy = Level.WARN, "all are zero", "Stamp each sample when it is taken."
        elif len(changes) and (changes == 0).mean() > 0.9:
            level, text = Level.ERROR, "they do not advance, so the estimate is stale"
            remedy = "Restart the estimator. In a simulator, check its use_sim_time and /clock."
        elif not -scenario.system.dt <= age <= OTHER_CLOCK:
            level, text = Level.WARN, f"they are from another clock, {abs(age):.3g} s away"
            remedy = "Synchronise the clocks, or publish /clock. Until then their age is unknown."
        elif age > oldest:
            level, text = Level.ERROR, f"{text}, which is stale"
            remedy = "Use the estimator's output at its IMU's rate, or synchronise the clocks."
        elif age > scenario.estimate_delay + _AGE_TOLERANCE:
            level, remedy = Level.WARN, f"Calibrate, or set estimator.delay to {age:.2f}."
        elif self._capture.of_kind(CLOCK):
            text += " by /clock, so every node needs use_sim_time"
        yield Finding(level, "stamps", text, remedy)
        if (changes < 0).any():
            remedy = "Look for a second source, or a bag that loops."
            yield Finding(Level.WARN, "stamps", f"{(changes < 0).sum()} run backwards", remedy)

    def _frame(self) -> Finding:
        frames, last = sorted({each.frame for each in self._readings}), self._readings[-1]
        if frames[1:]:
            text = f"the odometry comes in {' and '.join(map(repr, frames))}"
            return Finding(Level.ERROR, "frames", text, "Keep one source on this topic.")
        text = f"the odometry gives '{last.child_frame}' in '{last.frame}'"
        try:
            EstimateValidator(self._scenario, self._settings).check_frame(last.frame)
        except InputError:
            remedy = f"If its z points up, give the nodes frame:={last.frame}, and this --frame."
            if given := self._settings.frame:
                return Finding(Level.ERROR, "frames", f"{text}, and not in '{given}'", remedy)
            return Finding(Level.WARN, "frames", f"{text}, which is no usual world frame", remedy)
        return Finding(Level.OK, "frames", text)

    def _samples(self, twist_in_world: bool) -> tuple[list[Sample], str]:
        """Return what the controller would accept, and what it would say of the rest."""
        settings = EstimateSettings(twist_in_world=twist_in_world)
        scenario = self._scenario
        if not self._given:  # The goal only tells how far away a position is absurd.
            first = np.nan_to_num(self._readings[0].position[:2]).clip(-1e8, 1e8)
            scenario = scenario.with_goal(scenario.system.state(first))
        validator, samples, complaint = EstimateValidator(scenario, settings), [], ""
        for now, reading in zip(self._received, self._readings, strict=True):
            before, same = validator.sample, reading.child_frame == reading.frame
            validator.hear(now, replace(reading, frame="map", child_frame="map" * same))
            if validator.sample and validator.sample is not before:
                samples.append(replace(validator.sample, time=reading.stamp or now))
            complaint = validator.dropped.text(now) or complaint
        count = validator.dropped.count
        return samples, f"{count} times the controller {complaint}" if count else ""

    def _motion(self, samples: list[Sample]) -> tuple[Array, Array, Array]:
        system, values = self._scenario.system, np.array([each.values for each in samples])
        times = np.array([each.time for each in samples])
        return times, values[:, system.position], values[:, system.velocity]

    def _twist(self, samples: list[Sample]) -> Iterator[Finding]:
        times, p, v = self._motion(samples)
        other = self._samples(not self._twist_in_world)[0]
        agrees, has_moved = _compare(times, p, v)
        if not agrees or not v.any():
            text, remedy = "it disagrees with the positions", "Mend the driver's velocity."
            if not v.any():
                text, remedy = "it is always zero", "Fuse the poses into odometry with a velocity."
            elif len(other) > 3 and _compare(*self._motion(other))[0]:
                frame = "child" if self._twist_in_world else "world"
                text, remedy = (
                    f"it is in the {frame} frame",
                    f"Give the nodes twist_frame:={frame}.",
                )
            elif _compare(times, p, -v)[0]:
                text = "it is negated"
            yield Finding(Level.ERROR if has_moved else Level.WARN, "twist", text, remedy)
            return
        if has_moved:
            yield Finding(Level.OK, "twist", "it agrees with the positions")
        else:
            remedy = (
                "Turn the vehicle by 90°, and carry it briskly for a few metres while this runs."
            )
            yield Finding(Level.WARN, "twist", "the vehicle moved too little to judge it", remedy)
        misses = np.linalg.norm(_misses(times, p, v), axis=1)
        if (largest := misses.max()) > max(_JUMP, _JUMP_SIGMAS * np.median(misses)):
            remedy = "Each jump stops a flight. Fly on the estimator's smooth frame, not on map."
            yield Finding(Level.WARN, "position", f"it jumps, by up to {largest:.2f} m", remedy)

    def _covariance(self, samples: list[Sample]) -> Iterator[Finding]:
        scenario, position = self._scenario, self._scenario.system.position
        reported = samples[-1].cov[position, position]
        sigma = float(max_sigma(reported))
        text = f"the position's error is reported as {sigma:.2g} m"
        if sigma > _LARGE_ERROR and not self._given:
            remedy = (
                f"Plans keep about {3 * sigma:.2g} m more from obstacles. Improve the estimate."
            )
            yield Finding(Level.WARN, "covariance", text, remedy)
        elif sigma or scenario.position_error_cov.any():
            text = text if sigma else "none is reported, so the scenario's error_cov is used"
            yield Finding(Level.OK, "covariance", text)
        else:
            remedy = "Measure how far the position drifts, and set error_cov in the scenario."
            yield Finding(
                Level.WARN, "covariance", "none is reported, so none is allowed for", remedy
            )
        if self._given:
            yield from self._scatter(samples)
            yield self._first_plan(samples[-1], reported)

    def _scatter(self, samples: list[Sample]) -> Iterator[Finding]:
        scenario, system = self._scenario, self._scenario.system
        assumed = np.diag(system.noise_cov)[system.position_and_velocity] / 2
        if estimator := scenario.estimator:
            measured = np.diag(estimator.C.T @ estimator.measurement_cov @ estimator.C)
            assumed = assumed + measured[system.position_and_velocity]
        times, p, v = self._motion(samples)
        # The median of a difference leaves jumps and smooth motion out.
        changes = {
            "m": _misses(times, p, v) / np.sqrt(2),
            "m/s": np.diff(v, 2, axis=0) / np.sqrt(6),
        }
        for (unit, change), part in zip(changes.items(), np.split(assumed, 2), strict=True):
            seen, allowed = 1.48 * np.median(np.abs(change)), np.sqrt(part.mean())
            if seen > _SCATTER_TOLERANCE * allowed:
                text = (
                    f"samples scatter by {seen:.2g} {unit}, and the scenario allows {allowed:.2g}"
                )
                yield Finding(Level.WARN, "noise", text, "Record a flight, and run brt calibrate.")

    def _first_plan(self, sample: Sample, reported: Array) -> Finding:
        scenario, position = self._scenario, sample.values[self._scenario.system.position]
        where = ", ".join(f"{x:.2f}" for x in position)
        start = Gaussian(scenario.system.state(position), scenario.process_cov)
        is_larger = max_sigma(reported) > max_sigma(scenario.position_error_cov)
        try:
            Planner(scenario).plan(start, error_cov=reported if is_larger else None)
        except (Refusal, InputError) as error:
            remedy = (
                "Check that the scenario is in the odometry's frame, and wide enough for its error."
            )
            return Finding(Level.ERROR, "scenario", f"no plan from ({where}): {error}", remedy)
        return Finding(Level.OK, "scenario", f"there is a plan from ({where}) with that error")


def _misses(times: Array, p: Array, v: Array) -> Array:
    return np.asarray(np.diff(p, axis=0) - np.diff(times)[:, None] * (v[1:] + v[:-1]) / 2)


def _compare(times: Array, p: Array, v: Array) -> tuple[bool, bool]:
    """Return whether the twist passes the controller's test, and whether the vehicle moved."""
    check, agrees, kept = TwistCheck(p.shape[1]), True, [0]
    for k, time in enumerate(times):
        if not 0 <= time - times[kept[-1]] < _TWIST_PERIOD:
            kept.append(k)
            check.hear(time, p[k], v[k])
            agrees &= check.disagreement() <= 1
    moved = np.linalg.norm(p[kept[10:]] - p[kept[:-10]], axis=1)
    return agrees, bool(moved.max(initial=0.0) > _LEAST_MOTION or not agrees)


def _reading(message: Any) -> Odometry:
    pose, twist = message.pose.pose, message.twist.twist
    position, turn, velocity = (
        np.array([each.x, each.y, each.z])
        for each in (pose.position, pose.orientation, twist.linear)
    )
    covs = (np.reshape(each.covariance, (6, 6))[:3, :3] for each in (message.pose, message.twist))
    return Odometry(
        position,
        np.append(pose.orientation.w, turn),
        velocity,
        next(covs),
        next(covs),
        seconds(message.header.stamp),
        message.header.frame_id,
        message.child_frame_id,
    )
