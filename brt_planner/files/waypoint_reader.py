"""Reading waypoints from a CSV file."""

from brt_planner.files import kinds
from brt_planner.files.table import Table
from brt_planner.files.text import PathLike, read_text
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError


def read_waypoints(path: PathLike, axes: int) -> list[list[float]]:
    """Return the position in each row, in metres. With two axes a height is ignored.

    A header names the columns x, y and z, in any order and among others. With no header, the
    rows hold x, y and perhaps z alone.

    Raises:
        InputError: Names the file, the line and what would be right.
    """
    with kinds.reading(path, "a CSV file of waypoints", kinds.TABLE):
        table = Table(read_text(path, bounds.QUERY_BYTES))
        names = "xyz"[:axes]
        if table.header:
            return table.numbers({name: table.column(name) for name in names})
        return table.numbers(dict(zip(names, _unnamed_columns(table, axes), strict=False)))


def _unnamed_columns(table: Table, axes: int) -> list[int]:
    """Return the columns that are in use, if they can only be x, y and perhaps z."""
    points = [row for row in table.rows if row.is_data]
    used = sorted({column for row in points for column, cell in enumerate(row.cells) if cell})
    has_other_header = any(len(row.cells) > 1 and not row.is_comment for row in table.preamble)
    is_numbered = len(used) == 3 and _is_numbering([row.cell(used[0]) for row in points])
    if has_other_header or is_numbered or len(used) not in (axes, 3):
        raise InputError(
            f"it is not clear which columns hold the position: above line {points[0].line}, name "
            f"them {', '.join('xyz'[:axes])}, in metres"
        )
    return used


def _is_numbering(cells: list[str]) -> bool:
    counts = [str(number) for number in range(len(cells) + 1)]
    return len(cells) > 2 and cells in (counts[:-1], counts[1:])
