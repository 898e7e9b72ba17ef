"""Each tick: estimate in, command out, failsafes. Time is an argument."""
