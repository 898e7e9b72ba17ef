"""Queries in a map of which parts are unknown, or forgotten.

The `explorer` plans an `optimistic_route` as if unknown space were free, and returns one of the
`legs` that stay in known space. A leg follows the route, makes a `wide_turn` at a bend, or climbs
on `ramps`. The `wall_memory` keeps what a rolling map drops, and `sight` finds what is unseen.
"""
