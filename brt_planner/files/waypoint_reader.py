"""Waypoints in a CSV file, as people and their spreadsheets save it."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import dropwhile, takewhile

from brt_planner.files import kinds
from brt_planner.files.text import PathLike, naming, number, read_text, shown
from brt_planner.problem import bounds
from brt_planner.problem.errors import InputError

#: If several give as many rows of numbers, the first wins: `1,5;2,5` has decimal commas.
_DELIMITERS = ";\t|, "
_AXES = {"x": "x", "y": "y", "z": "z", "east": "x", "north": "y", "up": "z", "height": "z"}
#: Words that may stand beside an axis in a column's name, as in `position.x` or `x (m)`.
_FILLERS = {"pos", "position", "pose", "point", "m", "metres", "meters", "coordinate"}
_GEOGRAPHIC = {"lat", "latitude", "lon", "lng", "long", "longitude"}
#: First cells of the rows that a spreadsheet puts under its numbers.
_SUMMARIES = {"total", "totals", "grand total", "sum", "average"}
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
#: With a comma between the cells too, this is one and a half in some places and 1500 in others.
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """Before numbers the mark needs a space: `#1` may be a name, and `#REF!` a lost number."""
        marks = ("# ", "//") if self._has_numbers else ("#", "//")
        return f"{self.cells[0]} ".startswith(marks)

    @property
    def is_point(self) -> bool:
        return self._has_numbers and not self.is_comment

    @property
    def is_remark(self) -> bool:
        """Whether it is a comment, a row of units or a sum."""
        text = " ".join(self.cells)
        is_units = _words(text) <= _FILLERS and not re.search(r"\d", text)
        return self.is_comment or is_units or self.cells[0].lower().rstrip(":") in _SUMMARIES

    @property
    def _has_numbers(self) -> bool:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells) >= 2


def read_waypoints(path: PathLike, axes: int) -> list[list[float]]:
    """Return the position in each row, in metres. With two axes a height is ignored.

    A header names the columns x, y and z, in any order and among others. With no header, the
    rows hold x, y and perhaps z alone.

    Raises:
        InputError: Names the file, the line and what would be right.
    """
    with kinds.reading(path, "a CSV file of waypoints", kinds.TABLE):
        delimiter, rows = _table(read_text(path, bounds.QUERY_BYTES))
        header, columns = _columns(rows, axes)
        if header:
            rows = [row for row in rows if row.line > header.line and row.cells != header.cells]
        else:
            rows = list(dropwhile(lambda row: not row.is_point, rows))
        width = len((header or rows[0]).cells)
        rows = [row for row in rows if not row.is_remark]
        has_points = any("." in cell for row in rows for cell in _chosen(row, columns))
        points = []
        for row in rows:
            with naming(f"line {row.line}"):
                if len(row.cells) > width:
                    raise InputError(
                        f"it has {len(row.cells)} cells, and the first row has {width}: look for "
                        "a decimal comma"
                    )
                cells = zip("xyz", _chosen(row, columns), strict=False)
                points.append([_metres(axis, cell, delimiter, has_points) for axis, cell in cells])
        return points


def _table(text: str) -> tuple[str, list[_Row]]:
    """Return the delimiter that makes the most rows of numbers, and the rows that hold anything."""
    tables = [(delimiter, _rows(text, delimiter)) for delimiter in _DELIMITERS]
    delimiter, rows = max(tables, key=lambda table: sum(row.is_point for row in table[1]))
    if not any(row.is_point for row in rows):
        raise InputError("it has no row with the numbers x and y")
    return delimiter, rows


def _rows(text: str, delimiter: str) -> list[_Row]:
    text = re.sub(r"\Asep=.", "", text)  # Excel's hint.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(_Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV: {error}") from error
    return rows


def _columns(rows: list[_Row], axes: int) -> tuple[_Row | None, list[int]]:
    """Return the header, if there is one, and the column of each axis."""
    above = list(takewhile(lambda row: not row.is_point, rows))
    for row in reversed(above):
        with naming(f"line {row.line}"):
            if columns := _named_columns(row.cells, axes):
                return row, columns
    points = [row for row in rows if row.is_point]
    used = sorted({column for row in points for column, cell in enumerate(row.cells) if cell})
    has_other_header = any(len(row.cells) > 1 and not row.is_comment for row in above)
    is_numbered = len(used) == 3 and _is_numbering([row.cells[used[0]] for row in points])
    if has_other_header or is_numbered or len(used) not in (axes, 3):
        raise InputError(
            f"it is not clear which columns hold the position: above line {points[0].line}, name "
            f"them {', '.join('xyz'[:axes])}, in metres"
        )
    return None, used[:axes]


def _words(cell: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", cell.lower().replace(" in m", " m")))


def _named_columns(names: list[str], axes: int) -> list[int] | None:
    """Return the columns of the axes, or None if this row is no header."""
    names = names[1:] if names[0] == "#" else names  # As numpy writes a header.
    words = [_words(name) - _FILLERS for name in names]
    named = [_AXES.get(next(iter(each))) if len(each) == 1 else None for each in words]
    if "x" in named and "y" in named:
        for axis in "xyz"[:axes]:
            if named.count(axis) != 1:
                raise InputError(f"{named.count(axis)} columns are named {axis}, and one must be")
        return [named.index(axis) for axis in "xyz"[:axes]]
    if len(names) > 1 and any(each & _GEOGRAPHIC for each in words):
        raise InputError("it has latitude and longitude: give x and y in metres in the map's frame")
    return None


def _is_numbering(cells: list[str]) -> bool:
    counts = [str(number) for number in range(len(cells) + 1)]
    return len(cells) > 2 and cells in (counts[:-1], counts[1:])


def _chosen(row: _Row, columns: list[int]) -> list[str]:
    return [row.cells[column] if column < len(row.cells) else "" for column in columns]


def _metres(axis: str, cell: str, delimiter: str, has_points: bool) -> float:
    """Return a cell's number. A comma in it is a decimal one, unless it may part thousands."""
    if "," in cell and _NUMBER.fullmatch(cell):
        if has_points or (delimiter == "," and _THOUSANDS.fullmatch(cell)):
            raise InputError(
                f"{axis} is {shown(cell)}, where a comma may mark decimals or thousands: write "
                "each number with a decimal point and no other mark"
            )
        cell = cell.replace(",", ".")
    try:
        return number(cell)
    except InputError as error:
        raise InputError(f"{axis} {error}") from error
