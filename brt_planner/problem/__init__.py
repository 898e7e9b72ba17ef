"""What is asked: beliefs, dynamics, limits, obstacles and the scenario that holds them."""
