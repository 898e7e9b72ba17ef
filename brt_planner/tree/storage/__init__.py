"""The tree file, and the cache of built trees."""
