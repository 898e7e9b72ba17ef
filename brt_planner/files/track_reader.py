"""Reading the `tracks` of a query."""

from typing import Any

from brt_planner.files.text import numbers, shown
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
            try:
                arguments[key] = numbers(value, _NUMBERS[key])
            except InputError as error:
                raise InputError(f"tracks.{key} {error}") from error
        else:
            raise InputError(f"tracks.{key} is unknown: the keys are {', '.join(_NUMBERS)} and ids")
    return Tracks.of(**arguments)


def _names(ids: Any) -> Any:
    if not isinstance(ids, list):
        raise InputError(f"tracks.ids must be a list, not {shown(ids)}")
    return [f"{each:.15g}" if isinstance(each, float) else each for each in ids]
