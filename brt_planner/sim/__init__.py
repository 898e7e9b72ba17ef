"""Plants and Monte Carlo flights."""
