"""Reading vector layers and text tables."""
