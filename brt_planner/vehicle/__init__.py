"""Beneath the jerk: the airframe, setpoints, the inner loop and the autopilot link."""
