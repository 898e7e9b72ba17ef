"""OctoMap's binary files (`.bt`).

After a text header come the inner nodes, depth first. Each has two bits for each of its eight
children. OctoMap's own library takes a cut file for a whole one and crashes on a damaged one, so
the tree is read here, and the tests compare the two.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from brt_planner.files.text import count, naming, number
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array, Indices, Mask

UNKNOWN, FREE, OCCUPIED, _SPLIT = range(4)
#: The root spans 2¹⁶ cells on each axis, and the world's origin is at its centre.
_LEVELS = 16
_FIRST_LINE = b"# Octomap OcTree binary file"
#: For each child, 1 on the axes on which it is in the upper half.
_HALVES = (np.arange(8)[:, None] >> np.arange(3)) & 1
_HEADER_BYTES = 2**16


@dataclass(frozen=True, eq=False)
class Octomap:
    """The state of each cell, indexed [x, y, z], in the least box that holds all that is known."""

    cells: NDArray[np.uint8]
    resolution: float
    origin: Array


def read_octomap(data: bytes) -> Octomap:
    """Return the cells of a `.bt` file.

    Raises:
        InputError: It is cut, damaged, empty or past a limit.
    """
    resolution, size, body = _header(data)
    words = np.frombuffer(body, "<u2", min(len(body) // 2, size))
    codes = np.stack([((words >> (2 * child)) & 3).astype(np.uint8) for child in range(8)], axis=1)
    # The tree ends at the first node after which no split child is still to be read.
    pending = 1 + ((codes == _SPLIT).sum(axis=1) - 1).cumsum()
    ends = np.flatnonzero(pending == 0)
    if not len(ends):
        raise InputError("the OctoMap is cut short: its tree does not end")
    codes = codes[: ends[0] + 1]
    if (nodes := 1 + np.count_nonzero(codes)) != size:
        raise InputError(
            f"the OctoMap is damaged: it has {nodes} nodes, but its header says {size}"
        )
    corners, levels = _places(codes == _SPLIT)
    leaves = []
    for level in range(_LEVELS):
        own = levels == level + 1
        node, child = np.nonzero((codes[own] == FREE) | (codes[own] == OCCUPIED))
        cells = (corners[own] >> level).astype(np.int32)[node] + _HALVES.astype(np.int32)[child]
        leaves.append((cells, codes[own][node, child]))
    return _painted(leaves, resolution)


def _header(data: bytes) -> tuple[float, int, memoryview]:
    """Return the resolution, the number of nodes, and the bytes of the tree."""
    if not data.startswith(_FIRST_LINE):
        raise InputError("this is not an OctoMap binary file")
    if not (end := re.search(rb"^data[^\n]*\n", data[:_HEADER_BYTES], re.MULTILINE)):
        raise InputError("the OctoMap is cut short: it ends in its header")
    keys = dict(re.findall(r"(?m)^(\w+)[ \t]+(\S+)", data[: end.start()].decode("latin-1")))
    with naming("the OctoMap's res"):
        if (resolution := number(keys.get("res"))) <= 0:
            raise InputError(f"must be greater than 0, not {resolution:g}")
    with naming("the OctoMap's size"):
        size = count(keys.get("size"), 0, bounds.OCTOMAP_NODES)
    if size <= 1:
        raise InputError("the OctoMap is empty")
    return resolution, size, memoryview(data)[end.end() :]


def _places(split: Mask) -> tuple[Indices, Indices]:
    """Return the least cell and the level of each inner node, given which children are split."""
    # One integer holds x, y and z, so that the walk, which is in plain Python, does one sum.
    shifts = _LEVELS * np.arange(3)
    steps = (_HALVES << shifts).sum(axis=1).tolist()
    children = [[steps[i] for i in range(7, -1, -1) if mask >> i & 1] for mask in range(256)]
    places = np.empty((len(split), 2), np.intp)
    waiting = [(0, _LEVELS)]
    for node, mask in enumerate(np.packbits(split, bitorder="little").tolist()):
        place, level = waiting.pop()
        places[node] = place, level
        if mask:
            if level == 1:
                raise InputError(f"the OctoMap is damaged: it is more than {_LEVELS} levels deep")
            waiting += [(place + (step << (level - 1)), level - 1) for step in children[mask]]
    return (places[:, :1] >> shifts) & (2**_LEVELS - 1), places[:, 1]


def _painted(
    leaves: list[tuple[NDArray[np.int32], NDArray[np.uint8]]], resolution: float
) -> Octomap:
    """Return the grid, given each level's leaves: their indices at that level, and their states."""
    filled = [(level, cells) for level, (cells, _) in enumerate(leaves) if len(cells)]
    if not filled:
        raise InputError("the OctoMap is empty")
    low = np.min([cells.min(axis=0) << level for level, cells in filled], axis=0)
    last = np.max([(cells.max(axis=0) + 1) << level for level, cells in filled], axis=0) - 1
    if np.prod(shape := last - low + 1, dtype=float) > bounds.OCTOMAP_CELLS:
        raise InputError(
            f"the OctoMap spans {' x '.join(map(str, shape))} cells, more than the limit of "
            f"{bounds.OCTOMAP_CELLS}"
        )
    grid = np.full((1, 1, 1), UNKNOWN, np.uint8)
    for level in reversed(range(_LEVELS)):
        # Split each cell of the level above, and then paint this level's leaves over them.
        for axis, (first, end) in enumerate(zip(low >> level, last >> level, strict=True)):
            grid = grid.take(np.arange(first, end + 1) // 2 - first // 2, axis)
        cells, states = leaves[level]
        grid[tuple((cells - (low >> level)).T)] = states
    return Octomap(grid, resolution, (low - 2 ** (_LEVELS - 1)) * resolution)
