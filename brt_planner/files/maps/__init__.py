"""Maps: Nav2's grids, OctoMaps and point clouds."""
