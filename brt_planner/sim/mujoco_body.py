"""The quadrotor as a MuJoCo rigid body, with motor lag, drag, gusts and noisy odometry."""

import numpy as np
from transforms3d.euler import euler2mat, quat2euler
from transforms3d.quaternions import mat2quat, quat2mat

from brt_planner.problem.errors import InputError
from brt_planner.problem.gaussian import Array
from brt_planner.vehicle.airframe import GRAVITY, SPINS, Airframe
from brt_planner.vehicle.inner_loop import PERIOD, BodyState, flat_attitude

#: In kg/m³.
_AIR_DENSITY = 1.2


def _model_xml(airframe: Airframe) -> str:
    rotors = list(enumerate(zip(airframe.rotor_positions, SPINS, strict=True)))
    sites = "".join(f'<site name="r{i}" pos="{x} {y} 0"/>' for i, ((x, y), _) in rotors)
    motors = "".join(
        f'<motor site="r{i}" gear="0 0 1 0 0 {-spin * airframe.rotor.torque_ratio}"/>'
        for i, (_, spin) in rotors
    )
    inertia = " ".join(map(str, airframe.rigid_inertia))
    return f"""
        <mujoco>
          <option timestep="{PERIOD}" integrator="RK4" gravity="0 0 {-GRAVITY}"
                  density="{_AIR_DENSITY}"/>
          <worldbody><body>
            <freejoint/>
            <inertial pos="0 0 0" mass="{airframe.mass}" diaginertia="{inertia}"/>
            {sites}
          </body></worldbody>
          <actuator>{motors}</actuator>
        </mujoco>"""


class MujocoBody:
    """A seeded quadrotor in open air: it has no ground, and nothing to touch.

    Rotor drag is linear in the airspeed across the rotors' plane. MuJoCo's own fluid model adds
    the body's quadratic drag. Each gust is an Ornstein-Uhlenbeck process.

    Args:
        motion: Position, velocity and acceleration at time 0 (3 x 3). The vehicle starts with the
            attitude and rotor speeds that give this acceleration in the initial wind.

    Attributes:
        trim: The acceleration that the thrust adds at the start to cancel the drag, in m/s².

    Raises:
        InputError: MuJoCo is not installed.
    """

    def __init__(self, airframe: Airframe, motion: Array, rng: np.random.Generator) -> None:
        try:
            import mujoco
        except ImportError as error:
            raise InputError("the MuJoCo plant is an extra: pip install mujoco") from error
        self._airframe = airframe
        self._rng = rng
        self._step = mujoco.mj_step
        self._model = mujoco.MjModel.from_xml_string(_model_xml(airframe))
        self._data = mujoco.MjData(self._model)
        wind = airframe.wind
        noise = airframe.odometry_noise
        self._gust = wind.gust * rng.standard_normal(3)
        self._gust_decay = np.exp(-PERIOD / wind.gust_time)
        self._gust_noise = np.array(wind.gust) * np.sqrt(1 - self._gust_decay**2)
        self._rotor_decay = np.exp(-PERIOD / airframe.rotor.lag)
        self._noise = np.array(
            [[noise.position], [noise.velocity], [noise.attitude], [noise.angular_velocity]]
        )
        position, velocity, accel = motion
        self._data.qpos[:3] = position
        self._data.qvel[:3] = velocity
        self.trim: Array = np.zeros(3)
        for _ in range(4):  # The drag depends on the tilt that cancels it.
            wanted = airframe.reachable(accel + self.trim)
            self._data.qpos[3:] = mat2quat(flat_attitude(wanted, 0.0))
            load = np.linalg.norm(np.add(wanted, (0.0, 0.0, GRAVITY))) / GRAVITY
            self._speeds = np.full(4, airframe.hover_speed * np.sqrt(load))
            self._apply_forces(self._speeds)
            mujoco.mj_forward(self._model, self._data)
            self.trim = wanted - self._data.qacc[:3]

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return float(self._data.time)

    @property
    def motion(self) -> Array:
        """The true position, velocity and acceleration (3 x 3)."""
        return np.array([self._data.qpos[:3], self._data.qvel[:3], self._data.qacc[:3]])

    @property
    def heading(self) -> float:
        """Where the nose points, in radians from east."""
        return float(quat2euler(self._data.qpos[3:])[2])

    def measure(self) -> BodyState:
        """Return what the odometry says now."""
        qpos = self._data.qpos
        qvel = self._data.qvel
        position, velocity, tilt, rates = self._noise * self._rng.standard_normal((4, 3))
        attitude = quat2mat(qpos[3:]) @ euler2mat(*tilt)
        return BodyState(
            self.time, qpos[:3] + position, qvel[:3] + velocity, attitude, qvel[3:] + rates
        )

    def step(self, speeds: Array) -> None:
        """Advance by `PERIOD`, with these rotor speeds commanded."""
        speeds = np.clip(speeds, 0.0, self._airframe.rotor.max_speed)
        before = self._speeds
        self._speeds = speeds + self._rotor_decay * (self._speeds - speeds)
        self._gust = self._gust_decay * self._gust + self._gust_noise * self._rng.standard_normal(3)
        self._apply_forces((before + self._speeds) / 2)
        self._step(self._model, self._data)

    def _apply_forces(self, speeds: Array) -> None:
        airframe = self._airframe
        data = self._data
        self._model.opt.wind[:] = wind = airframe.wind.mean + self._gust
        axis = quat2mat(data.qpos[3:])[:, 2]
        airspeed = data.qvel[:3] - wind
        drag = airframe.mass * airframe.drag * speeds.sum() / (4 * airframe.hover_speed)
        data.xfrc_applied[1, :3] = -drag * (airspeed - axis * (axis @ airspeed))
        data.xfrc_applied[1, 2] -= airframe.mass * airframe.vertical_drag * airspeed[2]
        data.ctrl[:] = airframe.rotor.thrust_coefficient * speeds**2
