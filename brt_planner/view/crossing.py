"""The picture of a flight among the simulated walkers."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from brt_planner.flight.policy import TimedPolicy
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.walkers import RADIUS, Sighting, Walkers
from brt_planner.view.colours import FLIGHT, PLAN, TRACK
from brt_planner.view.picture import add_legend, draw_goal, four_panels, frame_snapshot
from brt_planner.view.scenery import draw_scene
from brt_planner.view.shapes import FROM_ABOVE

#: The fractions of the flight at which it is shown.
_MOMENTS = (0.3, 0.45, 0.6, 1.0)
#: The seconds ahead at which each forecast is drawn.
_AHEAD = 1.0


def draw_crossing(
    scenario: Scenario, walkers: Walkers, times: Array, states: Array, plans: Sequence[TimedPolicy]
) -> Figure:
    """Return four moments of a flight from above, with the walkers and the latest plan."""
    span = scenario.limits.workspace
    assert span is not None
    figure, panels = four_panels(span)
    first = int(np.searchsorted(times[:-1], plans[0].start))
    for panel, fraction in zip(panels, _MOMENTS, strict=True):
        step = first + round(fraction * (len(times) - 1 - first))
        draw_scene(panel, scenario, FROM_ABOVE, span)
        _draw_walkers(panel, scenario, walkers.at(times[step]))
        latest = [plans[0], *(plan for plan in plans if plan.step(times[step]) >= 0)][-1]
        panel.plot(*latest.rest(times[step]).mean.T[:2], "--", color=PLAN, label="plan")
        panel.plot(*states[: step + 1].T[:2], color=FLIGHT, label="flight")
        panel.add_patch(Circle(tuple(states[step, :2]), scenario.vehicle_radius, color=FLIGHT))
        draw_goal(panel, scenario.goal.mean[:2])
        frame_snapshot(panel, scenario, span, times[step] - times[first])
    add_legend(figure, panels[-1])
    return figure


def _draw_walkers(panel: Axes, scenario: Scenario, seen: Sighting) -> None:
    spread = RADIUS + 3 * float(np.sqrt(scenario.forecast.variance(np.array(_AHEAD))))
    label = f"its forecast for {_AHEAD:g} s later (3σ)"
    for position, velocity in zip(seen.positions, seen.velocities, strict=True):
        later = position + _AHEAD * velocity
        panel.add_patch(Circle(tuple(position), RADIUS, color=TRACK, label="a walker"))
        panel.add_patch(Circle(tuple(later), spread, color=TRACK, alpha=0.15, lw=0, label=label))
