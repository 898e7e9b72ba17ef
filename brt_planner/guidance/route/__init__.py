"""Planning a quadrotor's flight afresh: a route, the optimiser, and why a route failed."""
