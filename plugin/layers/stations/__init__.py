"""Joining tables and rasters into the engine's stations."""
