# The rooms scene for a first flight on PX4's simulator: the noise is a high guess, and the goal
# is wide enough to be held under it.
model: {axes: 2, dt: 0.1, noise: [0.025, 0.06, 0.15]}
error_cov: 0.005
horizon: 20
goal: {mean: [3, 3, 0, 0, 0, 0], cov: [0.08, 0.08, 0.08, 0.08, 0.5, 0.5]}
limits:
  jerk: 15
  acceleration: 4
  velocity: 3
  workspace: {min: [0, 0], max: [27, 14]}
risk: {state: 0.001, control: 0.001}
vehicle_radius: 0.3
obstacles:
  - box: {min: [7.9, 0], max: [8.1, 10]}
  - box: {min: [7.9, 12], max: [8.1, 14]}
  - box: {min: [15.9, 0], max: [16.1, 2]}
  - box: {min: [15.9, 4], max: [16.1, 14]}
  - polygon: [[19, 5], [24, 5], [24, 5.2], [19.2, 5.2], [19.2, 9.8], [24, 9.8], [24, 10], [19, 10]]
  - circle: {center: [12, 7], radius: 1}
  - polygon: [[2, 7], [5, 7.5], [3.5, 9.5]]
