"""Estimates of the thrust's error and of the wind, from the odometry."""

import math

import numpy as np

from brt_planner.problem.gaussian import Array
from brt_planner.vehicle.airframe import GRAVITY, Airframe
from brt_planner.vehicle.inner_loop import BodyState

#: Odometry older than this many seconds is taken to be stamped by another clock.
MAX_AGE = 2.5
#: Assumed noise of a sample, in m and m/s, for a filter that uses the twist and one that does not.
_SAMPLE_COV = np.array([[np.diag([0.03, 0.1])], [np.diag([0.03, 1e3])]]) ** 2
#: The twist is wrong if the two filters' velocities differ by this many m/s.
_TWIST_TOLERANCE = 0.2
#: That tolerance grows by this much for each metre of position noise: 3σ of the second filter.
_TOLERANCE_PER_NOISE = 8.0
#: A wrong twist is ignored for this many seconds.
_DISTRUST_SECONDS = 10.0
#: Each sample's weight in the running mean of the positions' squared noise.
_NOISE_WEIGHT = 0.05
#: Variance gained each second by position, velocity, disturbance and coupling. The disturbance
#: is then followed at about 1 rad/s, which stays stable under 0.25 s of unknown delay.
_PROCESS_NOISE = np.diag([0.0, 0.04, 0.05, 1e-3])
#: Their initial covariance. 2 m/s² is a fifth of the weight, or 8 m/s of wind.
_INITIAL_COV = np.diag([0.03, 0.1, 2.0, 0.5]) ** 2
#: A position this many metres from its prediction is a reset of the odometry, and not motion.
_RESET_DISTANCE = 0.5
#: Innovations are clipped to this size, so that one outlier has little effect.
_MAX_INNOVATION = 1.0
#: Bounds on scale · g and the coupling. Beyond them the odometry is the likelier fault.
_LOWEST = np.array([0.5 * GRAVITY, 0.0])
_HIGHEST = np.array([2 * GRAVITY, 1.0])


class DisturbanceFilter:
    """A Kalman filter on each axis, which runs at the odometry's age and predicts from there.

    Thrusts are world vectors in m/s², gravity included. A setpoint f gives the thrust

        scale · (1 + coupling · excess) · f,  with the tilt of f reached through the attitude's lag.

    While the tilt lags, an autopilot that sends |f| to the rotors lifts too much, by `excess`.
    Its coupling is 1, as PX4's is. One that divides by the present tilt has a coupling of 0.
    A second filter sees the positions alone, and takes over if the twist disagrees with them.

    Args:
        delay: Seconds from a setpoint to its effect, apart from the lags.

    Attributes:
        thrust: What the last setpoint asked for.
    """

    def __init__(self, airframe: Airframe, period: float, delay: float) -> None:
        self._airframe = airframe
        self._period = period
        self._delay = delay
        # For each filter and axis: position, velocity, wind (or scale · g, upward) and coupling.
        self._states = np.array([[[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, GRAVITY, 0.5]]] * 2)
        self._state = self._states[0]
        self._cov = np.tile(_INITIAL_COV, (2, 3, 1, 1))
        self._position_variance = _SAMPLE_COV[0, 0, 0, 0]
        self._distrusted = -math.inf
        self._time = -math.inf
        self._resets = np.zeros(3)
        self._slope = np.zeros(2)
        self._lift = GRAVITY
        self.thrust = np.array([0.0, 0.0, GRAVITY])
        # From each time on, the acceleration is the inputs times (1, wind or scale · g, coupling).
        count = math.ceil((MAX_AGE + delay) / period)
        self._times = np.append(np.full(count, -math.inf), math.inf)
        self._inputs = np.tile([[0, 1, 0], [0, 1, 0], [-GRAVITY, 1, 0]], (count, 1, 1))

    @property
    def scale(self) -> float:
        """The thrust that the vehicle gets for each unit that is asked for."""
        return float(self._state[2, 2] / GRAVITY)

    @property
    def wind(self) -> Array:
        """The horizontal acceleration that neither the thrust nor the airframe's drag explains."""
        return np.asarray(self._state[:, 2] * (1, 1, 0))

    def begin_at(self, thrust: Array, wind: Array) -> None:
        """Set the present thrust and wind."""
        self._slope = thrust[:2] / thrust[2]
        self._lift = thrust[2]
        self._states[:, :2, 2] = wind[:2]

    def restart(self, body: BodyState) -> None:
        """Restart from a sample, after a time in which the vehicle did not fly these setpoints."""
        self._states[..., 0] = body.position
        self._states[..., 1] = body.velocity
        self._cov = np.tile(_INITIAL_COV, (2, 3, 1, 1))
        self._time = body.time - self._delay
        self._resets = np.zeros(3)

    def update(self, body: BodyState) -> None:
        """Take in a sample, unless it is the last one again."""
        seconds = body.time - self._delay - self._time
        if abs(seconds) > MAX_AGE / 2:
            self.restart(body)
            return
        if not seconds > 0:
            return
        F, known = self._transition(body.time - self._delay)
        states = (F @ self._states[..., None])[..., 0] + known
        cov = F @ self._cov @ F.swapaxes(1, 2) + seconds * _PROCESS_NOISE
        innovation = np.array([body.position - self._resets, body.velocity]).T - states[..., :2]
        position_error = innovation[1, :, 0]  # A view, so it loses the jump too.
        jumped = position_error * (np.abs(position_error) > _RESET_DISTANCE)
        self._resets = self._resets + jumped
        innovation[..., 0] -= jumped
        gain = cov[..., :2] @ np.linalg.inv(cov[..., :2, :2] + _SAMPLE_COV)
        states += (gain @ innovation.clip(-_MAX_INNOVATION, _MAX_INNOVATION)[..., None])[..., 0]
        states[:, 2, 2:] = np.minimum(np.maximum(states[:, 2, 2:], _LOWEST), _HIGHEST)
        self._states = states
        self._cov = cov - gain @ cov[..., :2, :]
        self._time = body.time - self._delay
        self._choose_filter(position_error)

    def predict(self, now: float) -> tuple[Array, Array]:
        """Return the position and the velocity at which a setpoint sent now will begin to act."""
        F, known = self._transition(now)
        state = (F @ self._state[..., None])[..., 0] + known
        return state[:, 0], state[:, 1]

    def pending_velocity(self) -> Array:
        """Return what the present tilt will still add to the velocity, as the attitude lags."""
        accel = self._inputs[-1, :, 0] + self._state[:, 2]
        return np.asarray(self._airframe.attitude_lag * accel * (1, 1, 0))

    def send(self, now: float, thrust: Array, velocity: Array) -> Array:
        """Return the setpoint that gives a thrust, and record that it is flown from now on."""
        airframe = self._airframe
        scale = self.scale
        coupling = self._state[2, 3]
        setpoint = airframe.reachable(thrust / scale - (0, 0, GRAVITY))
        self.thrust = scale * np.add(setpoint, (0, 0, GRAVITY))
        slope = setpoint[:2] / (setpoint[2] + GRAVITY)
        seconds = min(max(now - self._times[-2], 0.0), self._period)
        before = self._slope
        self._slope = slope + (before - slope) * math.exp(-seconds / airframe.attitude_lag)
        flown = (before + self._slope) / 2
        excess = math.sqrt((1 + slope @ slope) / (1 + flown @ flown)) - 1
        lift = (setpoint[2] + GRAVITY) / (1 + coupling * excess)
        self._lift = lift + (self._lift - lift) * math.exp(-seconds / airframe.rotor.lag)
        self._shift_history(now)
        vertical = scale * self._lift * (1 + coupling * excess)
        self._inputs[-1, :, 0] = (*(vertical * flown), -GRAVITY) - airframe.drags * velocity
        self._inputs[-1, 2, 1:] = self._lift / GRAVITY, scale * self._lift * excess
        return np.array([slope[0] * lift, slope[1] * lift, lift - GRAVITY])

    def _shift_history(self, now: float) -> None:
        """Drop the oldest inputs, to make room for those from now on."""
        self._times[:-2] = self._times[1:-1]
        self._times[-2] = now
        self._times[0] = -math.inf
        self._inputs[:-1] = self._inputs[1:]

    def _choose_filter(self, position_error: Array) -> None:
        """Use the filter that sees only positions, if the twist has recently disagreed with it."""
        squared_error = position_error @ position_error / 3
        self._position_variance += _NOISE_WEIGHT * (squared_error - self._position_variance)
        tolerance = _TWIST_TOLERANCE + _TOLERANCE_PER_NOISE * math.sqrt(self._position_variance)
        with_twist, without_twist = self._states
        if np.abs(with_twist[:, 1] - without_twist[:, 1]).max() > tolerance:
            self._distrusted = self._time
        is_distrusted = 0 <= self._time - self._distrusted < _DISTRUST_SECONDS
        self._state = without_twist if is_distrusted else with_twist

    def _transition(self, time: float) -> tuple[Array, Array]:
        """Return F and b for each axis, such that the state at `time` is F x + b."""
        remaining = time - np.minimum(np.maximum(self._times, self._time), time)
        weights = np.array([remaining**2 / 2, remaining])
        sums = (weights[:, :-1] - weights[:, 1:]) @ self._inputs.reshape(-1, 9)
        sums = sums.reshape(2, 3, 3).transpose(1, 0, 2)
        F = np.array([np.eye(4)] * 3)
        known = np.zeros((3, 4))
        F[:, 0, 1] = remaining[0]
        F[:, :2, 2:] = sums[..., 1:]
        known[:, :2] = sums[..., 0]
        return F, known
