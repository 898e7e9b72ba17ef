"""What changes as the vehicle flies: its pose, ellipses and trail, the tracks and the status."""

import time
from collections import deque

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from brt_planner.flight.planner.mission import Mission
from brt_planner.flight.tick import Tick
from brt_planner.flight.tracking import TrackingMonitor
from brt_planner.problem.gaussian import Array
from brt_planner.problem.status import Status
from brt_planner.ros.messages import point
from brt_planner.ros.node import LATCHED, BrtNode
from brt_planner.ros.rviz.markers import labelled_line, track_markers, vehicle_markers
from brt_planner.ros.rviz.pen import Pen, numbered, rings
from brt_planner.ros.rviz.status_board import StatusBoard, status_marker
from brt_planner.ros.throttle import Throttle

#: Seconds between two pictures of the vehicle.
_PERIOD = 0.1
#: RViz drops a picture after this long, so that a dead planner leaves no stale status.
_LIFETIME = Duration(sec=3)
#: Metres between two points of the trail.
_TRAIL_SPACING = 0.1
#: The points that the trail keeps.
_TRAIL_POINTS = 2000
#: The minimum seconds between two messages of the trail.
_TRAIL_SECONDS = 0.25


class VehicleView:
    """Publishes `trail`, and `vehicle_markers` while that has a subscriber."""

    def __init__(self, node: BrtNode) -> None:
        self._node = node
        self._board = StatusBoard(node)
        self._markers = node.create_publisher(MarkerArray, "vehicle_markers", LATCHED)
        self._trail = node.create_publisher(Marker, "trail", LATCHED)
        self._monitor: TrackingMonitor | None = None
        self._points: deque[Point] = deque(maxlen=_TRAIL_POINTS)
        self._position: Array | None = None
        self._throttle = Throttle(_PERIOD)
        self._trail_throttle = Throttle(_TRAIL_SECONDS)

    def update(self, mission: Mission, status: Status, pen: Pen) -> None:
        """Publish what is due."""
        if tick := mission.controller.last:
            self._extend_trail(tick.state[mission.scenario.system.position], pen)
        if not (self._throttle.allows(time.monotonic()) and self._markers.get_subscription_count()):
            return
        markers = [status_marker(self._board.statuses(status), pen)]
        if tick:
            markers += _vehicle(mission, tick, pen)
            markers += self._policy(mission, tick, pen)
            markers += _tracks(mission, tick, pen)
        for marker in markers:
            marker.lifetime = _LIFETIME
        self._markers.publish(MarkerArray(markers=numbered(markers)))

    def _policy(self, mission: Mission, tick: Tick, pen: Pen) -> list[Marker]:
        """Return where the policy expects the vehicle now, and the path of a stop or a return."""
        policy = mission.controller.policy
        position = mission.scenario.system.position
        if policy is None or policy.start != tick.policy_start:
            return []
        if self._monitor is None or self._monitor.policy is not policy:
            self._monitor = TrackingMonitor(mission.scenario, policy)
        cov = _true_position_cov(mission, self._monitor.cov(tick.time, tick.noise_scale))
        tube = pen.lines("tube", rings(self._monitor.mean(tick.time)[position], cov, 24))
        if policy.is_plan:
            return [tube]
        name = "return" if policy.is_return else "stop"
        return [tube, *labelled_line(name, policy.rest(tick.time).mean[:, position], pen)]

    def _extend_trail(self, position: Array, pen: Pen) -> None:
        if (
            self._position is not None
            and np.linalg.norm(position - self._position) < _TRAIL_SPACING
        ):
            return
        self._position = position
        self._points.append(point(position))
        if len(self._points) > 1 and self._trail_throttle.allows(self._node.now()):
            trail = pen.stroke("trail", Marker.LINE_STRIP)
            trail.points = list(self._points)
            self._trail.publish(trail)


def _vehicle(mission: Mission, tick: Tick, pen: Pen) -> list[Marker]:
    position = tick.state[mission.scenario.system.position]
    cov = _true_position_cov(mission, mission.controller.observer.state_cov())
    return vehicle_markers(position, mission.scenario.vehicle_radius, cov, pen)


def _tracks(mission: Mission, tick: Tick, pen: Pen) -> list[Marker]:
    scenario = mission.scenario.with_tracks(mission.map.tracks.at(tick.time))
    return track_markers(scenario, tick.state[scenario.system.position], pen)


def _true_position_cov(mission: Mission, cov: Array) -> Array:
    """Return the position's block of a covariance, with the errors that feedback cannot see."""
    position = mission.scenario.system.position
    whole = cov + mission.scenario.error_cov
    return np.asarray(whole[position, position] + mission.validator.position_error_cov)
