"""Certified feedback plans for a quadrotor under uncertainty."""
