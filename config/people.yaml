# The vehicle of rooms.yaml on an open square. The demo and the launch send walkers across it.
model: {axes: 2, dt: 0.1, noise: [0.005, 0.02, 0.1]}
horizon: 20
goal: {mean: [22, 7, 0, 0, 0, 0], cov: [0.01, 0.01, 0.02, 0.02, 0.2, 0.2]}
limits: {jerk: 15, acceleration: 4, velocity: 3, workspace: {min: [0, 0], max: [24, 14]}}
risk: {flight: 0.01, state: 0.001, control: 0.001}
vehicle_radius: 0.3
