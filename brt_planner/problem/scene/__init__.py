"""What is in the way: shapes, grids and voxels, and all of them as convex pieces."""
