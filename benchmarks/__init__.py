"""Benchmarks and the paper's experiments. Run them from the root of a checkout."""
