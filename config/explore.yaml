# The vehicle and the goal of rooms.yaml, with no scene: a live map has to show the way.
model: {axes: 2, dt: 0.1, noise: [0.005, 0.02, 0.1]}
horizon: 20
goal: {mean: [3, 3, 0, 0, 0, 0], cov: [0.01, 0.01, 0.02, 0.02, 0.2, 0.2]}
limits: {jerk: 15, acceleration: 4, velocity: 3}
risk: {flight: 0.001, state: 0.001, control: 0.001}
vehicle_radius: 0.3
tree: {nodes: 1}
