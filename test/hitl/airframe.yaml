# The quadrotor of PX4's own simulator (SIH), with its default parameters.
mass: 1.0                       # SIH_MASS
inertia: [0.025, 0.025, 0.03]   # SIH_IXX, SIH_IYY and SIH_IZZ
arm_length: 0.2
rotor:
  radius: 0.1
  thrust_coefficient: 5.0e-6    # with max_speed, SIH_T_MAX
  max_speed: 1000
  lag: 0.05                     # SIH_T_TAU
drag: 1.0                       # SIH_KDV / SIH_MASS
vertical_drag: 1.0
attitude_lag: 0.154             # 1 / MC_ROLL_P
