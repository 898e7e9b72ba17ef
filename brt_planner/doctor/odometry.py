"""Findings about the odometry, by the tests that the controller applies in flight."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from brt_planner.doctor.capture import CLOCK, POSE, Capture, Finding, Topic
from brt_planner.estimation.model_check import ModelCheck
from brt_planner.estimation.observer import Observer
from brt_planner.estimation.readings import Sample
from brt_planner.estimation.ros_readings import read_odometry, read_pose_stamped
from brt_planner.estimation.twist_check import misses, wrong_twists
from brt_planner.estimation.validator import (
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
from brt_planner.steering.hold import hold_law

#: Samples this many seconds older than the scenario says make the controller widen its margins.
_AGE_TOLERANCE = 0.04
#: The twist passes only above this speed, in m/s. Below it, a wrong one could pass for a bias.
_MIN_SPEED = 0.8
#: A vehicle that has stayed within this many metres has hardly moved.
_MIN_DISTANCE = 1.0
_SHOW_TWIST = "Turn the vehicle by 90°, and carry it for a few metres at 1 m/s or faster."
#: A position has jumped if it is this many metres from where the velocity led.
_JUMP = 0.3
#: It must also be this many times further from there than is usual.
_JUMP_SIGMAS = 10.0
#: Scatter above this multiple of the scenario's is too large to be chance in a short recording.
_SCATTER_TOLERANCE = 1.6
#: A reported position error above this many metres narrows a usual door by a quarter or more.
_LARGE_ERROR = 0.15


class OdometryChecks:
    """The checks of one topic. With no scenario they assume two axes and a step of 0.1 s."""

    def __init__(
        self, capture: Capture, topic: Topic, scenario: Scenario | None, settings: EstimateSettings
    ) -> None:
        self._capture = capture
        self._settings = settings
        self._given = scenario if scenario and scenario.system.axes else None
        self._scenario = self._given or scenario_from_document({"model": {"axes": 2}})
        self._validator = EstimateValidator(self._scenario, settings)
        read = read_pose_stamped if topic.kind == POSE else read_odometry
        self._readings = [read(message) for message in topic.messages]
        self._received = capture.ros_times(topic)
        self._stamps = np.array([reading.stamp for reading in self._readings])

    def findings(self) -> Iterator[Finding]:
        """Yield what each check finds."""
        yield from self._rate()
        yield self._age()
        if backwards := (np.diff(self._stamps) < 0).sum():
            remedy = "Look for a second source, or a bag that loops."
            yield Finding(Level.WARN, "stamps", f"{backwards} run backwards", remedy)
        yield self._frame()
        samples, complaint = self._samples(self._settings.twist_in_world)
        if complaint:
            level = Level.ERROR if len(samples) < len(self._readings) / 2 else Level.WARN
            remedy = "Mend the driver, or wait for it to settle."
            yield Finding(level, "odometry", complaint, remedy)
        if len(samples) > 3:
            yield (twist := self._twist(samples))
            if twist.level is not Level.ERROR:
                yield from self._jumps(samples)
            yield from self._covariance(samples)

    def _rate(self) -> Iterator[Finding]:
        intervals = np.diff(self._received)
        dt = self._scenario.system.dt
        timeout = self._validator.timeout
        if not len(intervals) or intervals.max() > timeout:
            pause = f"pauses for {intervals.max():.2f} s" if len(intervals) else "came only once"
            remedy = f"After {timeout:g} s the controller hands back. Check the link and the load."
            yield Finding(Level.ERROR, "rate", f"the odometry {pause}", remedy)
        elif intervals.mean() > 1.1 * dt:
            text = f"{1 / intervals.mean():.3g} Hz is less than one sample a step"
            yield Finding(Level.WARN, "rate", text, f"Publish it at {3 / dt:.0f} Hz or more.")

    def _age(self) -> Finding:
        stamps = self._stamps
        scenario = self._scenario
        age = float(np.median(self._received - stamps))
        text = f"samples are {age:.3f} s old"
        if not stamps.any():
            remedy = "Stamp each sample when it is taken."
            return Finding(Level.WARN, "stamps", "all are zero", remedy)
        if len(stamps) > 1 and (np.diff(stamps) == 0).mean() > 0.9:
            text = "they do not advance, so the estimate is stale"
            remedy = "Restart the estimator. In a simulator, check its use_sim_time and /clock."
            return Finding(Level.ERROR, "stamps", text, remedy)
        if not -scenario.system.dt <= age <= OTHER_CLOCK:
            text = f"they are from another clock, {abs(age):.3g} s away"
            remedy = "Synchronise the clocks, or publish /clock. Until then their age is unknown."
            return Finding(Level.WARN, "stamps", text, remedy)
        if age > self._validator.oldest:
            remedy = "Use the estimator's output at its IMU's rate, or synchronise the clocks."
            return Finding(Level.ERROR, "stamps", f"{text}, which is stale", remedy)
        if age > scenario.estimate_delay + _AGE_TOLERANCE:
            remedy = f"Calibrate, or set estimator.delay to {age:.2f}."
            return Finding(Level.WARN, "stamps", text, remedy)
        if self._capture.of_kind(CLOCK):
            text += " by /clock, so every node needs use_sim_time"
        return Finding(Level.OK, "stamps", text)

    def _frame(self) -> Finding:
        frames = sorted({each.frame for each in self._readings})
        last = self._readings[-1]
        if frames[1:]:
            text = f"the odometry comes in {' and '.join(map(repr, frames))}"
            return Finding(Level.ERROR, "frames", text, "Keep one source on this topic.")
        text = f"the odometry gives '{last.child_frame}' in '{last.frame}'"
        try:
            self._validator.check_frame(last.frame)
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
        validator = EstimateValidator(scenario, settings)
        samples = []
        complaint = ""
        for now, reading in zip(self._received, self._readings, strict=True):
            before = validator.sample
            # The frame's name has a check of its own, so it must not cause a refusal here.
            child = "map" if reading.child_frame == reading.frame else ""
            validator.hear(now, replace(reading, frame="map", child_frame=child))
            if validator.sample and validator.sample is not before:
                samples.append(replace(validator.sample, time=reading.stamp or now))
            complaint = validator.dropped.text(now) or complaint
        count = validator.dropped.count
        return samples, f"{count} times the controller {complaint}" if count else ""

    def _motion(self, samples: list[Sample]) -> tuple[Array, Array, Array]:
        system = self._scenario.system
        values = np.array([each.values for each in samples])
        times = np.array([each.time for each in samples])
        return times, values[:, system.position], values[:, system.velocity]

    def _twist(self, samples: list[Sample]) -> Finding:
        if samples[-1].is_pose:
            return Finding(Level.OK, "twist", "none is read: a filter finds the velocity")
        times, p, v = self._motion(samples)
        is_wrong = wrong_twists(times, p, v) > 0
        speed = _top_speed(times, p)
        level = Level.ERROR if is_wrong or speed > _MIN_SPEED else Level.WARN
        if not v.any():
            remedy = "To fly on its positions, give estimator.measurement_noise just one number."
            return Finding(level, "twist", "it is always zero", remedy)
        if level is Level.WARN:
            how = "little" if np.ptp(p, axis=0).max() < _MIN_DISTANCE else "slowly"
            text = f"cannot tell: the vehicle moved too {how}, at up to {speed:.2g} m/s"
            return Finding(level, "twist", text, _SHOW_TWIST)
        other = self._samples(not self._settings.twist_in_world)[0]
        fits_other_frame = len(other) > 3 and not wrong_twists(*self._motion(other))
        has_one_frame = self._readings[-1].child_frame == self._readings[-1].frame
        if not is_wrong and fits_other_frame and not has_one_frame:
            text = "cannot tell its frame: the vehicle never turned, so its own is like the world's"
            return Finding(Level.WARN, "twist", text, _SHOW_TWIST)
        if not is_wrong:
            return Finding(Level.OK, "twist", "it agrees with the positions")
        if fits_other_frame:
            frame = "child" if self._settings.twist_in_world else "world"
            remedy = f"Give the nodes twist_frame:={frame}."
            return Finding(level, "twist", f"it is in the {frame} frame", remedy)
        text = "it disagrees with the positions" if wrong_twists(times, p, -v) else "it is negated"
        return Finding(level, "twist", text, "Mend the driver's velocity.")

    def _jumps(self, samples: list[Sample]) -> Iterator[Finding]:
        sizes = np.linalg.norm(misses(*self._motion(samples)), axis=1)
        if (largest := sizes.max()) > max(_JUMP, _JUMP_SIGMAS * np.median(sizes)):
            remedy = "Each jump stops a flight. Fly on the estimator's smooth frame, not on map."
            if samples[-1].is_pose:
                remedy = "Each jump stops a flight. Look for hidden markers, and for reflections."
            yield Finding(Level.WARN, "position", f"it jumps, by up to {largest:.2f} m", remedy)

    def _covariance(self, samples: list[Sample]) -> Iterator[Finding]:
        scenario = self._scenario
        position = scenario.system.position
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
            text = "none is reported, so none is allowed for"
            yield Finding(Level.WARN, "covariance", text, remedy)
        if self._given:
            yield from self._scatter(samples)
            yield self._first_plan(samples[-1], reported)

    def _scatter(self, samples: list[Sample]) -> Iterator[Finding]:
        system = self._scenario.system
        estimator = self._scenario.estimator
        assumed = np.diag(system.noise_cov) / 2 + (estimator.scatter if estimator else 0.0)
        times, p, v = self._motion(samples)
        # Differences remove smooth motion, and their median ignores jumps. Each is scaled to the
        # noise of one sample, and 1.48 turns a median size into a standard deviation.
        changes = {"m": misses(times, p, v) / np.sqrt(2), "m/s": np.diff(v, 2, axis=0) / np.sqrt(6)}
        if samples[-1].is_pose:
            changes = {"m": np.diff(p, 3, axis=0) / np.sqrt(20)}
        for (unit, change), part in zip(changes.items(), system.split(assumed), strict=False):
            seen = 1.48 * np.median(np.abs(change))
            allowed = np.sqrt(part.mean())
            if seen > _SCATTER_TOLERANCE * allowed:
                text = (
                    f"samples scatter by {seen:.2g} {unit}, and the scenario allows {allowed:.2g}"
                )
                yield Finding(Level.WARN, "noise", text, "Record a flight, and run brt calibrate.")

    def _first_plan(self, sample: Sample, reported: Array) -> Finding:
        scenario = self._scenario
        position = sample.values[scenario.system.position]
        where = ", ".join(f"{x:.2f}" for x in position)
        start = Gaussian(scenario.system.state(position), scenario.process_cov)
        is_larger = max_sigma(reported) > max_sigma(scenario.position_error_cov)
        check = ModelCheck(scenario, hold_law(scenario).K)
        check.expect(Observer(scenario, EstimateValidator(scenario)).filter_for(sample), 0.0)
        error_cov = reported if is_larger else None
        scale = check.noise_scale
        widened = f", for {scale:.1f} times the noise until you calibrate" if scale > 1 else ""
        try:
            Planner(scenario).plan(start, error_cov=error_cov, noise_scale=scale)
        except (Refusal, InputError) as error:
            remedy = (
                "Check that the scenario is in the odometry's frame, and wide enough for its error."
            )
            text = f"no plan from ({where}){widened}: {error}"
            return Finding(Level.ERROR, "scenario", text, remedy)
        text = f"there is a plan from ({where}) with that error{widened}"
        return Finding(Level.OK, "scenario", text)


def _top_speed(times: Array, positions: Array) -> float:
    """Return the greatest distance covered in one second."""
    later = np.searchsorted(times, times + 1.0)
    is_within = later < len(times)
    offsets = positions[later[is_within]] - positions[is_within]
    return float(np.linalg.norm(offsets, axis=1).max(initial=0.0))
