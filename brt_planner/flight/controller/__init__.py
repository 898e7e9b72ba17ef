"""The controller's decisions: what to fly at each tick, and when to give it up."""
