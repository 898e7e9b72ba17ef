"""Queries in a map of which parts are unknown, or forgotten."""
