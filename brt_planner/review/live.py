"""The logbook of a flight that is simulated in one process."""

from functools import cached_property

from brt_planner.flight.tick import Command, Tick
from brt_planner.review import wire
from brt_planner.review.logbook import Logbook
from brt_planner.sim.loop import Loop


class LoggedLoop(Loop):
    """A loop that logs what a bag of the ROS nodes would contain."""

    @cached_property
    def log(self) -> Logbook:
        """The flight so far."""
        return Logbook(self.supervisor.scenario)

    def step(self, now: float) -> Command | None:
        command = super().step(now)
        if command and self.supervisor.last:
            self._log_tick(self.supervisor.last, command)
        return command

    def _log_tick(self, tick: Tick, command: Command) -> None:
        log = self.log
        supervisor = self.supervisor
        time = tick.time
        log.ticks.append((time, tick))
        log.statuses.setdefault("control", []).append((time, supervisor.status(time)))
        if self.mission:
            log.statuses.setdefault("planner", []).append((time, self.mission.status(time)))
        if supervisor.policy and not (log.policies and log.policies[-1][1] is supervisor.policy):
            log.policies.append((time, supervisor.policy))
        if command.heading is not None:
            log.headings.append((time, command.heading))
        tracks = supervisor.map.tracks.for_tick(time, is_stepped=supervisor.validator.is_stepped)
        if tracks or log.tracks:
            log.tracks.append((time, tracks))
        is_due = not log.cells or time >= log.cells[-1][0] + wire.CELLS_PERIOD
        if is_due and (cells := supervisor.map.cells.occupied):
            log.cells.append((time, wire.encode_cells(cells)))
