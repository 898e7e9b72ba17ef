"""What a part of the flight code has to say to the operator."""

from dataclasses import dataclass, field
from enum import IntEnum

#: Seconds for which a passing fault stays in the report.
NOTICE_SECONDS = 2.0


class Level(IntEnum):
    """Severity, with the numbers of `diagnostic_msgs`."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Status:
    """One line for the operator, and named values for programs."""

    level: Level
    message: str
    values: dict[str, str] = field(default_factory=dict)

    def with_warnings(self, *warnings: str) -> "Status":
        """Return this status with the warnings that are not empty added to it."""
        return self.joined(*(Status(Level.WARN, warning) for warning in warnings if warning))

    def joined(self, *others: "Status") -> "Status":
        """Return the worst level of all, with each of their clauses once, and all their values."""
        parts = self, *others
        clauses = dict.fromkeys(each for part in parts for each in part.message.split("; ") if each)
        values = {key: value for part in parts for key, value in part.values.items()}
        return Status(max(part.level for part in parts), "; ".join(clauses), values)


class Notice:
    """A fault that happens at an instant: it is counted, and shown for a short while."""

    def __init__(self) -> None:
        self.count = 0
        self._text = ""
        self._time = 0.0

    def post(self, now: float, text: str) -> None:
        """Record that the fault has happened."""
        self.count += 1
        self._text, self._time = text, now

    def text(self, now: float) -> str:
        """Return the latest fault if it is recent, or else the empty string."""
        return self._text if abs(now - self._time) <= NOTICE_SECONDS else ""
