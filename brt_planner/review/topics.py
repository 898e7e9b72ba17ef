"""Messages in, a logbook out. Those of rclpy and of rosbags have the same attributes."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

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
#: A clock that advances by more seconds than this between two ticks has been set.
_CLOCK_JUMP = 3600.0
#: The seconds of ticks from which the pace of their clock can be told.
_PACE_SECONDS = 1.0
#: Where a `controller` message gives its step and the size of its state.
_DT_AND_SIZE = slice(4, 6)
#: The step to assume, in seconds, if no message gives it.
_USUAL_DT = 0.1

#: For each name in `TOPICS`, its messages with the recorder's time in seconds.
Heard = Mapping[str, list[tuple[float, Any]]]
_Value = TypeVar("_Value")


class Reader:
    """Decodes what was heard, and counts what cannot be decoded.

    The recorder's clock may be the wall's while the flight's is simulated. So each message is
    placed among the ticks by when it came, and gets the flight's time.

    Args:
        namespace: The vehicle's, with no slash at either end.
        scenario: Replaces the one that was recorded.
        axes: To assume if nothing tells the model.

    Raises:
        InputError: `scenario` is not for the model that was flown.
    """

    def __init__(
        self, heard: Heard, namespace: str, scenario: Scenario | None = None, axes: int = 3
    ) -> None:
        self._heard = heard
        self._unreadable: Counter[str] = Counter()
        self._notes: list[str] = []
        self._statuses = _statuses(heard.get(DIAGNOSTICS, []), namespace)
        self._known = scenario or self._recorded_scenario() or self._scenario_of_tree()
        self.scenario = self._model(axes)

    def logbook(self, estimates: list[tuple[float, Array]]) -> Logbook:
        """Return the flight, given the estimator's states at the recorder's times."""
        ticks = self._read("controller/report", self._tick) or self._read("pilot/tick", self._tick)
        policies = self._read("controller", self._policy) + self._read("pilot/course", self._policy)
        firsts = [*ticks[:1], *estimates[:1], *(each[0] for each in self._statuses.values())]
        if not firsts:
            raise InputError("it has no ticks, estimates or diagnostics: fly with record:=true")
        clock = _Clock(ticks, min(time for time, _ in firsts))
        log = Logbook(
            self.scenario,
            knows_scenario=self._known is not None,
            pace=clock.pace,
            ticks=list(zip(clock.tick_times.tolist(), (tick for _, tick in ticks), strict=False)),
            estimates=clock.placed(estimates),
            policies=clock.placed(policies),
            statuses={node: clock.placed(each) for node, each in self._statuses.items()},
            cells=clock.placed(self._read(wire.CELLS, self._checked_cells)),
            tracks=clock.placed(self._read(wire.TRACKS, _tracks)),
            headings=clock.placed(self._read("command/heading", _heading)),
            notes=self._notes,
        )
        for topic, count in self._unreadable.items():
            log.notes.append(f"Of the messages on {topic}, {count} could not be read.")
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
            self._notes.append("The scenario changed during the recording, and the last is used.")
        return found[-1] if found else None

    def _scenario_of_tree(self) -> Scenario | None:
        """Return the scenario of the tree file that the builder named, if that is still there."""
        heard = (status for each in self._statuses.values() for _, status in each)
        for name in {status.values["tree"] for status in heard if "tree" in status.values}:
            with suppress(BrtError, OSError):
                if Path(name).is_file():
                    scenario = load_tree(name, verify=False).scenario
                    self._notes.append(f"The scenario is that of {name}, as that file is now.")
                    return scenario
        return None

    def _model(self, axes: int) -> Scenario:
        """Return the scenario if it is known, or else a quadrotor of the recorded size and step."""
        dt, size = _step_and_size(self._heard)
        if self._known is None:
            size = size or 3 * axes
            if size not in (6, 9):
                raise InputError("it holds no scenario, and its model needs one: give --scenario")
            return scenario_from_document({"model": {"axes": int(size) // 3, "dt": float(dt)}})
        if size not in (None, self._known.system.n):
            raise InputError(f"it has {size:g} states, and the scenario {self._known.system.n}")
        return self._known

    def _tick(self, data: Any) -> Tick:
        """Return the tick in a report. An older one ends sooner, and the rest gets its defaults."""
        size = self.scenario.system.n
        whole = encode_tick(Tick(0.0, Mode.WAITING, np.zeros(size)))
        shared = min(len(data), len(whole))
        whole[:shared] = data[:shared]
        if shared < 3 + size or (tick := decode_tick(as_array(whole, "a tick"), size)) is None:
            raise InputError("it is no tick")
        return tick

    def _policy(self, data: Any) -> TimedPolicy | None:
        message = decode(np.array(data, float), self.scenario)
        return message if isinstance(message, TimedPolicy) else None

    def _checked_cells(self, text: str) -> str:
        wire.decode_cells(text, self.scenario.system.axes or 2)
        return text


class _Clock:
    """Turns the recorder's times into seconds of flight from `first`. They never run backwards."""

    def __init__(self, ticks: list[tuple[float, Tick]], first: float) -> None:
        self._received = np.array([time for time, _ in ticks] or [first])
        steps = np.diff([tick.time for _, tick in ticks])
        steps = np.where((steps > 0) & (steps < _CLOCK_JUMP), steps, np.diff(self._received))
        heard_for = np.ptp(self._received)
        self.pace = float(steps.sum() / heard_for) if heard_for > _PACE_SECONDS else 1.0
        self.tick_times = np.cumsum([self.pace * (self._received[0] - first), *steps])

    def placed(self, entries: list[tuple[float, _Value]]) -> list[tuple[float, _Value]]:
        received = np.array([time for time, _ in entries])
        beyond = received - received.clip(self._received[0], self._received[-1])
        times = np.interp(received, self._received, self.tick_times) + self.pace * beyond
        return list(zip(times.clip(min=0.0).tolist(), (value for _, value in entries), strict=True))


def _step_and_size(heard: Heard) -> tuple[float, float | None]:
    """Return the model's step and the size of its state, as most messages give them."""
    policies = *heard.get("controller", ()), *heard.get("pilot/course", ())
    claims = [tuple(message.data[_DT_AND_SIZE]) for _, message in policies]
    claims = [each for each in claims if len(each) == 2 and np.isfinite(each).all()]
    claims = claims or [(_USUAL_DT, len(tick.data) - 3) for _, tick in heard.get("pilot/tick", ())]
    return Counter(claims).most_common(1)[0][0] if claims else (_USUAL_DT, None)


def _statuses(
    messages: list[tuple[float, Any]], namespace: str
) -> dict[str, list[tuple[float, Status]]]:
    """Return what each of this package's nodes in a namespace has said."""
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
