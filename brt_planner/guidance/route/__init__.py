"""Planning a quadrotor's flight with no stored edge. A `query` goes in, and a `flight` comes out.

`direct` lists the proposers. `search` tries routes in turn, `windows` cuts a long one up, and
`optimiser` turns each into a certified flight under the gains of `gain_schedule`. `waypoints` and
`traffic` add constraints, `detour` and `standing` choose the way past tracks, and `refusals`
explains a failure.
"""
