"""Each tick: the mission, the supervisor and braking. Time is an argument."""
