"""Everything that needs QGIS."""
