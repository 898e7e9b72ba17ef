# Three halls in three axes, joined by one low and one high window of 1.8 m x 1.6 m.
model: {axes: 3, dt: 0.1, noise: [0.005, 0.02, 0.1]}
horizon: 20
goal:
  mean: [2, 7, 1.5, 0, 0, 0, 0, 0, 0]
  cov: [0.01, 0.01, 0.01, 0.02, 0.02, 0.02, 0.2, 0.2, 0.2]
limits:
  jerk: 15
  acceleration: 4
  velocity: 3
  workspace: {min: [0, 0, 0], max: [21, 10, 6]}
risk: {state: 0.001, control: 0.001}
vehicle_radius: 0.3
obstacles:
  # The first wall: beside, below and above its window.
  - box: {min: [6.9, 0, 0], max: [7.1, 1.5, 6]}
  - box: {min: [6.9, 3.3, 0], max: [7.1, 10, 6]}
  - box: {min: [6.9, 1.5, 0], max: [7.1, 3.3, 3.6]}
  - box: {min: [6.9, 1.5, 5.2], max: [7.1, 3.3, 6]}
  # The second wall.
  - box: {min: [13.9, 0, 0], max: [14.1, 7, 6]}
  - box: {min: [13.9, 8.8, 0], max: [14.1, 10, 6]}
  - box: {min: [13.9, 7, 0], max: [14.1, 8.8, 0.8]}
  - box: {min: [13.9, 7, 2.4], max: [14.1, 8.8, 6]}
  # A column, and a gallery over half of the last hall.
  - circle: {center: [10.5, 5], radius: 0.6}
  - box: {min: [14.1, 4, 3], max: [21, 10, 3.2]}
