"""Fits the uncertainty of forecasts to recorded paths, by the quantiles of their errors.

A forecast extrapolates the velocity of the last two samples. People stray from that far more often
than a Gaussian of the same variance would. So the fit takes the narrowest Gaussian whose tail, in
any direction, lies above the recorded one at every level that the recording can show.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy.optimize import linprog
from scipy.special import ndtri

from brt_planner.files.table import Table
from brt_planner.files.text import PathLike, naming, read_text
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.problem.tracks import ForecastSettings

#: Forecasts are compared with the recorded paths up to about this many seconds ahead.
_LONGEST_SECONDS = 3.2
#: The most lead times at which they are compared.
_LEADS = 8
#: The errors are measured along this many horizontal directions, and vertically if there is a z.
_DIRECTIONS = 16
#: The tail is fitted from this probability down to one over the number of forecasts.
_TAIL_START = 0.1
#: Fewer forecasts than this do not show probabilities as small as a certificate's.
_FEWEST_FORECASTS = 1000


@dataclass(frozen=True, eq=False)
class ForecastErrors:
    """The errors of the forecasts for one time ahead (forecasts x directions)."""

    seconds: float
    errors: Array

    @property
    def needed_sigma(self) -> float:
        """The smallest σ of a Gaussian whose tail lies above that of these errors."""
        chances = np.geomspace(_TAIL_START, 1 / len(self.errors), 12)
        return float((np.quantile(self.errors, 1 - chances) / -ndtri(chances)).max())

    def rate(self, settings: ForecastSettings, chance: float) -> float:
        """Return how often the errors exceed the bound to which `settings` gives this chance."""
        sigma = np.sqrt(settings.variance(np.array(self.seconds)))
        return float(np.mean(self.errors > -ndtri(chance) * sigma))


def read_errors(path: PathLike) -> list[ForecastErrors]:
    """Forecast each path of a CSV file, with the columns seconds, id, x, y and perhaps z.

    Raises:
        InputError: The file is malformed, or too short to fit.
    """
    with naming(path):
        paths = _paths(read_text(path, bounds.QUERY_FILE_BYTES))
        period = float(np.median(np.concatenate([np.diff(each[:, 0]) for each in paths])))
        samples = ceil(_LONGEST_SECONDS / period - 1e-6)
        leads = period * np.unique(np.linspace(0, samples, _LEADS + 1).round())[1:]
        found = [_errors(paths, lead, period) for lead in leads]
        if (count := len(found[-1].errors)) < _FEWEST_FORECASTS:
            raise InputError(
                f"it gives {count} forecasts of {leads[-1]:.2g} s, "
                f"and a fit needs {_FEWEST_FORECASTS}: record more"
            )
    return found


def fit_forecast(recorded: list[ForecastErrors]) -> ForecastSettings:
    """Return the narrowest settings that are wide enough at every time ahead."""
    seconds = np.array([each.seconds for each in recorded])
    needed = np.array([each.needed_sigma for each in recorded]) ** 2
    # The variance is linear in the squares of the two settings.
    terms = np.column_stack([seconds, seconds**2 / 2]) ** 2
    squares = linprog((terms / seconds[:, None] ** 2).sum(axis=0), -terms, -needed).x
    velocity, acceleration = np.ceil(1000 * np.sqrt(squares.clip(0.0))) / 1000
    return ForecastSettings(float(velocity), float(acceleration))


def _paths(text: str) -> list[Array]:
    """Return the rows (seconds and position) of each id that has three or more, sorted by time."""
    table = Table(text)
    if not table.header:
        raise InputError("the first line must name the columns seconds, id, x, y and perhaps z")
    names = ("seconds", "x", "y", "z") if "z" in table.header.names else ("seconds", "x", "y")
    id_column = table.column("id")
    samples = table.numbers({name: table.column(name) for name in names})
    rows: dict[str, list[list[float]]] = {}
    for row, sample in zip(table.rows, samples, strict=True):
        rows.setdefault(row.cell(id_column), []).append(sample)
    paths = [np.array(each) for each in rows.values()]
    paths = [each[np.unique(each[:, 0], return_index=True)[1]] for each in paths]
    if not (paths := [each for each in paths if len(each) > 2]):
        raise InputError("no id has three rows or more")
    return paths


def _errors(paths: list[Array], lead: float, period: float) -> ForecastErrors:
    errors = []
    for path in paths:
        times = path[:, 0]
        places = path[:, 1:]
        velocities = np.diff(places, axis=0) / np.diff(times)[:, None]
        later = times.searchsorted(times[1:] + lead - period / 2).clip(max=len(times) - 1)
        ahead = times[later] - times[1:]
        is_whole = (np.abs(ahead - lead) < period / 2) & (np.diff(times) < 1.5 * period)
        errors.append((places[later] - places[1:] - ahead[:, None] * velocities)[is_whole])
    angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    if (axes := paths[0].shape[1] - 1) == 3:
        directions = np.vstack([directions, [0, 0, 1], [0, 0, -1]])
    return ForecastErrors(float(lead), np.concatenate(errors) @ directions[:, :axes].T)
