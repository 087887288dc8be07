"""Reading rasters, and the grid and places at which they are read."""
