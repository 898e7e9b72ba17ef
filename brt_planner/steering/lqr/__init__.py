"""Steering with LQR gain schedules from a library, and means from a quadratic program."""
