"""Status messages for the operator."""

from dataclasses import dataclass, field
from enum import IntEnum

#: Seconds for which a momentary fault stays in the report.
NOTICE_SECONDS = 2.0
#: Characters in a status: what a terminal shows in two rows. The first cause is never cut.
LONGEST_LINE = 200


class Level(IntEnum):
    """Severity, with the numbers of `diagnostic_msgs`."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Status:
    """One line for the operator, and named values for programs.

    Attributes:
        causes: For a joined status, each clause with its own level.
    """

    level: Level
    message: str
    values: dict[str, str] = field(default_factory=dict)
    causes: tuple[tuple[Level, str], ...] = field(default=(), repr=False, compare=False)

    def with_warnings(self, *warnings: str) -> "Status":
        """Return this status with the warnings that are not empty added to it."""
        return self.joined(*(Status(Level.WARN, warning) for warning in warnings if warning))

    def joined(self, *others: "Status") -> "Status":
        """Return the worst level of all, all their values, and their clauses, the worst first.

        The clauses that do not fit in the line become the value `more`.
        """
        parts = self, *others
        causes = [each for part in parts for each in part.causes or part._own_causes()]
        causes.sort(key=lambda cause: -cause[0])
        line: list[str] = []
        more: list[str] = []
        for clause in dict.fromkeys(clause for _, clause in causes):
            fits = not line or len("; ".join([*line, clause])) <= LONGEST_LINE
            (line if fits else more).append(clause)
        values = {key: value for part in parts for key, value in part.values.items()}
        values.pop("more", None)
        if more:
            values["more"] = "; ".join(more)
        return Status(max(part.level for part in parts), "; ".join(line), values, tuple(causes))

    def _own_causes(self) -> list[tuple[Level, str]]:
        return [(self.level, clause) for clause in self.message.split("; ") if clause]


class Notice:
    """A fault that happens at an instant: it is counted, and shown for a short while."""

    def __init__(self) -> None:
        self.count = 0
        self._text = ""
        self._time = 0.0

    def post(self, now: float, text: str) -> None:
        """Record that the fault has happened."""
        self.count += 1
        self._text = text
        self._time = now

    def text(self, now: float) -> str:
        """Return the latest fault if it is recent, or else the empty string."""
        return self._text if abs(now - self._time) <= NOTICE_SECONDS else ""
