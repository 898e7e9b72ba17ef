"""The ways in which a tree grows, and the survey of what it covers."""
