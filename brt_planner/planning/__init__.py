"""A query: choose a hop and join it to the tree."""
