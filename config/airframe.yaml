# A 1.2 kg quadrotor in X layout with 9-inch propellers. Copy this file to describe your own.
# SI units. Body axes: x forward, y left, z up.
# Drag, wind and noise default to 0. The lags, torque_ratio, max_tilt_degrees and gust_time default
# to the values here. All other keys are required.
mass: 1.2
inertia: [0.011, 0.011, 0.02]   # about x, y and z, rotors included
arm_length: 0.17                # from the centre to each rotor's axis
rotor:
  radius: 0.115
  thrust_coefficient: 8.0e-6    # thrust = this x speed^2, with the speed in rad/s
  torque_ratio: 0.016           # torque about the rotor's axis for each newton of thrust
  max_speed: 1000
  lag: 0.02                     # time constant of the rotor's speed
drag: 0.25                      # deceleration for each m/s of airspeed, in 1/s
vertical_drag: 0                # the same for climbing and sinking
attitude_lag: 0.15              # time constant of the tilt. On PX4 it is 1 / MC_ROLL_P.
max_tilt_degrees: 45

# The rest is for the MuJoCo plant alone. Gusts and noises are standard deviations.
wind:
  mean: [0.5, 0.3, 0]
  gust: [1.0, 1.0, 0.3]
  gust_time: 3                  # correlation time
odometry_noise:
  position: 0.01
  velocity: 0.03
  attitude: 0.003
  angular_velocity: 0.01
