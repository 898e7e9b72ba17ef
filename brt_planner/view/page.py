"""One HTML file that needs no network: the scene in three dimensions, the tree and a plan."""

import html
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from plotly import graph_objects as go
from plotly.subplots import make_subplots

from brt_planner.files.atomic import write_atomically
from brt_planner.files.text import PathLike
from brt_planner.planning.plan import Plan
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.scene.meshes import Mesh, ellipsoids, scene_mesh
from brt_planner.tree.tree import Tree
from brt_planner.view import picture

#: The height in metres at which a two-axis flight is drawn.
_FLAT_FLIGHT = 0.5
#: The height of its obstacles: low walls hide little.
_FLAT_WALLS = 1.0
#: More pieces of scene than this are drawn as points.
_MOST_SOLIDS = 20_000
#: More points than this are thinned, which keeps a page to about 7 MB.
_MOST_POINTS = 300_000
#: A voxel map's ceiling or canopy would hide a plan, so it is opened this many metres above it.
_HEADROOM = 0.5
#: A voxel map has too many faces to see through. Its shapes are told by a shade for each height.
_BY_HEIGHT = [[0, "#d5dae0"], [1, "#46566b"]]
#: The most ellipsoids that are shown at once.
_MOST_ELLIPSOIDS = 40
#: The most positions of the slider.
_MOST_SLIDER_STEPS = 300
#: The browser draws in single precision, so coordinates beyond this many metres are shifted.
_FAR = 1e4
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data: blob:; \
script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ margin: 0; height: 100vh; display: flex; flex-direction: column; font: 14px sans-serif }}
h1, p {{ margin: 8px 16px 0 }} h1 {{ font-size: 18px }} body > div {{ flex: 1; min-height: 480px }}
</style>
</head>
<body><h1>{title}</h1><p>{summary}</p>{plot}</body>
</html>
"""


def save_page(
    path: PathLike,
    tree: Tree,
    plan: Plan | None = None,
    flights: Sequence[Array] = (),
    title: str = "",
) -> None:
    """Write the page of a tree, with a plan and its sample flights (each steps x n).

    Raises:
        InputError: The scenario has no position, or the file cannot be written.
    """
    figure = page_figure(tree, plan, flights)
    summary = f"A tree of {len(tree)} nodes." if len(tree) > 1 else "The scene and the goal."
    if plan:
        seconds, certificate = len(plan.controller) * tree.scenario.system.dt, plan.certificate
        summary = (
            f"A flight of {seconds:.1f} s. Its risk is at most {certificate.risk:.2g}, of which "
            f"collisions are {certificate.collision_risk:.2g}."
        )
    config = {"displaylogo": False, "responsive": True, "showSendToCloud": False}
    plot = figure.to_html(config, full_html=False, include_plotlyjs=True, div_id="plot")
    page = _PAGE.format(title=html.escape(title or "brt plot"), summary=summary, plot=plot)
    write_atomically(path, [page.encode(errors="replace")])


def page_figure(tree: Tree, plan: Plan | None, flights: Sequence[Array]) -> Any:
    """Return the page's Plotly figure. It holds no text of the user's."""
    if not tree.scenario.system.axes:
        raise InputError("a page needs a scenario with model.axes: draw this one as a .png")
    space = _Space(tree, picture.extent(tree, [plan] if plan else [], flights))
    rows = [[{"type": "scene"}], [{"type": "xy"}]][: 1 + bool(plan)]
    heights = [0.85, 0.15][: len(rows)]
    figure = make_subplots(len(rows), 1, specs=rows, row_heights=heights, vertical_spacing=0.02)
    figure.add_traces([*space.scene(plan), *space.tree()], 1, 1)
    if plan:
        figure.add_traces(list(space.plan(plan, flights)), 1, 1)
        _add_timeline(figure, space, plan)
    figure.update_layout(
        template="plotly_white",
        scene=space.layout(),
        margin={"l": 70, "r": 20, "t": 10, "b": 10},
        legend={"orientation": "h", "y": 1, "yanchor": "bottom"},
        modebar={"orientation": "v"},
        uirevision=1,
    )
    return figure


class _Space:
    """The traces of the three-dimensional view, inside the corners `extent` (2 x axes)."""

    def __init__(self, tree: Tree, extent: Array) -> None:
        self._tree, self.scenario, self._axes = tree, tree.scenario, tree.scenario.system.axes
        self._extent = extent if self._axes == 3 else np.c_[extent, [0.0, _FLAT_WALLS]]
        self._origin = np.where(np.abs(self._extent[0]) > _FAR, self._extent[0].round(-3), 0.0)

    def points(self, states: Array) -> Array:
        positions = states[..., self.scenario.system.position]
        return positions if self._axes == 3 else np.insert(positions, 2, _FLAT_FLIGHT, axis=-1)

    def xyz(self, points: Array) -> dict[str, Array]:
        return dict(zip("xyz", (points - self._origin).astype(np.float32).T, strict=True))

    def layout(self) -> dict[str, Any]:
        size = self._extent[1] - self._extent[0]
        layout: dict[str, Any] = {
            f"{name}axis": {
                "title": f"{name} − {origin:.0f} (m)" if origin else f"{name} (m)",
                "range": self._extent[:, axis] - origin,
                "visible": axis < self._axes,
            }
            for axis, (name, origin) in enumerate(zip("xyz", self._origin, strict=True))
        }
        diagonal = 2.2 if self._axes == 2 else 1.8  # A tall scene reaches toward the camera.
        ratio = dict(zip("xyz", diagonal * size / np.linalg.norm(size), strict=True))
        camera = {"eye": {"x": -0.2, "y": -1.3, "z": 1.25}, "center": {"z": -0.2}}
        return {**layout, "aspectmode": "manual", "aspectratio": ratio, "camera": camera}

    def scene(self, plan: Plan | None) -> Iterator[Any]:
        scene, (floor, ceiling) = self.scenario.scene, self._extent[:, 2]
        is_map = self._axes == 3 and bool(scene.occupied)
        cut = (
            self.points(plan.controller.mean)[:, 2].max() + _HEADROOM if plan and is_map else np.inf
        )
        shades = {"colorscale": _BY_HEIGHT, "cmin": floor, "cmax": ceiling, "showscale": False}
        if scene.prisms + sum(map(len, scene.occupied)) > _MOST_SOLIDS:
            own, shown = slice(scene.prisms), self._extent[:, : self._axes]
            middles = (scene.low[own].clip(*shown) + scene.high[own].clip(*shown)) / 2
            parts = [middles[:: 1 + scene.prisms // _MOST_POINTS]]
            parts += [each.cubes(_MOST_POINTS)[0] for each in scene.occupied]
            points = np.vstack(parts)
            for name, chosen, visible in _layers(points[:, -1], cut):
                dots = self._dots(points[chosen], name, "#69727d", 1.5)
                yield dots.update(visible=visible)
        elif len(scene):
            mesh = scene_mesh(scene, floor, ceiling)
            opacity = 1.0 if self._axes == 2 or is_map else 0.5
            for name, chosen, visible in _layers(mesh.vertices[mesh.triangles, 2].min(axis=1), cut):
                solid = self._solid(part := mesh.part(chosen), name, "#8b95a1", opacity)
                if is_map:
                    solid.update(intensity=part.vertices[:, 2].astype(np.float32), **shades)
                yield solid.update(visible=visible)

    def tree(self) -> Iterator[Any]:
        tree = self._tree
        if len(tree) > 1:
            yield self._lines(
                [node.edge.mean for node in tree.nodes[1:]], "tree", picture.TREE, 1.5
            )
        if (survey := tree.coverage) and (gaps := ~survey.covered & ~survey.enclosed).any():
            yield self._dots(
                self.points(survey.starts[gaps]), "start without a plan", picture.GAP, 3
            )
        yield self._dots(self.points(self.scenario.goal.mean[None]), "goal", picture.GOAL, 7)

    def plan(self, plan: Plan, flights: Sequence[Array]) -> Iterator[Any]:
        if len(flights):
            yield self._lines(flights, "flights", picture.FLIGHT, 1)
        yield self._lines([plan.controller.mean], "plan", picture.PLAN, 6)
        every = slice(None, None, 1 + len(plan.controller) // _MOST_ELLIPSOIDS)
        yield self._solid(self.ellipsoids(plan, every), "3σ along the plan", picture.PLAN, 0.2)
        yield self._solid(self.ellipsoids(plan, slice(1)), "3σ at the slider", picture.GAP, 0.9)

    def ellipsoids(self, plan: Plan, steps: slice) -> Mesh:
        covs = picture.plan_beliefs(self._tree, plan)[1][steps]
        position = self.scenario.system.position
        return ellipsoids(self.points(plan.controller.mean[steps]), covs[:, position, position])

    def _solid(self, mesh: Mesh, name: str, colour: str, opacity: float) -> Any:
        corners = dict(zip("ijk", mesh.triangles.astype(np.uint32).T, strict=True))
        style = {"color": colour, "opacity": opacity, "flatshading": True, "hoverinfo": "skip"}
        return go.Mesh3d(**self.xyz(mesh.vertices), **corners, **style, name=name, showlegend=True)

    def _lines(self, paths: Sequence[Array], name: str, colour: str, width: float) -> Any:
        gap = np.full((1, 3), np.nan)
        points = np.concatenate([part for path in paths for part in (self.points(path), gap)])
        line = {"color": colour, "width": width}
        return go.Scatter3d(
            **self.xyz(points), mode="lines", line=line, name=name, hoverinfo="skip"
        )

    def _dots(self, points: Array, name: str, colour: str, size: float) -> Any:
        marker = {"color": colour, "size": size}
        return go.Scatter3d(**self.xyz(points), mode="markers", marker=marker, name=name)


def _layers(heights: Array, cut: float) -> Iterator[tuple[str, Any, bool | str]]:
    """Yield the name, the members and the visibility of what is below a height, and above it."""
    is_above = heights > cut
    yield "obstacles", ~is_above, True
    if is_above.any():
        yield f"obstacles above {cut:.1f} m (click to show)", is_above, "legendonly"


def _add_timeline(figure: Any, space: _Space, plan: Plan) -> None:
    """Add where the risk is spent, and the slider that moves along it and the plan."""
    risks, moving = plan.certificate.step_risks, len(figure.data) - 1
    times, top = space.scenario.system.dt * np.arange(len(risks)), float(risks.max())
    line = {"mode": "lines", "x": times}
    figure.add_traces(
        [
            go.Scatter(y=risks, name="risk of any failure", fill="tozeroy", **line),
            go.Scatter(
                y=plan.certificate.collision_risks, name="of a collision", fill="tozeroy", **line
            ),
            go.Scatter(x=[0, 0], y=[0, top], mode="lines", showlegend=False, hoverinfo="skip"),
        ],
        2,
        1,
    )
    for trace, colour in zip(
        figure.data[-3:], (picture.TREE, picture.FLIGHT, picture.GAP), strict=True
    ):
        trace.line.color = colour
    steps = []
    for k in range(0, len(times), 1 + len(times) // _MOST_SLIDER_STEPS):
        at = space.xyz(space.ellipsoids(plan, slice(k, k + 1)).vertices)
        x, y, z = (at[name].astype(float).round(3).tolist() for name in "xyz")
        change = {"x": [x, [times[k]] * 2], "y": [y, [0, top]], "z": [z, None]}
        arguments = [change, [moving, len(figure.data) - 1]]
        steps.append({"label": f"{times[k]:.2f}", "method": "restyle", "args": arguments})
    value = {"prefix": "time: ", "suffix": " s", "xanchor": "right"}
    figure.update_layout(sliders=[{"steps": steps, "currentvalue": value, "pad": {"t": 10}}])
    figure.update_xaxes(range=[0, times[-1]], showticklabels=False)
    figure.update_yaxes(title="risk per step", exponentformat="e", rangemode="tozero")
