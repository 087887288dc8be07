"""Reading stations and rasters; writing and styling outputs."""
