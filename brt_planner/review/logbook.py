"""The record of one flight on one clock: from a bag, from live topics or from a simulation."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.tick import Mode, Tick
from brt_planner.problem.gaussian import Array, Indices, Mask
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Status
from brt_planner.problem.tracks import Tracks

_MODES = {mode.name.lower(): mode for mode in Mode}
_DISENGAGED = Mode.WAITING, Mode.STANDBY
#: If two ticks are more seconds apart than this, and more than two steps, some are missing.
_TICK_TIMEOUT = 1.0
#: A node reports once a second of wall time. After this many without a report, it has stopped.
_STATUS_TIMEOUT = 3.5


@dataclass(eq=False)
class Logbook:
    """Each list holds (seconds since the recording began, value), in order. Any may be empty.

    Attributes:
        knows_scenario: If False, only the axes and the step of `scenario` are the flight's.
        real_time_factor: The seconds of flight in each second of the recorder's clock.
        estimates: The estimator's own positions and velocities, as states.
        policies: The plans that the planner sent, and all policies that the controller flew.
        statuses: Each node's reports on `/diagnostics`, by its name.
        cells: A mapper's occupied cells, as `encode_cells` gives them. Decoded, they are large.
        headings: The commanded headings, in radians from east.
        notes: Sentences on defects of the recording.
    """

    scenario: Scenario
    knows_scenario: bool = True
    real_time_factor: float = 1.0
    ticks: list[tuple[float, Tick]] = field(default_factory=list)
    estimates: list[tuple[float, Array]] = field(default_factory=list)
    policies: list[tuple[float, TimedPolicy]] = field(default_factory=list)
    statuses: dict[str, list[tuple[float, Status]]] = field(default_factory=dict)
    cells: list[tuple[float, str]] = field(default_factory=list)
    tracks: list[tuple[float, Tracks]] = field(default_factory=list)
    headings: list[tuple[float, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def end(self) -> float:
        """The time of the last tick, estimate or status."""
        lasts = [*self.ticks[-1:], *self.estimates[-1:], *(e[-1] for e in self.statuses.values())]
        return max((time for time, _ in lasts), default=0.0)

    @property
    def tick_timeout(self) -> float:
        """The longest time between two ticks, in seconds, that is not a dropout."""
        return max(_TICK_TIMEOUT, 2 * self.scenario.system.dt)

    @property
    def status_timeout(self) -> float:
        """The longest time between two statuses of a node, in seconds, that is not a dropout."""
        return _STATUS_TIMEOUT * max(self.real_time_factor, 1.0)

    def dropouts(self, times: Array) -> Indices:
        """Return the indices of the times that come more than `tick_timeout` after the last."""
        return np.flatnonzero(np.diff(times) > self.tick_timeout) + 1

    def values(self, key: str) -> list[tuple[float, str]]:
        """Return each report of one named value of `/diagnostics`, such as `outcome`."""
        heard = (entry for each in self.statuses.values() for entry in each)
        return sorted((time, status.values[key]) for time, status in heard if key in status.values)

    def numbers(self, key: str) -> tuple[Array, Array]:
        """Return the times at which such a value was a number, and those numbers."""
        found = []
        for time, word in self.values(key):
            with suppress(ValueError):
                found.append((time, float(word)))
        times, numbers = np.reshape(found, (-1, 2)).T
        return times, numbers

    def modes(self) -> list[tuple[float, Mode]]:
        """Return each report of the controller's mode: from its ticks, or else from its status."""
        if self.ticks:
            return [(time, tick.mode) for time, tick in self.ticks]
        return [(time, _MODES[word]) for time, word in self.values("mode") if word in _MODES]

    def is_engaged(self, moments: Array) -> Mask:
        """Return whether the controller was flying, and not a pilot. True if that is unknown."""
        modes = self.modes()
        if not modes:
            return np.ones(np.shape(moments), bool)
        flags = [False]
        for _, mode in modes:  # BLIND can follow standby too, so it changes nothing.
            flags.append(flags[-1] if mode is Mode.BLIND else mode not in _DISENGAGED)
        return np.array(flags)[latest(modes, moments) + 1]

    def distinct_policies(self) -> dict[float, tuple[float, TimedPolicy]]:
        """Return the last policy received for each start time. A tick names its policy by that."""
        return {policy.start: (time, policy) for time, policy in self.policies}


def times_of(entries: Sequence[tuple[float, object]]) -> Array:
    """Return the times of one of a logbook's lists."""
    return np.array([time for time, _ in entries], float)


def latest(entries: Sequence[tuple[float, object]], moments: Array) -> Indices:
    """Return for each moment the index of the last entry up to it, or −1."""
    return np.searchsorted(times_of(entries), moments, "right") - 1
