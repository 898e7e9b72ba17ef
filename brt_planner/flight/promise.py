"""Whether a certificate still describes the flight, and under which conditions."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from brt_planner.estimation.model_check import ModelCheck
from brt_planner.estimation.observer import Observer, Update
from brt_planner.estimation.validator import EstimateValidator
from brt_planner.flight.live_map import LiveMap
from brt_planner.problem.gaussian import Array
from brt_planner.problem.live_cells import LiveCells
from brt_planner.problem.scenario import Scenario
from brt_planner.problem.status import Level, Status
from brt_planner.problem.tracks import NO_TRACKS, Tracks
from brt_planner.steering.hold import HoldLaw

#: Tracking error this many times the model's is a fault, which no wider margin can answer.
_LARGEST_EXCESS = 12.0
#: From this share of the twist's allowed disagreement on, it is the likeliest cause of a fault.
_TWIST_SUSPECT = 0.4
_BAD_TWIST = "the twist disagrees with the positions: is it zero, negated or in another frame?"


class Promise(Enum):
    """What the certificate's risk is worth. The value is `promise` on `/diagnostics`."""

    HOLDS = "holds"
    IN_DOUBT = "in_doubt"  #: The model does not fit, and plans are certified for wider noise.
    VOID = "void"  #: Control is handed back.


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a flight is up against: a factor on the noise, the position's error, and the map.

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
    """Runs the checks on the model and on the twist, and keeps the first gross fault.

    The stepped model has no one to hand back to, so only a real vehicle can have such a fault.

    Attributes:
        fault: Why the promise is void, or "".
    """

    def __init__(
        self, scenario: Scenario, hold: HoldLaw, validator: EstimateValidator, live_map: LiveMap
    ) -> None:
        system = scenario.system
        self.fault = ""
        self._system = system
        self._validator = validator
        self._map = live_map
        self._model = ModelCheck(scenario, hold.K)
        self._disagreement = 0.0
        self._motion = (np.zeros(system.axes), np.zeros(system.axes))

    def reset(self, observer: Observer) -> None:
        """Forget the fault, the measured noise and the filter's state, as at a handover."""
        self.fault = ""
        self._model.reset()
        observer.reset()

    @property
    def conditions(self) -> Conditions:
        """The conditions as they are now."""
        return Conditions(
            self._model.noise_scale, self._validator.position_error_cov, self._map.cells
        )

    @property
    def _is_twist_suspect(self) -> bool:
        return self._disagreement > _TWIST_SUSPECT

    @property
    def is_in_doubt(self) -> bool:
        """Whether the noise has been widened."""
        return self._model.excess > 1

    def velocities(self, state: Array) -> Array:
        """Return the state's velocity and, if the twist is suspect, that of the positions."""
        velocity = state[self._system.velocity]
        return np.array([velocity, self._motion[0] if self._is_twist_suspect else velocity])

    def update(self, observer: Observer, *, obeyed: bool, is_late: bool = False) -> None:
        """Take what a tick has observed.

        Args:
            obeyed: Whether the vehicle followed the commands. If not, they explain nothing.
            is_late: Whether the tick ran late, which disturbs the flight as noise does.
        """
        if observer.update is Update.NONE:
            return
        has_twist = self._validator.slope is None
        self._disagreement = observer.twist.disagreement() if has_twist else 0.0
        if self._is_twist_suspect:
            self._motion = observer.twist.motion_of_positions()
        if observer.update is Update.FILTERED:
            self._model.expect(observer.filter, observer.age)
            if obeyed and observer.is_warm:
                self._model.update(observer.correction, is_late=is_late)
        if self._disagreement > 1:
            self.void(_BAD_TWIST)
        elif self._model.excess > _LARGEST_EXCESS and obeyed:
            self.void(self._model.complaint())

    def hear_hover(self, observer: Observer, accel: Array | None) -> None:
        """Take the commanded acceleration of a vehicle that has no plan. The rest is the wind's."""
        is_real = not self._validator.is_stepped
        if is_real and observer.is_warm and observer.state is not None and accel is not None:
            self._model.expect_gusts(observer.state[self._system.acceleration] - accel)

    def void(self, symptom: str) -> None:
        """Record a gross fault, under its likeliest cause."""
        if not self.fault and not self._validator.is_stepped:
            self.fault = _BAD_TWIST if self._is_twist_suspect else symptom

    def credible(self, state: Array) -> Array:
        """Return a state to brake from: with the positions' own motion, if the twist is wrong."""
        if self.fault != _BAD_TWIST:
            return state
        return self._system.state(state[self._system.position], *self._motion)

    def status(self, staleness: str) -> Status:
        """Return the promise in words, which are empty while it holds."""
        promise = Promise.HOLDS
        level = Level.OK
        words = ""
        if cause := self.fault or staleness:
            promise = Promise.VOID
            level = Level.ERROR
            words = cause
        elif self.is_in_doubt:
            promise = Promise.IN_DOUBT
            level = Level.WARN
            words = self._model.complaint()
        values = {"promise": promise.value, "noise_scale": f"{self._model.noise_scale:.2f}"}
        return Status(level, words, values)
