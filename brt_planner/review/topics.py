"""Turns ROS messages into a logbook. Those of rclpy and of rosbags have the same attributes."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from brt_planner.calibration.storage import Messages
from brt_planner.files.scenario_reader import scenario_from_document
from brt_planner.flight.message import decode
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Mode, Tick, decode_tick, encode_tick
from brt_planner.problem.errors import BrtError, InputError
from brt_planner.problem.gaussian import Array, as_array
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Status
from brt_planner.problem.tracks import Tracks
from brt_planner.review import wire
from brt_planner.review.clock import FlightClock
from brt_planner.review.logbook import Logbook
from brt_planner.tree.storage.file import load_tree

DIAGNOSTICS = "/diagnostics"
_FLOATS = "std_msgs/msg/Float64MultiArray"
_TEXT = "std_msgs/msg/String"
#: The type of each topic that a review reads, by its name within the vehicle's namespace.
TOPICS = {
    wire.SCENARIO: _TEXT,
    wire.CELLS: _TEXT,
    wire.TRACKS: _FLOATS,
    "controller": _FLOATS,
    "controller/report": _FLOATS,
    "pilot/course": _FLOATS,
    "pilot/tick": _FLOATS,
    "command/heading": "std_msgs/msg/Float64",
    DIAGNOSTICS: "diagnostic_msgs/msg/DiagnosticArray",
}
#: Where a `controller` message gives its step and the size of its state.
_DT_AND_SIZE = slice(4, 6)
#: The entries of a tick's message that come before its state.
_TICK_HEADER = 3

_Value = TypeVar("_Value")


class Reader:
    """Decodes one vehicle's messages, and counts those that are malformed.

    Args:
        heard: The messages of each name in `TOPICS`.
        namespace: The vehicle's, with no slash at either end.
        scenario: Used in place of the recorded one.
        axes: The number to assume if no message gives the model.

    Raises:
        InputError: `scenario` is not for the model that was flown.
    """

    def __init__(
        self,
        heard: Mapping[str, Messages],
        namespace: str,
        scenario: Scenario | None = None,
        axes: int = 3,
    ) -> None:
        self._heard = heard
        self._unreadable: Counter[str] = Counter()
        self._notes: list[str] = []
        self._statuses = _statuses(heard.get(DIAGNOSTICS, []), namespace)
        self._known = scenario or self._recorded_scenario() or self._scenario_of_tree()
        self.scenario = self._model(axes)

    def logbook(
        self, estimates: list[tuple[float, Array]], grids: Sequence[tuple[float, str]] = ()
    ) -> Logbook:
        """Return the flight. Both arguments have the recorder's times.

        Args:
            estimates: The estimator's states.
            grids: A mapper's encoded cells, for a recording that lacks `record/cells`.
        """
        ticks = self._read("controller/report", self._tick) or self._read("pilot/tick", self._tick)
        policies = self._read("controller", self._policy) + self._read("pilot/course", self._policy)
        firsts = [*ticks[:1], *estimates[:1], *(each[0] for each in self._statuses.values())]
        if not firsts:
            raise InputError("it has no ticks, estimates or diagnostics: fly with record:=true")
        clock = FlightClock(ticks, min(time for time, _ in firsts))
        log = Logbook(
            self.scenario,
            knows_scenario=self._known is not None,
            real_time_factor=clock.real_time_factor,
            ticks=list(zip(clock.tick_times.tolist(), (tick for _, tick in ticks), strict=False)),
            estimates=clock.retimed(estimates),
            policies=clock.retimed(policies),
            statuses={node: clock.retimed(each) for node, each in self._statuses.items()},
            cells=clock.retimed(self._read(wire.CELLS, self._checked_cells) or grids),
            tracks=clock.retimed(self._read(wire.TRACKS, _tracks)),
            headings=clock.retimed(self._read("command/heading", _heading)),
            notes=self._notes,
        )
        for topic, count in self._unreadable.items():
            log.notes.append(f"Malformed messages on {topic} were skipped: {count}.")
        return log

    def _read(self, topic: str, read: Callable[[Any], _Value | None]) -> list[tuple[float, _Value]]:
        values = []
        for time, message in self._heard.get(topic, ()):
            try:
                if (value := read(message.data)) is not None:
                    values.append((time, value))
            except InputError:
                self._unreadable[topic] += 1
        return values

    def _recorded_scenario(self) -> Scenario | None:
        found = [each for _, each in self._read(wire.SCENARIO, wire.decode_scenario)]
        if len({each.fingerprint for each in found}) > 1:
            self._notes.append("The scenario changed during the recording. The last one is shown.")
        return found[-1] if found else None

    def _scenario_of_tree(self) -> Scenario | None:
        """Return the scenario of the tree file that the builder named, if that is still there."""
        heard = (status for each in self._statuses.values() for _, status in each)
        for name in {status.values["tree"] for status in heard if "tree" in status.values}:
            with suppress(BrtError, OSError):
                if Path(name).is_file():
                    scenario = load_tree(name, verify=False).scenario
                    self._notes.append(
                        f"The scenario was read from {name}, which may have changed since."
                    )
                    return scenario
        return None

    def _model(self, axes: int) -> Scenario:
        """Return the scenario if it is known, or else a quadrotor of the recorded size and step."""
        dt, size = _step_and_size(self._heard)
        if self._known:
            if size not in (None, self._known.system.n):
                raise InputError(f"it has {size:g} states, and the scenario {self._known.system.n}")
            return self._known
        size = size or 3 * axes
        if size not in (6, 9):
            raise InputError("it has no scenario, and its model is no quadrotor: give --scenario")
        step = {} if dt is None else {"dt": float(dt)}
        return scenario_from_document({"model": {"axes": int(size) // 3, **step}})

    def _tick(self, data: Any) -> Tick:
        """Return the tick in a report. The fields that an older format lacks get their defaults."""
        size = self.scenario.system.n
        padded = encode_tick(Tick(0.0, Mode.WAITING, np.zeros(size)))
        given = min(len(data), len(padded))
        padded[:given] = data[:given]
        tick = decode_tick(as_array(padded, "a tick"), size)
        if given < _TICK_HEADER + size or tick is None:
            raise InputError("it is not a tick")
        return tick

    def _policy(self, data: Any) -> TimedPolicy | None:
        message = decode(np.array(data, float), self.scenario)
        return message if isinstance(message, TimedPolicy) else None

    def _checked_cells(self, text: str) -> str:
        wire.decode_cells(text, self.scenario.system.axes or 2)
        return text


def _step_and_size(heard: Mapping[str, Messages]) -> tuple[float | None, float | None]:
    """Return the model's step and the size of its state as most messages give them, or None."""
    policies = *heard.get("controller", ()), *heard.get("pilot/course", ())
    pairs = [tuple(message.data[_DT_AND_SIZE]) for _, message in policies]
    votes = Counter(pair for pair in pairs if len(pair) == 2 and np.isfinite(pair).all())
    if not votes:
        votes.update(
            (None, len(tick.data) - _TICK_HEADER) for _, tick in heard.get("pilot/tick", ())
        )
    return max(votes, key=votes.__getitem__, default=(None, None))


def _statuses(messages: Messages, namespace: str) -> dict[str, list[tuple[float, Status]]]:
    """Return the statuses of this package's nodes in a namespace, by name without `brt_`."""
    found: dict[str, list[tuple[float, Status]]] = {}
    for time, message in messages:
        for entry in message.status:
            space, _, node = entry.name.lstrip("/").rpartition("/")
            is_ours = node.startswith("brt_") or entry.hardware_id == f"/{namespace}"
            if space == namespace and is_ours:
                number = ord(entry.level) if isinstance(entry.level, bytes) else entry.level
                level = Level(number) if number in list(Level) else Level.ERROR
                status = Status(level, entry.message, {v.key: v.value for v in entry.values})
                found.setdefault(node.removeprefix("brt_"), []).append((time, status))
    return found


def _tracks(data: Any) -> Tracks:
    return wire.decode_tracks(np.array(data, float))


def _heading(data: float) -> float:
    return float(as_array(data, "a heading"))
