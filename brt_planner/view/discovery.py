"""The picture of a flight into unknown space: the map as it was discovered."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.scanner import RATE, Scanner
from brt_planner.view.colours import FLIGHT, PLAN, SOLID, UNKNOWN
from brt_planner.view.picture import add_legend, draw_goal, four_panels, frame_snapshot

#: The colours of the cells whose values are negative, zero and positive.
_CELLS = {"unknown": UNKNOWN, "free": "white", "occupied": SOLID}
#: The fractions of the flight at which the map is shown.
_MOMENTS = (0.1, 0.4, 0.7, 1.0)
#: Seconds between two arrows that show the heading.
_ARROW_SECONDS = 0.7


def draw_discovery(
    world: Scenario,
    goal: Array,
    states: Array,
    plans: Sequence[Array],
    camera: Scanner | None = None,
    headings: Array | None = None,
) -> Figure:
    """Return four moments of a flight, by scanning the world again along its states.

    With three axes each shows the slice at the vehicle's height.

    Args:
        states: The vehicle's, one for each step.
        plans: The means of each plan that it flew.
        camera: A scanner that has seen nothing yet. By default, an all-round one.
        headings: The heading at each step, in radians, if it is to be shown.
    """
    system = world.system
    scanner = camera or Scanner(world)
    path = states[:, system.position]
    steps_per_scan = max(round(1 / RATE / system.dt), 1)
    span = scanner.origin + scanner.resolution * np.outer((0, 1), scanner.cells.shape)
    figure, panels = four_panels(span)
    scanned = 0
    for panel, fraction in zip(panels, _MOMENTS, strict=True):
        step = round(fraction * (len(path) - 1))
        for each in range(scanned, step + 1, steps_per_scan):
            scanner.scan(path[each], 0.0 if headings is None else headings[each])
        scanned = step
        for planned in (plan[:, system.position] for plan in plans):
            if np.linalg.norm(path - planned[0], axis=1).argmin() <= step:
                panel.plot(*planned.T[:2], color=PLAN, lw=0.8, alpha=0.6, label="plans so far")
        panel.plot(*path[: step + 1].T[:2], "-o", color=FLIGHT, markevery=[-1], label="flight")
        if headings is not None:
            shown = slice(step, None, -max(round(_ARROW_SECONDS / system.dt), 1))
            _draw_headings(panel, path[shown], headings[shown])
        draw_goal(panel, goal[:2])
        _draw_cells(panel, scanner, path[step], span)
        frame_snapshot(panel, world, span, step * system.dt)
    add_legend(figure, panels[-1])
    return figure


def _draw_headings(panel: Axes, positions: Array, headings: Array) -> None:
    directions = np.cos(headings), np.sin(headings)
    panel.quiver(*positions.T[:2], *directions, color=SOLID, scale=22, width=0.004, zorder=3)
    panel.plot([], [], ">", color=SOLID, label="heading")


def _draw_cells(panel: Axes, scanner: Scanner, position: Array, span: Array) -> None:
    cells = scanner.cells
    if len(position) == 3:
        level = int((position[2] - scanner.origin[2]) / scanner.resolution)
        cells = cells[..., min(max(level, 0), cells.shape[2] - 1)]
    low, high = span
    panel.imshow(
        np.sign(cells.T),
        cmap=ListedColormap(list(_CELLS.values())),
        clim=(-1, 1),
        origin="lower",
        extent=(low[0], high[0], low[1], high[1]),
        interpolation="nearest",
    )
    for name, colour in _CELLS.items():  # An image has no entry in a legend.
        panel.fill([], [], facecolor=colour, edgecolor=SOLID, label=name)
