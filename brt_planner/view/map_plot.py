"""The interactive map of a page: a top view for two axes, and a rotatable scene for three."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from plotly import graph_objects as go
from plotly.colors import hex_to_rgb

from brt_planner.problem.gaussian import Array, square_root
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.scene.meshes import Mesh, ellipsoids, scene_mesh
from brt_planner.problem.scene.pieces import Scene
from brt_planner.problem.tracks import Tracks
from brt_planner.view import colours
from brt_planner.view.shapes import (
    FROM_ABOVE,
    circle,
    ellipses,
    faces,
    footprint,
    forecasts,
    great_circles,
    workspace_outline,
)

#: A scene with more convex pieces than this is drawn as a point cloud.
_MOST_SOLIDS = 20_000
#: Up to this many obstacles have their edges drawn, which makes the gaps between them clear.
_MOST_OUTLINES = 500
#: A larger point cloud is thinned to this, which keeps a page to about 7 MB.
_MOST_POINTS = 300_000
#: A voxel map's ceiling or canopy would hide the flight, so it is cut off this many metres above.
_HEADROOM = 0.5
#: A voxel map has too many faces to be drawn translucent, so it is shaded by height.
_BY_HEIGHT = [[0, "#d5dae0"], [1, "#46566b"]]
#: WebGL draws in single precision, so coordinates beyond this many metres are shifted.
_FAR = 1e4
#: The camera's azimuth from the direction of flight, and its elevation, in degrees. This view
#: shows the openings in translucent walls.
_VIEW_OF_WALLS = 52, 22
#: The same for a voxel map. It is opaque, so the camera looks in from above.
_VIEW_OF_VOXELS = 81, 58
#: The sides of a circle that moves with the slider. They are few, since every frame is stored.
_RING_SIDES = 16
#: For the same reason, only this many tracks are shown: those nearest the vehicle.
_MOST_TRACKS = 12


def translucent(colour: str, alpha: float) -> str:
    """Return a hex colour with this opacity."""
    red, green, blue = hex_to_rgb(colour)
    return f"rgba({red},{green},{blue},{alpha})"


def empty_map(scenario: Scenario, span: Array, flight: Array | None) -> "MapPlot":
    """Return a map between the corners `span`. In 3D, its view suits the positions `flight`."""
    return _Map3d(scenario, span, flight) if scenario.system.axes == 3 else _Map2d(scenario, span)


class MapPlot(ABC):
    """Collects Plotly traces. Points are positions, and a path is a list of them.

    Attributes:
        frames: For each trace that moves with the slider, its coordinates in each frame.
        aspect: The aspect ratio of the initial view.
    """

    def __init__(self, span: Array, aspect: float) -> None:
        self.frames: dict[int, list[dict[str, Array]]] = {}
        self.aspect = aspect
        self._span = span
        self._axes = span.shape[1]
        self._traces: list[Any] = []

    def lines(
        self, paths: Iterable[Array], name: str, colour: str, width: float, dash: str = "solid"
    ) -> None:
        """Add paths as one entry of the legend."""
        if len(points := self._joined(paths)):
            line = {"color": colour, "width": width, "dash": dash}
            self._scatter(points, name=name, mode="lines", line=line, hoverinfo="skip")

    def dots(self, points: Array, name: str, colour: str, symbol: str = "circle") -> None:
        """Add markers."""
        if len(points):
            marker = {"color": colour, "size": 11 if self._axes == 2 else 5, "symbol": symbol}
            self._scatter(points, name=name, mode="markers", marker=marker)

    def moving(self, frames: Sequence[Iterable[Array]], name: str, colour: str) -> None:
        """Add paths that move with the slider, given as the paths of each frame."""
        points = [self._joined(paths) for paths in frames]
        if any(map(len, points)):
            self.frames[len(self._traces)] = [self._coordinates(each) for each in points]
            line = {"color": colour, "width": 2}
            self._scatter(points[0], name=name, mode="lines", line=line, hoverinfo="skip")

    def rings(self, centre: Array, cov: Array | float) -> list[Array]:
        """Return the paths that outline the 1σ region of a covariance, or of a variance."""
        root = square_root(cov if isinstance(cov, np.ndarray) else cov * np.eye(self._axes))
        units = [circle(_RING_SIDES)] if self._axes == 2 else great_circles(_RING_SIDES)
        return [centre + unit @ root.T for unit in units]

    def tracks(self, scenario: Scenario, frames: Sequence[Tracks], vehicle: Array) -> None:
        """Add tracks and their forecasts, given the vehicle's position in each frame."""
        bodies: list[list[Array]] = [[] for _ in frames]
        futures: list[list[Array]] = [[] for _ in frames]
        for at, tracks in enumerate(frames):
            means, covs = forecasts(scenario, tracks)
            for one in np.linalg.norm(means[0] - vehicle[at], axis=1).argsort()[:_MOST_TRACKS]:
                bodies[at] += self.rings(means[0, one], tracks.radii[one] ** 2)
                level_ring = self.rings(means[-1, one], 9 * covs[-1, one])[-1]
                futures[at] += [means[[0, -1], one], level_ring]
        self.moving(bodies, "tracks", colours.TRACK)
        name = f"forecasts, with 3σ in {scenario.forecast.horizon:g} s"
        self.moving(futures, name, translucent(colours.TRACK, 0.3))

    def obstacles(self, scene: Scene, name: str = "obstacles", *, is_faint: bool = False) -> None:
        """Add a scene's obstacles and occupied cells."""
        pieces = scene.prisms + sum(map(len, scene.occupied))
        if pieces > _MOST_SOLIDS:
            own = slice(scene.prisms)
            middles = (scene.low[own].clip(*self._span) + scene.high[own].clip(*self._span)) / 2
            parts = [middles[:: 1 + scene.prisms // _MOST_POINTS]]
            parts += [each.cubes(_MOST_POINTS)[0] for each in scene.occupied]
            self._point_cloud(
                np.vstack(parts), name, colours.UNKNOWN if is_faint else colours.LABEL
            )
        elif pieces:
            self._solids(scene, name, is_faint=is_faint)

    def figure(self) -> Any:
        """Return the Plotly figure."""
        legend = {"orientation": "h", "y": 1, "yanchor": "bottom"}
        figure = go.Figure(self._traces, self._layout())
        modebar = {"orientation": "v", "remove": ["select", "lasso"]}
        return figure.update_layout(
            template="plotly_white", modebar=modebar, legend=legend, showlegend=True
        )

    @abstractmethod
    def beliefs(self, centres: Array, covs: Array, name: str, colour: str) -> None:
        """Add the 3σ regions of positions."""

    @abstractmethod
    def _coordinates(self, points: Array) -> dict[str, Array]:
        """Return points as a trace's x, y and perhaps z."""

    @abstractmethod
    def _scatter(self, points: Array, **style: Any) -> None:
        """Add a trace of lines or markers."""

    @abstractmethod
    def _point_cloud(self, points: Array, name: str, colour: str) -> None:
        """Add a scene that is too large for solids, as points."""

    @abstractmethod
    def _solids(self, scene: Scene, name: str, *, is_faint: bool) -> None:
        """Add a scene in its true shapes."""

    @abstractmethod
    def _layout(self) -> dict[str, Any]:
        """Return the axes and the initial view."""

    def _joined(self, paths: Iterable[Array]) -> Array:
        """Concatenate paths with a row of NaN after each, at which Plotly breaks the line."""
        gap = np.full((1, self._axes), np.nan)
        return np.concatenate([gap[:0], *(part for path in paths for part in (path, gap))])


class _Map2d(MapPlot):
    """Two axes, from straight above."""

    def __init__(self, scenario: Scenario, span: Array) -> None:
        width, height = span[1] - span[0]
        super().__init__(span, width / height)
        outline = workspace_outline(scenario, FROM_ABOVE, span)
        self._background = "white" if outline is None else colours.OUTSIDE
        if outline is not None:
            self._areas([outline], "workspace", "white", colours.SOLID, showlegend=False)

    def beliefs(self, centres: Array, covs: Array, name: str, colour: str) -> None:
        outlines = ellipses(centres, covs, FROM_ABOVE)
        self._areas(outlines, name, translucent(colour, 0.12), translucent(colour, 0.5))

    def _coordinates(self, points: Array) -> dict[str, Array]:
        return {"x": points[:, 0], "y": points[:, 1]}

    def _scatter(self, points: Array, **style: Any) -> None:
        self._traces.append(go.Scatter(**self._coordinates(points), **style))

    def _point_cloud(self, points: Array, name: str, colour: str) -> None:
        style = {"mode": "markers", "marker": {"color": colour, "size": 2}, "hoverinfo": "skip"}
        self._traces.append(go.Scattergl(**self._coordinates(points), name=name, **style))

    def _solids(self, scene: Scene, name: str, *, is_faint: bool) -> None:
        outlines = [*map(footprint, scene.obstacles), *scene.corners[scene.obstacle_prisms :]]
        for cells in scene.occupied:
            boxes = np.stack([cells.low, cells.high], axis=1)
            outlines += list(boxes[:, [[0, 0], [1, 0], [1, 1], [0, 1]], [0, 1]])
        colour = colours.UNKNOWN if is_faint else colours.SOLID
        self._areas(outlines, name, colour, colour)

    def _areas(
        self, outlines: Iterable[Array], name: str, fill: str, edge: str, **style: Any
    ) -> None:
        points = self._joined(map(_closed, outlines))
        style |= {"mode": "lines", "fill": "toself", "fillcolor": fill, "hoverinfo": "skip"}
        self._scatter(points, name=name, line={"color": edge, "width": 0.7}, **style)

    def _layout(self) -> dict[str, Any]:
        axis = {"constrain": "domain", "showgrid": False, "zeroline": False, "tickformat": "~f"}
        return {
            "xaxis": {**axis, "title": "x (m)", "range": self._span[:, 0]},
            "yaxis": {**axis, "title": "y (m)", "range": self._span[:, 1], "scaleanchor": "x"},
            "plot_bgcolor": self._background,
            "margin": {"l": 50, "r": 30, "t": 10, "b": 40},
        }


class _Map3d(MapPlot):
    """Three axes, in an orthographic projection, which the page's script fits to the window."""

    def __init__(self, scenario: Scenario, span: Array, flight: Array | None) -> None:
        has_voxels = bool(scenario.scene.occupied)
        self._origin = np.where(np.abs(span[0]) > _FAR, span[0].round(-3), 0.0)
        self._cut = np.inf
        if flight is not None and has_voxels:
            self._cut = np.nanmax(flight[:, 2]) + _HEADROOM
        size = span[1] - span[0]
        self._box = size / size.max()
        self._eye = _eye(size, flight, has_voxels=has_voxels)
        right = np.cross([0, 0, 1], self._eye) / np.linalg.norm(self._eye[:2])
        self._apparent_size = np.abs([right, np.cross(self._eye, right)]) @ self._box
        super().__init__(span, self._apparent_size[0] / self._apparent_size[1])
        if flight is not None:  # A shadow on the floor shows the height, which the view hides.
            ground = np.c_[flight[:, :2], np.full(len(flight), span[0, 2] + 1e-3 * size[2])]
            self.lines([ground], "shadow", colours.FAINT, 1)

    def beliefs(self, centres: Array, covs: Array, name: str, colour: str) -> None:
        self._mesh(ellipsoids(centres, covs), name=name, color=colour, opacity=0.2)

    def _coordinates(self, points: Array) -> dict[str, Array]:
        return dict(zip("xyz", (points - self._origin).astype(np.float32).T, strict=True))

    def _scatter(self, points: Array, **style: Any) -> None:
        trace = go.Scatter3d(**self._coordinates(points), **style)
        if trace.line.width:
            trace.line.width *= 2  # WebGL draws lines half as wide.
        self._traces.append(trace)

    def _point_cloud(self, points: Array, name: str, colour: str) -> None:
        style = {"mode": "markers", "marker": {"color": colour, "size": 1.5}}
        for chosen, layer in self._layers(points[:, 2], name):
            self._scatter(points[chosen], **layer, **style)

    def _solids(self, scene: Scene, name: str, *, is_faint: bool) -> None:
        floor, ceiling = self._span[:, 2]
        mesh = scene_mesh(scene, floor, ceiling)
        for chosen, layer in self._layers(mesh.vertices[mesh.triangles, 2].min(axis=1), name):
            part = mesh.part(chosen)
            if scene.occupied and not is_faint:
                heights = part.vertices[:, 2].astype(np.float32)
                shades = {"colorscale": _BY_HEIGHT, "cmin": floor, "cmax": ceiling}
                self._mesh(part, intensity=heights, showscale=False, **shades, **layer)
            else:
                self._mesh(part, color=colours.LABEL, opacity=0.1 if is_faint else 0.3, **layer)
        angular = [each for each in scene.obstacles[:_MOST_OUTLINES] if not each.radius]
        edges = (_closed(face) for each in angular for face in faces(each, self._span))
        self.lines(edges, "edges", colours.LABEL, 0.7)

    def _layers(self, heights: Array, name: str) -> list[tuple[Any, dict[str, Any]]]:
        """Return a mask and a style for what is below the cut, and for what is hidden above it."""
        is_above = heights > self._cut
        layers = [(~is_above, {"name": name, "visible": True})]
        if is_above.any():
            hidden = f"{name} above {self._cut:.1f} m (click to show)"
            layers.append((is_above, {"name": hidden, "visible": "legendonly"}))
        return layers

    def _mesh(self, mesh: Mesh, **style: Any) -> None:
        style |= dict(zip("ijk", mesh.triangles.astype(np.uint32).T, strict=True))
        style |= {"flatshading": True, "hoverinfo": "skip", "showlegend": True}
        self._traces.append(go.Mesh3d(**self._coordinates(mesh.vertices), **style))

    def _layout(self) -> dict[str, Any]:
        scene: dict[str, Any] = {
            "aspectmode": "manual",
            "aspectratio": dict(zip("xyz", self._box, strict=True)),
            "camera": {
                "eye": dict(zip("xyz", 5 * self._eye, strict=True)),
                "projection": {"type": "orthographic"},
            },
        }
        for name, origin, limits in zip("xyz", self._origin, self._span.T, strict=True):
            title = f"{name} − {origin:.0f} (m)" if origin else f"{name} (m)"
            scene[f"{name}axis"] = {"title": title, "range": limits - origin}
        return {
            "scene": scene,
            "meta": {"box": self._box.tolist(), "apparent": self._apparent_size.tolist()},
            "margin": {"l": 0, "r": 0, "t": 10, "b": 0},
            "uirevision": 1,
        }


def _eye(size: Array, flight: Array | None, *, has_voxels: bool) -> Array:
    """Return the unit vector toward the camera. With no flight, `size` gives the direction."""
    along_x, along_y = np.abs(size if flight is None else flight[-1] - flight[0])[:2]
    bearing, elevation = np.radians(_VIEW_OF_VOXELS if has_voxels else _VIEW_OF_WALLS)
    # Walls mostly follow the axes, so the direction of flight is rounded to the nearest axis.
    azimuth = (np.pi / 2 if along_y > along_x else 0.0) - bearing
    level = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])
    return np.append(level, np.sin(elevation))


def _closed(outline: Array) -> Array:
    return np.vstack([outline, outline[:1]])
