"""The planner's decisions: which route, when to plan, and from where."""
