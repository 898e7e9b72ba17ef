"""Markers in the colours and widths that tell their kinds apart."""

import itertools
import textwrap
from dataclasses import dataclass

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from brt_planner.problem.gaussian import Array, square_root
from brt_planner.ros.messages import header, point, vector
from brt_planner.ros.rviz.stage import Stage, in_space

Colour = tuple[float, float, float]

WHITE = (1.00, 1.00, 1.00)
GREY = (0.62, 0.66, 0.72)
BLUE = (0.24, 0.42, 0.60)
GREEN = (0.20, 0.90, 0.40)
YELLOW = (1.00, 0.85, 0.20)
ORANGE = (1.00, 0.52, 0.08)
RUST = (0.66, 0.45, 0.26)
RED = (1.00, 0.30, 0.30)
PINK = (1.00, 0.40, 0.90)
CYAN = (0.25, 0.85, 0.95)

#: The colour and the width in pixels of each marker namespace. Later ones are drawn on top.
_STYLES: dict[str, tuple[Colour, float]] = {
    "obstacles": (GREY, 0),
    "workspace": (GREY, 2),
    "nodes": (BLUE, 1),
    "tree": (BLUE, 1.5),
    "sites": (GREEN, 3),
    "plan": (RUST, 1.2),
    "start": (RUST, 2),
    "route": (ORANGE, 5),
    "hop": (ORANGE, 5),
    "stored edges": (GREEN, 5),
    "stop": (RED, 5),
    "return": (YELLOW, 5),
    "forecasts": (CYAN, 1.5),
    "tracks": (CYAN, 0),
    "goal": (PINK, 3),
    "trail": (WHITE, 1.5),
    "vehicle": (WHITE, 1.5),
    "tube": (ORANGE, 2),
    "ellipse": (YELLOW, 2),
    "status": (WHITE, 0),
}
#: Pixels by which each namespace lies above the one before it.
_LAYER_PIXELS = 0.3
#: The height of letters, in pixels.
_LETTER_PIXELS = 22
#: Their mean width over their height. Spaces are given this width, as RViz's own do not scale.
_LETTER_WIDTH = 0.45
#: The letters that fit across the stage.
_COLUMNS = 90
#: RViz's font has ASCII alone.
_SPELLINGS = str.maketrans({"σ": " sigma", "°": " deg", "²": "^2", "³": "^3", "×": "x", "−": "-"})


@dataclass(frozen=True)
class Pen:
    """Makes markers in one frame, at the sizes that suit a stage."""

    frame: str
    stage: Stage

    def marker(self, name: str, kind: int, scale: Array, colour: Colour | None = None) -> Marker:
        """Return a marker with no points, at the origin."""
        red, green, blue = colour or _STYLES[name][0]
        marker = Marker(header=header(0.0, self.frame), ns=name, type=kind, scale=vector(scale))
        marker.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
        return marker

    def stroke(self, name: str, kind: int, thickening: float = 1.0) -> Marker:
        """Return a marker of lines or dots with no points."""
        width = thickening * _STYLES[name][1] * self.stage.pixel
        marker = self.marker(name, kind, np.full(3 if kind == Marker.SPHERE_LIST else 1, width))
        marker.pose.position.z = _LAYER_PIXELS * self.stage.pixel * list(_STYLES).index(name)
        return marker

    def lines(self, name: str, lines: Array) -> Marker:
        """Return polylines (k x points x axes) as one list of segments."""
        marker = self.stroke(name, Marker.LINE_LIST)
        segments = (pair for line in lines for pair in itertools.pairwise(map(point, line)))
        marker.points = list(itertools.chain.from_iterable(segments))
        return marker

    def dots(self, name: str, positions: Array) -> Marker:
        """Return dots in the style of the lines of a name."""
        marker = self.stroke(name, Marker.SPHERE_LIST, thickening=2.5)
        marker.points = [*map(point, positions)]
        return marker

    def text(self, name: str, words: str, position: Array, colour: Colour | None = None) -> Marker:
        """Return words that face the camera, with their middle at a position."""
        height = _LETTER_PIXELS * self.stage.pixel
        size = np.array([_LETTER_WIDTH * height, 0, height])
        marker = self.marker(name, Marker.TEXT_VIEW_FACING, size, colour)
        plain = words.translate(_SPELLINGS).encode("ascii", "replace").decode()
        marker.text = "\n".join(textwrap.fill(line, _COLUMNS) for line in plain.splitlines())
        marker.pose.position = point(position)
        return marker

    def label(self, name: str, position: Array, direction: Array) -> Marker:
        """Return a name beside its line, which passes a position in this direction."""
        angle = np.arctan2(direction[1], direction[0]) + np.pi / 2
        aside = np.array([np.cos(angle), np.sin(angle), 0])
        # From the middle of the word to its edge on the side of the line, and a letter more.
        letters = np.abs(aside[:2]) @ (_LETTER_WIDTH * len(name), 1) / 2 + 0.7
        height = _LETTER_PIXELS * self.stage.pixel
        return self.text(name, name, in_space(position) + height * (letters * aside + (0, 0, 0.5)))


def rings(means: Array, covs: Array, corners: int) -> Array:
    """Return closed 3σ outlines (k x corners+1 x axes) of positions, three each in 3D."""
    axes = means.shape[-1]
    angles = np.linspace(0, 2 * np.pi, corners + 1)
    circle = np.c_[np.cos(angles), np.sin(angles)]
    units = [circle] if axes == 2 else [np.insert(circle, axis, 0, axis=1) for axis in range(3)]
    factor = square_root(covs).swapaxes(-1, -2)
    outlines = np.array([means[..., None, :] + 3 * unit @ factor for unit in units])
    return outlines.reshape(-1, corners + 1, axes)


def numbered(markers: list[Marker]) -> list[Marker]:
    """Number the markers, and put one before them that deletes all earlier ones."""
    for number, marker in enumerate(markers):
        marker.id = number
    return [Marker(header=markers[0].header, action=Marker.DELETEALL), *markers]
