"""Maps: Nav2's grids, OctoMaps, point clouds and meshes."""
