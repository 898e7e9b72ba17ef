# A scenario for brt_planner. SI units; x is east, y is north and z is up.
# With two axes the state is [x, y, vx, vy, ax, ay]. With three, each group has a z too.
# A covariance is one number, a list (the diagonal) or a matrix.

model:
  axes: 2                     # 2 holds the altitude; 3 plans it too
  dt: 0.1                     # seconds between commands
  noise: [0.005, 0.02, 0.1]   # standard deviation that one step adds to position, velocity and
                              # acceleration: `brt calibrate` measures it from a recorded flight
  # It measures these too:
  # wind: {acceleration: 0.3, time: 2}   # gusts: their deviation in m/s^2, and seconds they last
  # lag: 0.05                            # seconds by which the attitude trails its command
  # command_delay: 0.02                  # seconds that a command takes to arrive

goal:
  mean: [1.5, 1.5, 0, 0, 0, 0]
  cov: [0.01, 0.01, 0.02, 0.02, 0.2, 0.2]   # every plan ends with a covariance inside this one

limits:                       # on each axis: one number, or one for each axis
  jerk: 15
  acceleration: 4
  velocity: 3
  workspace: {min: [0, 0], max: [12, 8]}

risk:
  flight: 0.001               # the most that a whole flight may risk: a collision or any limit
  state: 0.001                # the most that one step may risk at one limit or obstacle
  control: 0.001

vehicle_radius: 0.3           # kept from obstacles and from the workspace's faces

obstacles:
  - box: {min: [3.9, 0], max: [4.1, 5]}
  - circle: {center: [7.5, 5], radius: 0.6}
  - polygon: [[8, 0], [12, 0], [12, 2], [10, 2]]

# A Nav2 map, an OctoMap (.bt), a point cloud (.pcd, .ply) or a mesh (.ply, .stl, .obj), relative to
# this file. Without `workspace`, its extent is the workspace.
# map: my_map.yaml

# The standard deviations of the measured position and velocity. Without this section the state
# is taken to be known exactly. With it, the goal's cov must leave room for the error.
# estimator:
#   measurement_noise: [0.02, 0.04]
#   delay: 0.02               # seconds by which a measurement is old

# The covariance of a position error that persists, such as drift: this one is 0.1 m.
# error_cov: 0.01

# Without this section the tree grows until it covers the free space.
# tree: {nodes: 200, seed: 0}
