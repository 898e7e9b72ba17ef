"""A CSV table of positions, as people and their spreadsheets save it."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import takewhile

from brt_planner.files.text import named_numbers, naming, shown
from brt_planner.problem.errors import InputError

#: If several give as many rows of numbers, the first wins: `1,5;2,5` has decimal commas.
_DELIMITERS = ";\t|, "
#: The delimiter is chosen from this much of a file, since each choice parses it again.
_SAMPLE_CHARACTERS = 2**16
_SYNONYMS = {"east": "x", "north": "y", "up": "z", "height": "z"}
#: Words that may stand beside an axis in a column's name, as in `position.x` or `x (m)`.
_FILLERS = {"pos", "position", "pose", "point", "m", "metres", "meters", "coordinate"}
_GEOGRAPHIC = {"lat", "latitude", "lon", "lng", "long", "longitude"}
#: First cells of the rows that a spreadsheet puts under its numbers.
_SUMMARIES = {"total", "totals", "grand total", "sum", "average"}
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
#: In a comma-separated file, `1,500` may mean either 1.5 or 1500.
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Row:
    """A row's line in the file, and its cells up to the last that is not empty."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def names(self) -> list[str]:
        """The cells as the names of columns, in lower case and without fillers such as units."""
        cells = self.cells[1:] if self.cells[0] == "#" else self.cells  # As numpy writes a header.
        names = (" ".join(sorted(_words(cell) - _FILLERS)) for cell in cells)
        return [_SYNONYMS.get(name, name) for name in names]

    @property
    def is_comment(self) -> bool:
        """In a row of numbers, `#` needs a space after it: `#1` and `#REF!` are cells."""
        first = f"{self.cells[0]} "
        return first.startswith(("# ", "//")) or (first.startswith("#") and not self._has_numbers)

    @property
    def is_data(self) -> bool:
        return self._has_numbers and not (self.is_comment or self._is_total)

    @property
    def is_remark(self) -> bool:
        """Whether it is a comment, a row of units or a sum."""
        text = " ".join(self.cells)
        is_units = not re.search(r"\d", text) and _words(text) <= _FILLERS
        return self.is_comment or is_units or self._is_total

    @property
    def _is_total(self) -> bool:
        return self.cells[0].lower().rstrip(":") in _SUMMARIES

    @property
    def _has_numbers(self) -> bool:
        return sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells) >= 2


class Table:
    """The rows of a CSV text with any usual delimiter, without titles, comments and totals.

    Attributes:
        preamble: The rows above the first row of numbers.
        header: The last of those that names the columns x and y, if any does.
        rows: The rows of data.

    Raises:
        InputError: It has no row of numbers, or holds latitude and longitude.
    """

    def __init__(self, text: str) -> None:
        self._delimiter = _delimiter_of(text)
        rows = _rows(text, self._delimiter)
        self.preamble = list(takewhile(lambda row: not row.is_data, rows))
        if len(self.preamble) == len(rows):
            raise InputError("it has no row with the numbers x and y")
        self.header = next(filter(_is_header, reversed(self.preamble)), None)
        if header := self.header:
            rows = [row for row in rows if row.line > header.line and row.cells != header.cells]
        else:
            rows = rows[len(self.preamble) :]
        self._width = len((header or rows[0]).cells)
        self.rows = [row for row in rows if not row.is_remark]

    def column(self, name: str) -> int:
        """Return the one column that the header gives this name, or raise `InputError`."""
        assert self.header
        names = self.header.names
        if (count := names.count(name)) != 1:
            raise InputError(
                f"line {self.header.line}: {count} columns are named {name}, and one must be"
            )
        return names.index(name)

    def numbers(self, columns: dict[str, int]) -> list[list[float]]:
        """Return each row's numbers in these named columns. An `InputError` names the line."""
        has_points = any("." in row.cell(at) for row in self.rows for at in columns.values())
        result = []
        for row in self.rows:
            with naming(f"line {row.line}"):
                if len(row.cells) > self._width:
                    raise InputError(
                        f"it has {len(row.cells)} cells, and the first row has {self._width}: look "
                        "for a decimal comma"
                    )
                cells = ((name, row.cell(at)) for name, at in columns.items())
                result.append([self._number(name, cell, has_points) for name, cell in cells])
        return result

    def _number(self, name: str, cell: str, has_points: bool) -> float:
        """Return a cell's number. A comma is a decimal mark, unless it might separate thousands."""
        if "," in cell and _NUMBER.fullmatch(cell):
            if has_points or (self._delimiter == "," and _THOUSANDS.fullmatch(cell)):
                raise InputError(
                    f"{name} is {shown(cell)}, where a comma may mark decimals or thousands: write "
                    "each number with a decimal point and no other mark"
                )
            cell = cell.replace(",", ".")
        return float(named_numbers(name, cell, 0))


def _delimiter_of(text: str) -> str:
    """Return the delimiter that gives the most rows of numbers at the start of a text."""
    sample = text[:_SAMPLE_CHARACTERS]
    return max(_DELIMITERS, key=lambda each: sum(row.is_data for row in _rows(sample, each)))


def _rows(text: str, delimiter: str) -> list[Row]:
    """Return the rows that are not empty."""
    text = re.sub(r"\Asep=.", "", text)  # Excel's hint.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV: {error}") from error
    return rows


def _is_header(row: Row) -> bool:
    if "x" in row.names and "y" in row.names:
        return True
    if len(row.names) > 1 and any(_words(cell) & _GEOGRAPHIC for cell in row.cells):
        raise InputError(
            f"line {row.line}: it has latitude and longitude: give x and y in metres in the map's "
            "frame"
        )
    return False


def _words(cell: str) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", cell.lower().replace(" in m", " m")))
