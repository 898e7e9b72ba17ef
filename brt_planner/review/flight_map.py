"""The review's map: the planned and the flown paths, among the recorded obstacles and tracks."""

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.pieces import Scene
from brt_planner.review.events import Event
from brt_planner.review.logbook import Logbook, latest
from brt_planner.review.measures import Motion, Tracking, tracks_at, with_map
from brt_planner.review.wire import decode_cells
from brt_planner.tree.tree import root_alone
from brt_planner.view import colours
from brt_planner.view.map_plot import MapPlot, empty_map, translucent
from brt_planner.view.shapes import bounds_of, extent, map_points

#: This many earlier maps are drawn under the last, since a rolling map forgets what was passed.
_EARLIER_MAPS = 12
#: The minimum margin of map around the flight, in metres.
_MARGIN = 1.0
#: The length of the line that shows the heading, in metres.
_HEADING_LENGTH = 1.2
#: The radius in metres at which a vehicle of unknown size is drawn.
_MARK_RADIUS = 0.15


def flight_map(
    log: Logbook, motion: Motion, tracking: Tracking, problems: list[Event], times: Array
) -> MapPlot:
    """Return the map, with a frame for each of `times`. With no axes, it shows two entries."""
    scenario = with_map(log, -1) if log.cells else log.scenario
    flown = map_points(scenario, motion.states)
    policies = [policy for _, policy in log.distinct_policies().values()]
    flights = [each for each in policies if each.is_plan or each.is_return]
    planned = [map_points(scenario, each.controller.mean) for each in flights]
    earlier = _earlier_cells(log)
    span = _span(log, scenario, [flown, *planned, earlier.low, earlier.high])

    plot = empty_map(scenario, span, flown if len(flown) else None)
    plot.obstacles(earlier, "mapped earlier", is_faint=True)
    plot.obstacles(scenario.scene)
    plot.lines(planned, "whole plans", translucent(colours.PLAN, 0.45), 1, "dot")
    if np.isfinite(tracking.means).any():
        changes = np.flatnonzero(np.diff([tick.policy_start for _, tick in log.ticks])) + 1
        plot.lines(
            np.split(map_points(scenario, tracking.means), changes), "planned", colours.PLAN, 3.5
        )
    goals = [
        map_points(scenario, each.goal) for each in flights if each.is_plan and not each.is_leg
    ]
    plot.dots(np.unique(goals, axis=0), "goal", colours.GOAL)
    plot.dots(scenario.sites, "sites", colours.GOAL, "cross")
    if len(flown):
        _draw_flight(plot, log, motion.times, flown, problems, times)
    return plot


def _draw_flight(
    plot: MapPlot, log: Logbook, sampled: Array, flown: Array, problems: list[Event], times: Array
) -> None:
    def position_at(moments: Array) -> Array:
        return np.transpose([np.interp(moments, sampled, axis) for axis in flown.T])

    plot.lines(np.split(flown, log.dropouts(sampled)), "flown", colours.FLIGHT, 1.3)
    plot.dots(flown[:1], "start", colours.FLIGHT)
    starts = np.array([each.start for each in problems])
    plot.dots(position_at(starts), "problem", colours.ALARM, "x")
    places = position_at(times)
    radius = log.scenario.vehicle_radius or _MARK_RADIUS
    if log.tracks:
        plot.tracks(log.scenario, tracks_at(log, times), places)
    plot.moving([plot.rings(place, radius**2) for place in places], "vehicle", colours.TREE)
    noses = [
        [_nose(place, log.headings[index][1])] if index >= 0 else []
        for place, index in zip(places, latest(log.headings, times), strict=True)
    ]
    plot.moving(noses, "heading", colours.HOP)


def _nose(place: Array, heading: float) -> Array:
    direction = np.array([np.cos(heading), np.sin(heading), 0.0])[: len(place)]
    return np.array([place, place + _HEADING_LENGTH * direction])


def _earlier_cells(log: Logbook) -> Scene:
    """Return the cells of some of the maps before the last."""
    axes = log.scenario.system.axes or 2
    some = log.cells[: -1 : 1 + len(log.cells) // _EARLIER_MAPS]
    return Scene(axes, voxels=[cells for _, each in some for cells in decode_cells(each, axes)])


def _span(log: Logbook, scenario: Scenario, paths: list[Array]) -> Array:
    """Return the corners of the area to show."""
    points = np.concatenate(paths)
    points = np.concatenate([points - _MARGIN, points + _MARGIN])
    corners = [points, scenario.scene.low, scenario.scene.high]
    if log.knows_scenario or not len(points):
        corners.append(extent(root_alone(scenario), [], []))
    return bounds_of(corners)
