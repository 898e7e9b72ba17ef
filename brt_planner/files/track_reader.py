"""Reading the `tracks` of a query."""

from typing import Any

from brt_planner.files.text import named_numbers, shown
from brt_planner.problem.errors import InputError
from brt_planner.problem.tracks import Tracks

#: The keys that hold numbers, and how deeply each one's lists may nest.
_NUMBERS = {"positions": 2, "velocities": 2, "radius": 1, "cov": 3, "age": 1}
_FORM = '{"positions": [[x, y], ...], "velocities": [[vx, vy], ...]}'


def read_tracks(keys: Any) -> Tracks:
    """Return the tracks of a JSON object, whose keys are the arguments of `Tracks.of`.

    Raises:
        InputError: Names the key and what would be right.
    """
    if not isinstance(keys, dict) or not {"positions", "velocities"} <= keys.keys():
        raise InputError(f"tracks must be {_FORM}, not {shown(keys)}")
    arguments = {}
    for key, value in keys.items():
        if key == "ids":
            arguments[key] = _names(value)
        elif key in _NUMBERS:
            arguments[key] = named_numbers(f"tracks.{key}", value, _NUMBERS[key])
        else:
            raise InputError(f"tracks.{key} is unknown: the keys are {', '.join(_NUMBERS)} and ids")
    return Tracks.of(**arguments)


def _names(ids: Any) -> Any:
    """Return the ids. JSON numbers arrive as floats, so 7.0 is turned back into "7"."""
    if not isinstance(ids, list):
        raise InputError(f"tracks.ids must be a list, not {shown(ids)}")
    return [f"{each:.15g}" if isinstance(each, float) else each for each in ids]
