"""Queries: a belief and a goal in, a certified plan out. Start with `planner`."""
