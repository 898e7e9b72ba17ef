"""Each tick: the planner, the controller and what passes between them. Time is an argument."""
