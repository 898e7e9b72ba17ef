"""A `FlightStack` flying any plant, in simulated time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from brt_planner.estimation.validator import EstimateSettings
from brt_planner.flight.policy import TimedPolicy
from brt_planner.flight.stack import FlightStack
from brt_planner.flight.tick import Command, Mode
from brt_planner.planning.planner import Planner
from brt_planner.problem.gaussian import Array
from brt_planner.sim.plant import Plant
from brt_planner.sim.scanner import RATE, Scanner
from brt_planner.sim.walkers import RADIUS, TRACKER_COV, Walkers


@dataclass(frozen=True, eq=False)
class Record:
    """One flight, with a row for each tick.

    Attributes:
        times: The times of the ticks, on which the steps of the policies fall.
        states: The plant's true states.
        headings: Its true headings.
        policies: The plans that were sent, in order.
    """

    times: Array
    states: Array
    headings: Array
    jerks: Array
    modes: tuple[Mode, ...]
    policies: tuple[TimedPolicy, ...]

    @property
    def arrived(self) -> bool:
        """Whether the flight ended with a plan flown to its end."""
        return self.modes[-1:] == (Mode.HOLDING,)


class Loop(FlightStack):
    """A stack that is already started, with a plant, a clock, and perhaps a scanner and walkers.

    Its other keywords are `FlightStack`'s.

    Attributes:
        command: The latest command.
    """

    def __init__(
        self,
        planner: Planner,
        plant: Plant,
        *,
        scanner: Scanner | None = None,
        walkers: Walkers | None = None,
        **options: Any,
    ) -> None:
        super().__init__(planner, settings=EstimateSettings(), **options)
        self.plant = plant
        self.time = 0.0
        self.command: Command | None = None
        self._scanner = scanner
        self._scans = 0
        self._walkers = walkers
        self.start()

    def advance(self) -> Command | None:
        """Run one period of the plant, and return the new command if there is one."""
        now = self.time
        dt = self._scenario.system.dt
        if reading := self.plant.measure():
            self.hear(now, reading)
        if self._walkers and (seen := self._walkers.tracked(now)):
            self.tracks(now, seen.positions, seen.velocities, RADIUS, TRACKER_COV, seen.ids)
        if self._scanner and now * RATE + 1e-6 >= self._scans:
            self._scan(now, self._scanner)
        command = self.step(now)
        if command is None and self.plant.period > dt / 2 and self.supervisor.due < now + dt:
            command = self.step(self.supervisor.due)  # The tick falls between two of its steps.
        self.command = command or self.command
        self.plant.advance(self.command)
        self.time += self.plant.period
        return command

    def _scan(self, now: float, scanner: Scanner) -> None:
        system = self._scenario.system
        self._scans = int(now * RATE + 1e-6) + 1
        scanner.scan(self.plant.state[system.position], self.plant.heading)
        if system.axes == 2:
            self.grid(now, scanner.cells.T, scanner.resolution, scanner.origin)
        else:
            self.obstacles(now, scanner.occupied(), scanner.resolution, scanner.free_cubes())

    def fly(self, seconds: float = 120.0, *, until_arrival: bool = True) -> Record:
        """Fly for this long, or only until the tick at which a plan ends."""
        times = []
        states = []
        headings = []
        jerks = []
        modes = []
        policies = []
        for _ in range(round(seconds / self.plant.period)):
            state = self.plant.state.copy()
            mode = self.supervisor.mode
            plan = self.plan
            heading = self.plant.heading
            command = self.advance()
            tick = self.supervisor.last
            if self.plan is not plan and self.mission and self.mission.progress.sent:
                policies.append(self.mission.progress.sent)
            if command and tick:
                times.append(tick.time)
                states.append(state)
                headings.append(heading)
                jerks.append(command.jerk)
                modes.append(tick.mode)
                if until_arrival and tick.mode is Mode.HOLDING and mode is not Mode.HOLDING:
                    break
        return Record(
            np.array(times),
            np.array(states),
            np.array(headings),
            np.array(jerks),
            tuple(modes),
            tuple(policies),
        )
