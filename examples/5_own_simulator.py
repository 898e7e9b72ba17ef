"""Fly a whole mission on a vehicle of your own, with the nodes' planner and controller."""

import numpy as np

import brt_planner as brt

STEP = 0.01

stack = brt.FlightStack(brt.load_scenario("starter"))
position = np.array([10.0, 6.0, 1.5])
velocity, accel, jerk = np.zeros((3, 3))
random = np.random.default_rng(0)

stack.start()
for now in STEP * np.arange(3000):
    stack.odometry(now, position, velocity, stamp=now)
    if command := stack.step(now):  # Ten times a second.
        jerk[:2] = command.jerk
        if stack.status(now).values["outcome"] == "arrived":
            break
    # Your vehicle goes here. This one is a point mass in gusts.
    accel += STEP * jerk + random.normal(0, [0.02, 0.02, 0])
    position += STEP * velocity
    velocity += STEP * accel

values = stack.status(now).values
print(f"It has {values['outcome']} at {position.round(1)} after {now:.1f} s.")
print(f"The mission's risk was at most {values['mission_risk']}.")
