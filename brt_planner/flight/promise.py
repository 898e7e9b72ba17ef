"""Whether a certificate still describes the flight, and under which conditions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from brt_planner.estimation.model_check import ModelCheck
from brt_planner.estimation.observer import Observer, Update
from brt_planner.estimation.validator import EstimateValidator
from brt_planner.flight.tracking import TUBE_SIGMAS
from brt_planner.problem.gaussian import Array, max_sigma
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Status
from brt_planner.problem.tracks import NO_TRACKS, Tracks
from brt_planner.steering.controller import settled_cov
from brt_planner.steering.hold import HoldLaw

#: Tracking error over this many times the model's is a gross fault: no wider margin can cover it.
_LARGEST_EXCESS = 12.0
#: Above this fraction of its allowed disagreement, the twist is the likeliest cause of any fault.
_TWIST_SUSPECT = 0.4
#: A vehicle that is suddenly faster than this, in m/s, has been kicked.
_KICK_SPEED = 1.0
#: A hover has failed when it is this many metres beyond its tube.
_STRAY_METRES = 0.6
#: It has also failed when it will be there within this many seconds.
_STRAY_SECONDS = 0.2
_BAD_TWIST = "the twist disagrees with the positions: is it zero, negated or in another frame?"


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a flight is certified for: a factor on the noise, the position's error, and the map.

    Attributes:
        tracks: The things that move, as of the flight's start. They change at every tick, so they
            are judged apart: `applied_to` and `exceed` leave them out.
    """

    noise_scale: float
    error_cov: Array
    cells: LiveCells
    tracks: Tracks = NO_TRACKS

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that ask a `Planner` for these conditions."""
        error_cov = self.error_cov if self.error_cov.any() else None
        return {"noise_scale": self.noise_scale, "error_cov": error_cov, "tracks": self.tracks}

    def later(self, seconds: float) -> "Conditions":
        """Return the conditions of a flight that starts this much later."""
        return replace(self, tracks=self.tracks.later(seconds)) if self.tracks else self

    def applied_to(self, scenario: Scenario) -> Scenario:
        """Return the scenario to certify against."""
        if self.cells.blocked:
            scenario = scenario.with_cells(*self.cells.blocked)
        if self.noise_scale != 1:
            scenario = scenario.with_noise_scale(self.noise_scale)
        if self.error_cov is scenario.position_error_cov:
            return scenario
        return replace(scenario, position_error_cov=self.error_cov)

    def exceed(self, other: "Conditions") -> bool:
        """Whether a certificate for the other conditions says nothing of these."""
        return self.cells is not other.cells or self.is_noisier(other)

    def is_noisier(self, other: "Conditions") -> bool:
        """Whether the noise or the position error is larger than the other's in any way."""
        grown = np.linalg.eigvalsh(self.error_cov - other.error_cov).max(initial=0.0) > 1e-12
        return bool(grown or self.noise_scale > other.noise_scale)


class PromiseMonitor:
    """Checks the model, the twist and a hover at each tick, and keeps the first gross fault.

    The stepped model has no one to hand back to, so only a real vehicle can have such a fault.

    Attributes:
        fault: Why the promise is void, or "".
    """

    def __init__(
        self, scenario: Scenario, hold: HoldLaw, validator: EstimateValidator, observer: Observer
    ) -> None:
        self.fault = ""
        self._system = scenario.system
        self._validator = validator
        self._observer = observer
        self._model = ModelCheck(scenario, hold.K)
        self._settled_cov = settled_cov(scenario, hold.K)
        # While the twist is suspect: the velocity and the acceleration that the positions show.
        self._motion_of_positions: tuple[Array, Array] | None = None

    def reset(self) -> None:
        """Forget the fault and the measured noise, as at a handover."""
        self.fault = ""
        self._model.reset()

    def conditions(self, cells: LiveCells, tracks: Tracks = NO_TRACKS) -> Conditions:
        """Return the present noise and position error, with these cells and tracks."""
        error_cov = self._validator.position_error_cov
        return Conditions(self._model.noise_scale, error_cov, cells, tracks)

    def state_cov(self) -> Array:
        """Return the observer's covariance, and a hold's on top until its filter has warmed up.

        A filter that has not found the wind yet underestimates its own error.
        """
        return self._observer.state_cov() + (0 if self._observer.is_warm else self._settled_cov)

    def staleness(self, now: float) -> str:
        """Return why the estimate is stale, or ""."""
        if not self._validator.is_fresh(now):
            return self._validator.staleness()
        if self._observer.is_frozen:
            return "the state estimate is stale: it repeats, though the vehicle must have moved"
        return ""

    def update(self, *, obeyed: bool, is_late: bool) -> None:
        """Check the twist and the model against the observer's latest update.

        Args:
            obeyed: Whether the vehicle followed the commands. If not, they explain nothing.
            is_late: Whether the tick ran late, which disturbs the flight as noise does.
        """
        observer = self._observer
        if observer.update is Update.NONE:
            return
        has_twist = self._validator.slope is None
        disagreement = observer.twist.disagreement() if has_twist else 0.0
        is_suspect = disagreement > _TWIST_SUSPECT
        self._motion_of_positions = observer.twist.motion_of_positions() if is_suspect else None
        if observer.update is Update.FILTERED:
            self._model.expect(observer.filter, observer.age)
            if obeyed and observer.is_warm:
                self._model.update(observer.correction, is_late=is_late)
        if disagreement > 1:
            self._void(_BAD_TWIST)
        elif self._model.excess > _LARGEST_EXCESS and obeyed:
            self._void(self._model.complaint())

    def measure_wind(self, state: Array, commanded: Array | None) -> None:
        """Take the acceleration that a stop's or a hover's command does not explain for wind."""
        if not self._validator.is_stepped and self._observer.is_warm and commanded is not None:
            self._model.expect_gusts(state[self._system.acceleration] - commanded)

    def was_kicked(self, state: Array) -> bool:
        """Whether the state has just jumped, and not as part of an oscillation that builds up."""
        update = self._observer.update
        if update is Update.RESTARTED and not self._is_in_doubt:
            return bool(np.linalg.norm(state[self._system.velocity]) > _KICK_SPEED)
        return update in (Update.CORRECTED, Update.RELOCATED)

    def check_station(self, state: Array, station: Array, certified_end: Array | None) -> None:
        """Void the promise if a hover is too far from its station, or soon will be.

        Args:
            certified_end: Where the hover's course ends, if that has a certificate.
        """
        if not self._system.axes or self._observer.update is Update.NONE or self.was_kicked(state):
            return
        position = self._system.position
        offset = state[position] - station
        offsets = [offset, offset + _STRAY_SECONDS * state[self._system.velocity]]
        if self._motion_of_positions:
            offsets.append(offset + _STRAY_SECONDS * self._motion_of_positions[0])
        allowed = _STRAY_METRES + TUBE_SIGMAS * max_sigma(self._settled_cov[position, position])
        # The hover may have moved clear of an obstacle. A move for wider noise alone is no excuse.
        if certified_end is not None and not self._is_in_doubt:
            allowed += np.linalg.norm(certified_end - station)
        if np.linalg.norm(offsets, axis=1).max() > allowed:
            self._void("the hover cannot keep its place: is a lag or a delay unknown?")

    def credible(self, state: Array) -> Array:
        """Return a state to brake from: with the positions' own motion, if the twist is suspect."""
        if self._motion_of_positions is None:
            return state
        return self._system.state(state[self._system.position], *self._motion_of_positions)

    def status(self, staleness: str) -> Status:
        """Return `promise` and `noise_scale`, and the cause unless the promise holds."""
        values = {"promise": "holds", "noise_scale": f"{self._model.noise_scale:.2f}"}
        if cause := self.fault or staleness:
            return Status(Level.ERROR, cause, values | {"promise": "void"})
        if self._is_in_doubt:
            return Status(Level.WARN, self._model.complaint(), values | {"promise": "in_doubt"})
        return Status(Level.OK, "", values)

    @property
    def _is_in_doubt(self) -> bool:
        """Whether the model does not fit, so that plans are certified for wider noise."""
        return self._model.excess > 1

    def _void(self, symptom: str) -> None:
        """Record a gross fault, under its likeliest cause."""
        if not self.fault and not self._validator.is_stepped:
            self.fault = _BAD_TWIST if self._motion_of_positions else symptom
