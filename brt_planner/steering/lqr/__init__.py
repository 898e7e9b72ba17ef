"""Steering with LQR gains, and means from a quadratic program.

The gains fix every covariance, and so every margin, before the means are solved. `gains` makes a
scenario's one family of regulators, which is used in two ways:

- A quadrotor's flight switches between them with `ladder`, and has the means of `timed_means`.
- Any linear model has a `hop` through open space. It takes a finite-horizon schedule from
  `library`, chosen by its margins in `tubes`, and the means of `means` or `min_cost_means`.
"""
