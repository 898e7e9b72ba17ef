"""The picture of a flight into unknown space: the map as it was discovered."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from brt_planner.problem.gaussian import Array
from brt_planner.problem.scenario import Scenario
from brt_planner.sim.scanner import RATE, Scanner
from brt_planner.view.colours import FLIGHT, GOAL, LABEL, PLAN, SOLID, UNKNOWN
from brt_planner.view.picture import WIDTH

#: The colours of unknown, free and occupied cells.
_CELLS = {"unknown": UNKNOWN, "free": "white", "occupied": SOLID}
#: The shares of the flight at which the map is shown.
_MOMENTS = (0.1, 0.4, 0.7, 1.0)


def draw_discovery(world: Scenario, goal: Array, states: Array, plans: Sequence[Array]) -> Figure:
    """Return four moments of a flight, by scanning the world again along its states.

    With three axes each shows the slice at the vehicle's height.

    Args:
        states: The vehicle's, one for each step.
        plans: The means of each plan that it flew.
    """
    system, scanner = world.system, Scanner(world)
    path, every = states[:, system.position], max(round(1 / RATE / system.dt), 1)
    low = scanner.origin[:2]
    high = low + scanner.resolution * np.array(scanner.cells.shape[:2])
    shape = float(np.clip((high - low)[1] / (high - low)[0], 0.3, 1.2))
    figure = Figure((WIDTH, WIDTH * shape + 1.2), layout="constrained")
    panels, done = figure.subplots(2, 2, sharex=True, sharey=True).ravel(), 0
    for panel, share in zip(panels, _MOMENTS, strict=True):
        step = round(share * (len(path) - 1))
        for position in path[done : step + 1 : every]:
            scanner.scan(position)
        cells, done = scanner.cells, step
        if system.axes == 3:
            level = int((path[step, 2] - scanner.origin[2]) / scanner.resolution)
            cells = cells[..., min(max(level, 0), cells.shape[2] - 1)]
        panel.imshow(
            np.sign(cells.T),
            cmap=ListedColormap(list(_CELLS.values())),
            clim=(-1, 1),
            origin="lower",
            extent=(low[0], high[0], low[1], high[1]),
            interpolation="nearest",
        )
        for index, plan in enumerate(plans):
            planned = plan[:, system.position]
            if np.linalg.norm(path - planned[0], axis=1).argmin() <= step:
                label = "plans so far" if not index else None
                panel.plot(*planned.T[:2], color=PLAN, linewidth=0.8, alpha=0.6, label=label)
        panel.plot(*path[: step + 1].T[:2], "-o", color=FLIGHT, markevery=[-1], label="flight")
        panel.plot(*goal[:2], "*", color=GOAL, markersize=12, label="goal")
        panel.set_title(f"after {step * system.dt:.1f} s", fontsize=10)
        panel.set(xlabel="x (m)", ylabel="y (m)")
        panel.label_outer()
        panel.tick_params(colors=LABEL, labelsize=9)
    cells_key = [Patch(facecolor=c, edgecolor=SOLID, label=name) for name, c in _CELLS.items()]
    handles = [*panels[-1].get_legend_handles_labels()[0], *cells_key]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    return figure
