"""What the nodes subscribe to or load, each with its parameters."""
