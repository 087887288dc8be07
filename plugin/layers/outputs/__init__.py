"""Writing and styling outputs."""
