"""One integer for each cell of a lattice, so that sets of cells can be sorted and searched."""

from itertools import product

import numpy as np

from brt_planner.problem.gaussian import Indices, Mask

#: Cells share a key only if they are this many apart. Three such axes fill a 64-bit integer.
KEY_SPAN = 2**21


def cell_keys(cells: Indices) -> Indices:
    """Return the key of each cell (N x axes). Keys sort by the last axis first."""
    return np.asarray(cells @ KEY_SPAN ** np.arange(cells.shape[1]))


def neighbour_offsets(axes: int) -> Indices:
    """Return what to add to a cell's key for each cell that touches it, after 0 for itself."""
    return cell_keys(np.array(list(product((0, -1, 1), repeat=axes))))


def is_among(keys: Indices, sorted_keys: Indices) -> Mask:
    """Like `np.isin`, but quicker, for `sorted_keys` that are sorted and not empty."""
    return np.asarray(sorted_keys.take(sorted_keys.searchsorted(keys), mode="clip") == keys)
