"""Samples in, state out: validation and filtering. Time is an argument."""
