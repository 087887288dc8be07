"""The dialog, a thin shell over the main algorithm."""
